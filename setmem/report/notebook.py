"""Results in a notebook: their tables as HTML, and their plots on pyplot's figures."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from setmem.diagnosis.results import EpisodeDiagnosis
from setmem.display.tables import Table
from setmem.monitoring.checking.results import CheckResult
from setmem.monitoring.comparison import Comparison
from setmem.report import findings, markup, plots
from setmem.report.figures import BLUE, INK, ORANGE, RED, literal, restyle

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LANES = 10


def as_html(tables: Iterable[Table], warnings: Sequence[str]) -> str:
    """Return tables as a piece of a page."""
    return markup.tag("div", map(markup.table, tables), findings.warnings(warnings))


def plot_result(result: CheckResult, name: str | None, ax: "Axes | None") -> "Axes":
    """Draw a state or a residual; by default the one with most alarms in the first episode."""
    if name in result.states:
        return plots.plot_state(result, name, ax or _new_axes(2.6))
    if name is None and result.episodes:
        name = result.episodes[0].relations[0]
    return plots.plot_residual(result, name, ax or _new_axes(2.6))


def plot_compared(comparison: Comparison, log: str | None, ax: "Axes | None") -> "Axes":
    """Draw the alarms of each test."""
    return plots.plot_comparison(comparison, log, ax or _new_axes(2.2))


def plot_diagnosis(diagnosis: EpisodeDiagnosis, ax: "Axes | None") -> "Axes":
    """Draw a lane for each fault: the rows at which it can have begun, or those that exclude it."""
    kept = [*diagnosis.hypotheses, *(one for pair in diagnosis.pairs[:1] for one in pair)]
    faults = [*kept, *diagnosis.rejected][:_MOST_LANES]
    ax = ax or _new_axes(1.1 + 0.3 * len(faults))
    ax.axvspan(diagnosis.row, diagnosis.end_row, color=ORANGE, alpha=0.13, lw=0, label="episode")
    labels = {"can have begun", "excluded by"}
    for lane, fault in enumerate(faults):
        label = "can have begun" if lane < len(kept) else "excluded by"
        shown, labels = label if label in labels else None, labels - {label}
        if lane >= len(kept):
            ax.plot(fault.rows, [lane] * len(fault.rows), "x", c=RED, markersize=5, label=shown)
            continue
        ends = fault.onset or (diagnosis.rows[0], diagnosis.row)
        ax.plot(ends, [lane, lane], c=BLUE, marker="|", markersize=10, lw=3, label=shown)
        text = literal(fault.size_text or "", 60)
        ax.annotate(text, (ends[1], lane), (8, 0), textcoords="offset points", va="center", size=9)
    ax.set_yticks(range(len(faults)), [literal(one.label, 36) for one in faults])
    ax.set(ylim=(len(faults) - 0.4, -0.6), xlabel="row")
    ax.tick_params(axis="y", length=0, labelcolor=INK)
    ax.grid(False, axis="y")
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, frameon=False, fontsize=8.5)
    plots.entitle(ax, f"Diagnosis ({diagnosis.guarantee})")
    return ax


def _new_axes(height: float) -> "Axes":
    from matplotlib import pyplot

    return restyle(pyplot.subplots(figsize=(9, height), layout="constrained")[1])
