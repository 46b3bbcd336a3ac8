"""Building a page. Every string is escaped unless it is `Html`, which only this module makes."""

import html
import re
from collections.abc import Iterable
from importlib.resources import files
from typing import TYPE_CHECKING, TypeAlias
from xml.etree import ElementTree

from setmem.display.figures import rendered
from setmem.display.tables import Cell, Table, cell_text
from setmem.display.terminal import plain

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"
_SHORT = 16  # letters of a cell that is never wrapped
_EXCESS_DIGITS = re.compile(r"(?<=\.\d)\d+")
_FONT_FAMILY = re.compile(r"font: (?:(\d+) )?([\d.]+px)[^;]*|font-family:[^;]*;?")


class Html(str):
    """Text that is markup already."""


Content: TypeAlias = "str | Iterable[Content] | None"


def tag(name: str, *content: Content, **attributes: str) -> Html:
    """Return an element. Words after a dot in `name` are its classes, as in ``"p.note"``."""
    name, *classes = name.split(".")
    attributes |= {"class": " ".join(classes)} if classes else {}
    pairs = "".join(f' {key}="{html.escape(plain(text))}"' for key, text in attributes.items())
    return Html(f"<{name}{pairs}>{_joined(content)}</{name}>")


def table(content: Table, titled: bool = True) -> Html:
    """Return a table with its title and notes."""
    numeric = [
        any(isinstance(row[index], int | float) for row in content.rows)
        for index in range(len(content.columns))
    ]
    heads = zip(content.columns, numeric, strict=True)
    grid = tag(
        "table",
        tag("thead", tag("tr", (tag("th" + ".number" * right, name) for name, right in heads))),
        tag("tbody", (tag("tr", map(_cell, row, numeric)) for row in content.rows)),
    )
    return tag(
        "div",
        tag("h3", content.title) if titled else None,
        tag("div.scroll", grid) if content.rows else None,
        (tag("p.note", note) for note in content.notes),
    )


def warnings(texts: Iterable[str], label: str = "Warning") -> Html | None:
    """Return one box for all warnings, if there are any."""
    lines = [tag("p", tag("b", f"{label}: "), text) for text in texts]
    return tag("div.warning", lines) if lines else None


def picture(figure: "Figure", description: str) -> Html:
    """Return a figure as inline SVG, with text as text and coordinates to a tenth of a point."""
    root = ElementTree.fromstring(rendered(figure, "svg"))
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
        element.attrib = {key.rpartition("}")[2]: text for key, text in element.items()}
        element.tail = None
        if element.tag not in ("text", "tspan"):
            element.text = None
        if element.tag == "g":
            element.attrib.pop("id", None)
        elif element.tag == "text":  # the page's own font
            element.set("style", _FONT_FAMILY.sub(_font_size, element.get("style", "")))
        elif element.tag == "path" and "id" not in element.attrib:
            element.set("d", _compact(element.get("d", "")))
        elif element.tag == "use":
            element.attrib |= {key: _compact(element.get(key, "0")) for key in "xy"}
    for child in list(root):
        if child.tag == "metadata" or child.find("style") is not None:
            root.remove(child)
    root.attrib = {
        "viewBox": root.attrib["viewBox"],
        "role": "img",
        "aria-label": plain(description),
    }
    return Html(ElementTree.tostring(root, encoding="unicode"))


def document(title: str, *content: Content) -> str:
    """Return a whole page, which needs no other file and is allowed to fetch or run nothing."""
    style = (files("setmem.display") / "page.css").read_text(encoding="utf-8")
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f'<link rel="icon" href="data:,">\n{tag("title", title)}\n<style>\n{style}</style>\n'
        f"</head>\n<body>\n{tag('main', *content)}\n</body>\n</html>\n"
    )


def _joined(content: Content) -> str:
    if isinstance(content, str):
        return content if isinstance(content, Html) else html.escape(plain(content))
    return "".join(map(_joined, content or ()))


def _cell(cell: Cell, right: bool) -> Html:
    text = cell if isinstance(cell, Html) else cell_text(cell)
    return tag("td.number" if right else "td" + ".whole" * (len(text) <= _SHORT), text)


def _font_size(font: re.Match[str]) -> str:
    """Keep weight and size of the `font` shorthand that matplotlib wrote before 3.10."""
    return f"font-weight: {font[1] or 400}; font-size: {font[2]}" if font[2] else ""


def _compact(coordinates: str) -> str:
    """Points that follow a move are joined by lines without the L; matplotlib's curves are few."""
    words = _EXCESS_DIGITS.sub("", coordinates).split()
    curved = "C" in words or "Q" in words
    return " ".join(word for word in words if curved or word != "L")
