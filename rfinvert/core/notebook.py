"""How results look in a notebook."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from html import escape

from rfinvert.core.text import printable


def tagged(tag: str, texts: Iterable[object]) -> str:
    """Each text in an element of its own. It stays text, whatever it holds."""
    return "".join(f"<{tag}>{escape(printable(str(text)))}</{tag}>" for text in texts)


def bare_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    body = "".join(f"<tr>{tagged('td', row)}</tr>" for row in rows)
    return f"<table><thead><tr>{tagged('th', headings)}</tr></thead><tbody>{body}</tbody></table>"


def html_block(title: str, content: str) -> str:
    """`content` is HTML from the functions above."""
    # The classes keep Jupyter from reading dollar signs as formulas.
    opening = '<div class="tex2jax_ignore mathjax_ignore">'
    return f"{opening}{tagged('strong', [title])}{content}</div>"


def html_table(
    title: str, headings: Sequence[str], rows: Iterable[Sequence[str]], notes: Iterable[str] = ()
) -> str:
    """A table between a title and notes."""
    return html_block(title, bare_table(headings, rows) + tagged("p", notes))
