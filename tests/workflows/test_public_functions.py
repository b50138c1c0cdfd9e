"""What holds for every public function: its signature, its docstring and its example."""

import doctest
import inspect
import typing
import warnings

import numpy as np
import pytest

import rfinvert as ri
from rfinvert.cli.main import commands
from rfinvert.workflows.framework.public import Docstring
from rfinvert.workflows.registry import METHODS

PUBLIC = {name: getattr(ri, name) for name in ri.__all__ if callable(getattr(ri, name))}
FUNCTIONS = [name for name, value in PUBLIC.items() if inspect.isfunction(value)]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_keyword_is_typed_and_described(name):
    function = PUBLIC[name]
    parameters = inspect.signature(function).parameters
    assert [x for x in parameters.values() if x.kind is x.VAR_KEYWORD] == []
    assert [x for x in parameters.values() if x.annotation is x.empty] == []
    assert set(Docstring.of(function).arguments) == set(parameters)
    assert "Returns:" in function.__doc__
    assert ">>>" in function.__doc__


@pytest.mark.parametrize("command", METHODS)
def test_python_can_do_whatever_a_command_can(command):
    function = getattr(ri, METHODS[command].function)
    flags = {option.name for option in commands.get_command(None, command).params}
    flags -= {"figure_width", "font_size", "main_panel"}  # these are for `figure_style`
    assert flags - {"no_plots", "vp_sd"} <= set(inspect.signature(function).parameters)
    assert "return" in typing.get_type_hints(function)


@pytest.mark.parametrize("name", PUBLIC)
def test_the_examples_in_a_docstring_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runner, said = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE), []
    given = {"ri": ri, "np": np, name: PUBLIC[name]}
    with warnings.catch_warnings(action="ignore", category=ri.RFInvertWarning):
        for example in doctest.DocTestFinder().find(PUBLIC[name], name, module=False, globs=given):
            runner.run(example, out=said.append)
    assert runner.failures == 0, "".join(said)


def test_an_unknown_keyword_is_named_with_the_nearest(rfs):
    for kind in (TypeError, ri.SettingsError):
        with pytest.raises(kind, match="no keyword 'kapa'; is it kappa"):
            ri.invert_hk(rfs, kapa=1)
