"""What a paper's methods section needs: what was done, after whom, and with which settings."""

from __future__ import annotations

import contextlib
import dataclasses
import os
import platform
import textwrap
from collections.abc import Callable, Iterable, Iterator, Mapping
from importlib import metadata
from typing import Any

from rfinvert.core.version import __version__
from rfinvert.io.results.origin import LISTINGS
from rfinvert.stats.priors import Normal, Prior
from rfinvert.workflows.framework.account import Account, Row
from rfinvert.workflows.framework.options import RUNNING, Option
from rfinvert.workflows.framework.references import citations
from rfinvert.workflows.framework.saving import IN_MEMORY, plain

# A text in which {name} stands for the setting of that name, or a function that gives the text.
Wording = str | Callable[[Account], str]

_PACKAGES = ("numpy", "scipy", "numba", "obspy", "emcee", "arviz", "scikit-learn", "disba")


def _text(value: Any) -> str:
    if isinstance(value, Normal):
        return str(value)
    if isinstance(value, tuple):
        is_range = len(value) == 2 and isinstance(value[0], int | float)
        return (" to " if is_range else ", ").join(map(_text, value)) or "none"
    return f"{value:g}" if isinstance(value, float) else "default" if value is None else str(value)


def _values(settings: Any) -> Iterator[tuple[str, str]]:
    for name, value in vars(settings).items():
        if type(value).__name__.endswith("Settings"):
            yield from _values(value)
        elif isinstance(value, Prior) or not (
            dataclasses.is_dataclass(value) or isinstance(value, dict)
        ):
            yield name, _text(value)


def paragraph(wording: Wording, settings: Any, summary: Iterable[Row]) -> str:
    """`summary` is the run's table of that name, which is read only if the wording needs it."""
    if not isinstance(wording, str):
        account = Account.of(settings, summary)
        return wording(account) if account.rows else "No station gave a result."
    # Where settings within settings repeat a name, the first has it.
    return wording.format_map(dict(reversed(list(_values(settings)))))


def filled(parts: Iterable[str]) -> str:
    """As paragraphs of a text file."""
    return "\n\n".join(textwrap.fill(part, 88, break_on_hyphens=False) for part in parts) + "\n"


def versions() -> str:
    found = [f"rfinvert {__version__}", f"Python {platform.python_version()}"]
    for name in _PACKAGES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            found.append(f"{name} {metadata.version(name)}")
    return ", ".join(found)


def _changed(options: Iterable[Option], given: Mapping[str, Any]) -> Iterator[str]:
    """The options that are not at their defaults. Paths mean nothing to a paper's readers."""
    for option in options:
        value = given.get(option.name, option.default)
        is_for_readers = not (option.is_positional or option.text.private or option.name in RUNNING)
        is_for_readers &= option.name not in LISTINGS
        if not is_for_readers or plain(value) == plain(option.default):
            continue
        if option.name == "bootstrap" and not value:  # `invert_hk` skips one that it cannot keep
            continue
        shown = plain(value)
        parts = shown if isinstance(shown, list) else [shown]
        is_file = isinstance(value, os.PathLike) or option.text.convert is not None
        if value is True:
            yield option.name
        elif is_file or IN_MEMORY in parts or any(isinstance(part, list) for part in parts):
            yield f"{option.name} from your own data"
        else:
            yield f"{option.name} = {_text(tuple(shown) if isinstance(shown, list) else shown)}"


def paper_text(sentences: Iterable[str], *notes: str) -> str:
    """A paragraph, the works that it cites, and then any `notes`."""
    text = " ".join([*sentences, f"This was done with rfinvert {__version__}."])
    return filled([text, *citations([text]), *notes])


def methods_text(
    sentences: Iterable[str], options: Iterable[Option], given: Mapping[str, Any]
) -> str:
    """One run's `paper_text`, with the options that were changed."""
    changed = "; ".join(_changed(options, given)) or "none"
    return paper_text(sentences, f"For your records, the options that you set: {changed}.")
