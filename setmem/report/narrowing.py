"""The plot of a fault's size, as its range narrows with the rows that arrive."""

from typing import TYPE_CHECKING

import numpy as np

from setmem.diagnosis.results import Hypothesis
from setmem.diagnosis.spelling import unit_of
from setmem.display.figures import BLUE, GREY, INK, entitle, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CONTEXT = 15  # final widths: the earlier ranges are cut off at that distance


def can_plot(hypothesis: Hypothesis) -> bool:
    """Tell whether it has ranges from several rows, of which the last is finite and no point."""
    stages = hypothesis.narrowing
    return len(stages) > 1 and 0 < stages[-1][2] - stages[-1][1] < 1e100


def plot_narrowing(hypothesis: Hypothesis, ax: "Axes") -> None:
    """Draw the range of its first size against the rows since the first alarm."""
    factor, unit = unit_of(hypothesis.form)
    rows, lows, highs = np.array(hypothesis.narrowing).T
    counts, lows, highs = rows - rows[0] + 1, factor * lows, factor * highs
    reach = _CONTEXT * (highs[-1] - lows[-1])
    bottom, top = max(lows[0], lows[-1] - reach), min(highs[0], highs[-1] + reach)
    bottom, top = bottom - (top - bottom) / 10, top + (top - bottom) / 10
    ends = np.clip([lows, highs], 2 * bottom - top, 2 * top - bottom)
    # A range stands until the next one is known; the last is drawn a little further.
    counts, ends = np.append(counts, 1.3 * counts[-1]), np.column_stack([ends, ends[:, -1]])
    ax.fill_between(
        counts, ends[0], ends[1], step="post", facecolor=f"{BLUE}40", edgecolor=BLUE, lw=0.8
    )
    ax.axhline(0, color=GREY, linewidth=0.6, zorder=0.9)
    ax.set(xscale="log", xlim=(1, counts[-1]), ylim=(bottom, top))
    ax.xaxis.set_major_formatter("{x:,.0f}")
    ax.xaxis.set_minor_formatter("")
    ax.locator_params(axis="y", nbins=4)
    ax.set_xlabel(f"rows since the first alarm, at row {rows[0]:,.0f}")
    ax.set_ylabel(f"size ({unit})" if unit else "size")
    text = literal(hypothesis.size_text or "", 90)
    ax.set_title(text, loc="right", color=INK, fontsize=9)
    entitle(ax, hypothesis.label)
