"""What a user asks of figures. It is kept apart from them, since matplotlib is slow to import."""

from __future__ import annotations

import contextlib
import sys
from collections.abc import Iterator, Mapping
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from typing import Any

from rfinvert.core.checks import check_choice, check_number

FIGURE_FORMATS = ("png", "pdf", "svg")
# The rcParams that say where a figure is shown, and not how it looks.
_NOT_LOOKS = ("backend", "interactive")


@dataclass(frozen=True)
class FigureOptions:
    """`width` is in mm and `font_size` in points. None leaves each figure its own.

    `rc` holds the rcParams that the user's program has set, which a worker process would lack.
    """

    format: str = "png"
    width: float | None = None
    font_size: float | None = None
    main_panel: bool = False
    rc: Mapping[Any, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        check_choice("figure-format", self.format, FIGURE_FORMATS)
        if self.width is not None:
            check_number("figure-width", self.width, 50, 500, "mm")
        if self.font_size is not None:
            check_number("font-size", self.font_size, 5, 24, "points")

    @contextlib.contextmanager
    def applied(self) -> Iterator[None]:
        token = _IN_FORCE.set(self)
        try:
            yield
        finally:
            _IN_FORCE.reset(token)


_IN_FORCE: ContextVar[FigureOptions | None] = ContextVar("figure options", default=None)


def in_force() -> FigureOptions:
    return _IN_FORCE.get() or FigureOptions()


def changed_rc(usual: Mapping[Any, Any]) -> dict[Any, Any]:
    """Matplotlib's present rcParams, where they differ from `usual`."""
    present = sys.modules["matplotlib"].rcParams
    names = (name for name in usual if not name.startswith(_NOT_LOOKS))
    return {name: present[name] for name in names if present[name] != usual[name]}


def figure_options(form: str | None, written: Mapping[str, Any] = {}) -> FigureOptions | None:
    """For files of the format `form`, or None for none. `written` are a command's or a study's."""
    if form is None or written.get("no_plots"):
        return None
    names = {"width": "figure_width", "font_size": "font_size", "main_panel": "main_panel"}
    given = {own: written[x] for own, x in names.items() if written.get(x) is not None}
    if matplotlib := sys.modules.get("matplotlib"):
        given["rc"] = changed_rc(matplotlib.rcParamsOrig)
    return replace(in_force(), format=form, **given)


def figure_style(
    width: float | None = None, font_size: float | None = None, *, main_panel: bool = False
) -> contextlib.AbstractContextManager[None]:
    """Set the size of every figure that is drawn or written inside a `with` block.

    Args:
        width: In mm. A journal's column is about 85, and its page 175.
        font_size: Of the axes' labels, in points. By default 8, or that of your rcParams.
        main_panel: Of a figure with several panels, draw only the main one.

    Returns:
        A context manager.

    Example:
        >>> with ri.figure_style(width=85, font_size=7):
        ...     figure = ri.synthesize("ak135").plot()
        >>> round(25.4 * figure.get_figwidth())
        85
    """
    return FigureOptions(width=width, font_size=font_size, main_panel=main_panel).applied()
