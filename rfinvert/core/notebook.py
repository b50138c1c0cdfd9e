"""How results look in a notebook."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from html import escape

from rfinvert.core.text import printable


def _cells(tag: str, texts: Iterable[str]) -> str:
    return "".join(f"<{tag}>{escape(printable(text))}</{tag}>" for text in texts)


def html_table(
    title: str, headings: Sequence[str], rows: Iterable[Sequence[str]], notes: Iterable[str] = ()
) -> str:
    """A table between a title and notes. All of it stays text, whatever it holds."""
    body = "".join(f"<tr>{_cells('td', row)}</tr>" for row in rows)
    table = f"<table><thead><tr>{_cells('th', headings)}</tr></thead><tbody>{body}</tbody></table>"
    # The classes keep Jupyter from reading dollar signs as formulas.
    opening = '<div class="tex2jax_ignore mathjax_ignore">'
    return f"{opening}{_cells('strong', [title])}{table}{_cells('p', notes)}</div>"
