"""From the report's content to one page that needs no network."""

from __future__ import annotations

import base64
import hashlib
import io
from collections.abc import Mapping
from dataclasses import dataclass
from importlib import resources
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from PIL import Image

_PIXELS = 1300


class Cell(NamedTuple):
    """`order` is what a number sorts by.

    `kind` is "status" for one that the filter goes by, and "doubtful" for a value not resolved.
    """

    text: str
    order: str = ""
    link: str = ""
    kind: str = ""


@dataclass
class Picture:
    """`link` leads from the report to the file. `source` is what the page shows, if anything."""

    path: Path
    caption: str
    link: str
    source: str = ""
    is_inside: bool = False


def _address(kind: str, content: bytes) -> str:
    return f"data:image/{kind};base64,{base64.b64encode(content).decode()}"


def data_address(image: Image.Image, quality: int = 72) -> str:
    image.save(buffer := io.BytesIO(), "WEBP", quality=quality, method=2)
    return _address("webp", buffer.getvalue())


def inlined(path: Path) -> str:
    """A PNG or SVG figure as a data address, small enough to go in a page."""
    from PIL import Image

    if path.suffix != ".png":
        return _address("svg+xml", path.read_bytes())
    with Image.open(path) as image:
        small = image.convert("RGB")
    small.thumbnail((_PIXELS, 2 * _PIXELS), Image.Resampling.HAMMING)
    return data_address(small)


def render(content: Mapping[str, Any]) -> str:
    import jinja2

    page, style, script = (
        resources.files(__package__).joinpath(name).read_text("utf-8")
        for name in ("page.html", "style.css", "sort.js")
    )
    # The browser runs this one script and no other, whatever a name may hold.
    allowed = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    return environment.from_string(page).render(
        content, style=style, script=script, allowed=allowed
    )
