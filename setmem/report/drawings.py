"""The plots as they stand on a page: fixed margins, so that their time axes line up."""

from collections import Counter
from collections.abc import Callable
from functools import partial
from itertools import accumulate
from typing import TYPE_CHECKING

from setmem.diagnosis.results import Hypothesis
from setmem.display.figures import BLUE, ORANGE, PALE_GREEN, RED, RULE, entitle, literal, new_figure
from setmem.display.markup import Html, picture, tag
from setmem.monitoring.calibrated import HealthySummary
from setmem.monitoring.checking.results import CheckResult
from setmem.monitoring.comparison import Comparison
from setmem.report import plots
from setmem.report.narrowing import plot_narrowing
from setmem.traces.plots import Spans, draw_band, draw_signal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_WIDTH, _LEFT, _RIGHT = 10.0, 1.35, 0.2  # inches
_SWATCHES = {
    "residual": BLUE,
    "bound": PALE_GREEN,
    "consistent": PALE_GREEN,
    "alarm": RED,
    "unchecked": RULE,
    "signal": BLUE,
    "range of the state": f"{BLUE}40",
    "sizes that explain the rows so far": f"{BLUE}40",
    "expected": PALE_GREEN,
    "healthy range": PALE_GREEN,
    "episode": f"{ORANGE}55",
    "injected fault": f"{ORANGE}55",
}


def residual(
    result: CheckResult, relation: str, faults: Spans, last: bool, title: str | None = None
) -> Html:
    """Return one residual of a stack, of which the `last` names the horizontal axis."""

    def draw(ax: "Axes") -> None:
        plots.plot_residual(result, relation, ax, faults)
        if title:
            entitle(ax, title)

    return _stacked(draw, f"Residual of {title or relation}", last)


def signal(
    result: CheckResult, column: str, healthy: tuple[float, float], spans: Spans, last: bool
) -> Html:
    """Return one column of a stack."""

    def draw(ax: "Axes") -> None:
        draw_signal(ax, column, result.signals[column], result.zone, healthy, spans)

    return _stacked(draw, f"Signal {column}", last)


def band(result: CheckResult, column: str, spans: Spans, centred: bool, last: bool) -> Html:
    """Return one signal of a stack, inside its expected band."""

    def draw(ax: "Axes") -> None:
        draw_band(ax, column, result.expected[column], result.zone, spans, centred)

    return _stacked(
        draw, f"Signal {column}, {'less' if centred else 'and'} what was expected", last
    )


def state(result: CheckResult, name: str, faults: Spans, last: bool) -> Html:
    """Return one state of a stack."""
    return _stacked(partial(plots.plot_state, result, name, faults=faults), f"State {name}", last)


def _stacked(draw: Callable[..., object], description: str, last: bool) -> Html:
    def labelled(ax: "Axes") -> None:
        draw(ax=ax)
        if not last:
            ax.set_xlabel("")
            ax.xaxis.get_offset_text().set_visible(False)

    return _drawn(labelled, description, (_WIDTH, 1.2), (_LEFT, 0.5 if last else 0.27, 0.3))


def timeline(result: CheckResult, relations: list[str], faults: Spans) -> Html:
    """Return the alarm timeline."""
    draw = partial(plots.plot_timeline, result, relations, faults=faults)
    size = _WIDTH, 0.1 + 0.23 * len(relations)
    return _drawn(draw, "Alarm timeline", size, (_LEFT, 0.5, 0.05))


def suspects(healthy: HealthySummary) -> Html:
    """Return the healthy logs end to end, with a lane for each signal that looks faulty."""
    counts = [rows for _, rows in healthy.logs]
    starts = dict(zip((name for name, _ in healthy.logs), accumulate([0, *counts]), strict=False))
    named = Counter(name for one in healthy.suspects for name in one.signals[:3] or ["any"])
    lanes, total = [name for name, _ in named.most_common(12)], sum(counts)

    def draw(ax: "Axes") -> None:
        ticks: dict[int, str] = {}
        for lane in range(len(lanes)):
            ax.broken_barh([(0, total)], (lane - 0.34, 0.68), facecolor=PALE_GREEN)
        for one in healthy.suspects:
            span = starts[one.log] + one.row, one.end_row - one.row + 1
            for name in set(one.signals or ["any"]).intersection(lanes):
                heights, color = (lanes.index(name) - 0.34, 0.68), ORANGE if one.set_aside else RED
                ax.broken_barh([span], heights, color=color, linewidth=1.3)
            if all(abs(span[0] - other) > total / 9 for other in ticks):
                ticks[span[0]] = (one.when or "").partition(" ")[0] or f"row {one.row}"
        ax.set_xticks(list(ticks), list(ticks.values()))
        ax.set_yticks(range(len(lanes)), [literal(name, 20) for name in lanes])
        ax.set(
            xlim=(0, total), ylim=(len(lanes) - 0.4, -0.6), xlabel="the healthy logs, end to end"
        )
        ax.grid(False)

    size = _WIDTH, 0.1 + 0.23 * len(lanes)
    return _drawn(draw, "Stretches that look faulty", size, (_LEFT, 0.5, 0.05))


def narrowing(hypothesis: Hypothesis) -> Html:
    """Return the range of a fault's size over the rows."""
    draw = partial(plot_narrowing, hypothesis)
    return _drawn(draw, f"Size of {hypothesis.fault}", (_WIDTH, 1.5), (_LEFT, 0.5, 0.3))


def parameter_set(result: CheckResult, relation: str) -> Html:
    """Return one relation's parameter sets."""
    draw = partial(plots.plot_parameter_sets, result, relation)
    return _drawn(draw, f"Parameter set of {relation}", (3.4, 2.0), (0.9, 0.55, 0.3))


def comparison(found: Comparison) -> Html:
    """Return the alarms of each test on the first log."""

    def draw(ax: "Axes") -> None:
        entitle(plots.plot_comparison(found, ax=ax), "")

    return _drawn(draw, "Alarms of each test", (_WIDTH, 1.4), (_LEFT, 0.5, 0.28))


def key(*names: str, faults: Spans = ()) -> Html:
    """Return the legend that a stack of plots shares."""
    shown = [*names, "injected fault"] if faults else names
    return tag("p.note", (tag("span.key", n, style=f"--swatch: {_SWATCHES[n]}") for n in shown))


def _drawn(
    draw: Callable[..., object],
    description: str,
    size: tuple[float, float],
    margins: tuple[float, float, float],
) -> Html:
    """Draw on axes as high as `size` says, with margins to the left, below and above."""
    from matplotlib import style

    (width, height), (left, below, above) = size, margins
    height += below + above
    with style.context("default"):  # a page looks the same whatever the user's own settings
        figure, (ax,) = new_figure(size=(width, height))
        figure.set_layout_engine(None)
        figure.subplots_adjust(left / width, below / height, 1 - _RIGHT / width, 1 - above / height)
        draw(ax=ax)
        # Labels in fixed places line up, and spare measuring every tick for them.
        across, up = width - left - _RIGHT, height - below - above
        ax.xaxis.set_label_coords(0.5, -0.29 / up)
        ax.yaxis.set_label_coords(-0.7 / across, 0.5)
        return picture(figure, description)
