"""The plot of a diagnosis."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

from setmem.display.figures import BLUE, INK, ORANGE, RED, entitle, literal, pyplot_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LANES = 10


class Lane(NamedTuple):
    """A fault, its `size` and the `rows` between which it began; or the rows that exclude it."""

    label: str
    rows: Sequence[int]
    size: str | None


def draw_faults(
    ax: "Axes | None", title: str, episode: tuple[int, int], lanes: Sequence[Lane]
) -> "Axes":
    """Draw the first few lanes over the rows of an episode."""
    lanes = lanes[:_MOST_LANES]
    ax = ax or pyplot_axes(1.1 + 0.3 * len(lanes))
    ax.axvspan(*episode, color=ORANGE, alpha=0.13, lw=0, label="episode")
    labels = {"can have begun", "excluded by"}
    for lane, (_, rows, size) in enumerate(lanes):
        label = "excluded by" if size is None else "can have begun"
        shown, labels = label if label in labels else None, labels - {label}
        if size is None:
            ax.plot(rows, [lane] * len(rows), "x", c=RED, markersize=5, label=shown)
            continue
        ax.plot(rows, [lane, lane], c=BLUE, marker="|", markersize=10, lw=3, label=shown)
        text = literal(size, 60)
        ax.annotate(text, (rows[1], lane), (8, 0), textcoords="offset points", va="center", size=9)
    ax.set_yticks(range(len(lanes)), [literal(one.label, 36) for one in lanes])
    ax.set(ylim=(len(lanes) - 0.4, -0.6), xlabel="row")
    ax.tick_params(axis="y", length=0, labelcolor=INK)
    ax.grid(False, axis="y")
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, frameon=False, fontsize=8.5)
    entitle(ax, title)
    return ax
