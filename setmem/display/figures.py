"""The look of every figure, and saving one. Nothing here changes matplotlib's settings."""

import io
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

from setmem.display.terminal import plain
from setmem.errors import SetmemError
from setmem.records.files import FilePath, write_bytes

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

BLUE, ORANGE, GREEN, RED, PURPLE, GREY = COLORS = (
    "#1f5fa8",
    "#dd8a12",
    "#2f8f6b",
    "#cc2f3a",
    "#7b56a6",
    "#6b7684",
)
INK, RULE, PALE_GREEN, PALE_GREY = "#1f2933", "#c3cad3", "#dcefe6", "#e9ecf0"
LEGEND: dict[str, Any] = {"frameon": False, "fontsize": 8.5, "labelcolor": INK}

_FORMATS = ("png", "svg", "pdf")


def new_figure(
    rows: int = 1,
    columns: int = 1,
    *,
    size: tuple[float, float] | None = None,
    sharex: bool = False,
    sharey: bool = False,
) -> tuple["Figure", list["Axes"]]:
    """Return a figure in the style of the reports, and its axes row by row in one list.

    Parameters
    ----------
    rows, columns
        The grid of axes.
    size
        Width and height in inches; by default 9 wide, and as high as the rows need.
    sharex, sharey
        Give all axes the same horizontal or vertical range.
    """
    from matplotlib.figure import Figure

    figure = Figure(figsize=size or (9, 1 + 2 * rows), layout="constrained", facecolor="white")
    axes = figure.subplots(rows, columns, sharex=sharex, sharey=sharey, squeeze=False)
    return figure, list(map(restyle, axes.flat))


def restyle(ax: "Axes") -> "Axes":
    """Give axes the style of the reports."""
    ax.set_prop_cycle(color=COLORS)
    ax.set_axisbelow(True)
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(RULE)
    ax.tick_params(which="both", color=RULE, labelcolor=GREY, labelsize=8.5)
    ax.grid(color=PALE_GREY, linewidth=0.6)
    for axis in (ax.xaxis, ax.yaxis):
        axis.label.set(color=INK, fontsize=9)
        axis.get_offset_text().set(color=GREY, fontsize=8.5)
    return ax


def save_figure(figure: "Figure", path: FilePath, dpi: float = 110) -> None:
    """Write a figure, atomically.

    Parameters
    ----------
    figure
        Any matplotlib figure.
    path
        A name that ends in .png, .svg or .pdf. In SVG, text stays text.
    dpi
        Dots per inch of a PNG.
    """
    kind = Path(path).suffix.lower().removeprefix(".")
    if kind not in _FORMATS:
        raise SetmemError(f"{path}: expected a name that ends in .{', .'.join(_FORMATS)}")
    write_bytes(path, rendered(figure, kind, dpi))


def rendered(figure: "Figure", kind: str, dpi: float = 72) -> bytes:
    """Return the content of a figure's file."""
    from matplotlib import rc_context

    buffer = io.BytesIO()
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "setmem"}), warnings.catch_warnings():
        if kind == "svg":  # whoever shows it chooses the fonts
            warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not")
        figure.savefig(buffer, format=kind, dpi=dpi)
    return buffer.getvalue()


def literal(name: str, longest: int = 60) -> str:
    """Return a name as a label on one line, of which matplotlib reads nothing as mathematics."""
    text = plain(name).replace("\n", "\\n")
    if len(text) > longest:
        text = f"{text[: longest // 2]}…{text[-((longest - 1) // 2) :]}"
    return text.replace("$", r"\$")


def entitle(ax: "Axes", name: str, longest: int = 60) -> None:
    """Put a name from the user's files above a plot."""
    ax.yaxis.get_offset_text().set(x=-0.01, horizontalalignment="right")  # out of the title's way
    ax.set_title(literal(name, longest), loc="left", y=1, fontsize=10, weight="bold", color=INK)


def pyplot_axes(height: float) -> "Axes":
    """Return axes on a new figure of pyplot, which a notebook shows."""
    from matplotlib import pyplot

    return restyle(pyplot.subplots(figsize=(9, height), layout="constrained")[1])
