"""The plots of a report. Each draws on the axes that it is given, and returns them."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from setmem.detectors.interface import ALARM, CONSISTENT, UNCHECKED
from setmem.errors import SetmemError
from setmem.monitoring.checking.results import CheckResult
from setmem.monitoring.checking.traces import ResidualTrace
from setmem.monitoring.comparison import Comparison, Score
from setmem.records.validation import choices
from setmem.report.axis import LogAxis
from setmem.report.figures import (
    BLUE,
    COLORS,
    GREEN,
    GREY,
    INK,
    ORANGE,
    PALE_GREEN,
    RED,
    RULE,
    literal,
    new_figure,
)
from setmem.report.thinning import ThinTrace, thinned, thinned_state
from zonotopes.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Spans = Sequence[tuple[int, int]]

LINEAR_RANGE = 12
"""A residual that reaches this many times its usual bound gets a logarithmic scale beyond it."""

_HUGE = 1e150
_LEGEND: dict[str, Any] = {"frameon": False, "fontsize": 8.5, "labelcolor": INK}


def plot_residual(
    result: CheckResult, relation: str | None = None, ax: "Axes | None" = None, faults: Spans = ()
) -> "Axes":
    """Draw a residual within its bound, with a dot on its alarms.

    Parameters
    ----------
    result
        From `Monitor.check`, with its traces.
    relation
        Which one; by default the first to raise an alarm, or else the first of all.
    ax
        Where to draw; by default on a `new_figure`.
    faults
        The first and last row of each known fault, to shade.

    Notes
    -----
    A long log is thinned to the samples that matter in each of at most 512 bins: the extremes,
    those closest to the bound or furthest beyond it, and the first alarm. A relation that is
    tested at several views shows, at each row, the largest share of a view's bound.
    """
    traces = _traces(result)
    relation = _chosen(relation, result, list(traces))
    trace = thinned(traces[relation])
    ax, axis = _axes(ax, 2.6), LogAxis(trace, result.dated)
    places, checked = axis.place(trace.rows), trace.status != UNCHECKED
    value = np.clip(trace.value, -_HUGE, _HUGE)
    top = _scale(ax, value[checked], trace.bound[checked])
    bound = np.minimum(trace.bound, 2 * top)

    runs = axis.stretches(checked)
    corners = [run[_changing(bound[run])] for run in runs]
    edge = _joined(bound, corners)
    ax.fill_between(
        _joined(places, corners), -edge, edge, facecolor=PALE_GREEN, edgecolor=GREEN,
        linewidth=0.6, label="bound",
    )  # fmt: skip
    ax.plot(_joined(places, runs), _joined(value, runs), c=BLUE, linewidth=0.7, label="residual")
    if alone := [run[0] for run in runs if len(run) == 1]:
        ax.plot(places[alone], value[alone], ".", color=BLUE, markersize=2)
    if len(alarms := _marked_alarms(trace)):
        ax.plot(places[alarms], value[alarms], ".", c=RED, markersize=5, mew=0, label="alarm")
    if not runs:
        ax.text(0.5, 0.5, "no row was checked", color=GREY, ha="center", transform=ax.transAxes)
    relative = runs and (trace.bound[checked] == 1).all()
    ax.set_ylabel("share of bound" if relative else "residual")
    entitle(ax, relation)
    _finish(ax, axis, faults)
    return ax


def plot_signal(
    result: CheckResult, column: str, healthy: tuple[float, float], ax: "Axes", spans: Spans
) -> None:
    """Draw a column of a result that was made for a report, over its `healthy` range."""
    trace = thinned(result.signals[column])
    axis = LogAxis(trace, result.dated)
    runs, value = axis.stretches(trace.status != UNCHECKED), np.clip(trace.value, -_HUGE, _HUGE)
    ax.axhspan(*np.clip(healthy, -_HUGE, _HUGE), facecolor=PALE_GREEN, edgecolor=GREEN, lw=0.6)
    ax.plot(_joined(axis.place(trace.rows), runs), _joined(value, runs), c=BLUE, linewidth=0.7)
    ax.use_sticky_edges = False
    ax.locator_params(axis="y", nbins=4)
    entitle(ax, column)
    _finish(ax, axis, spans)


def plot_state(
    result: CheckResult, state: str | None = None, ax: "Axes | None" = None, faults: Spans = ()
) -> "Axes":
    """Draw the band in which a set observer places a state.

    Parameters
    ----------
    result
        From `Monitor.check`, with its traces.
    state
        Which one, as ``NAME.STATE``; by default the first.
    ax
        Where to draw; by default on a `new_figure`.
    faults
        The first and last row of each known fault, to shade.
    """
    if not result.states:
        raise SetmemError(
            f"{result.log}: expected states, got none: check with traces=True, on a monitor with "
            "[observers.NAME]"
        )
    state = next(iter(result.states)) if state is None else state
    if state not in result.states:
        raise SetmemError(f"unknown state {state!r}: {choices(state, result.states)}")
    ends = thinned_state(result.states[state]).ends
    ax, axis, known = _axes(ax, 2.6), LogAxis(ends, result.dated), ends.status != UNCHECKED
    runs = axis.stretches(known)
    places, lower, upper = (
        _joined(x, runs) for x in (axis.place(ends.rows), ends.value, ends.bound)
    )
    ax.fill_between(places, lower, upper, facecolor=f"{BLUE}40", edgecolor=BLUE, linewidth=0.5)
    if runs:  # a band that is briefly wide, after a start, must not flatten the rest
        widths = ends.bound[known] - ends.value[known]
        usual = widths <= 4 * np.median(widths)
        low, high = ends.value[known][usual].min(), ends.bound[known][usual].max()
        room = 0.08 * (high - low) or 1.0
        ax.set_ylim(low - room, high + room)
    else:
        ax.text(0.5, 0.5, "not shown by the log", color=GREY, ha="center", transform=ax.transAxes)
    ax.locator_params(axis="y", nbins=4)
    entitle(ax, state)
    _finish(ax, axis, faults)
    return ax


def plot_timeline(
    result: CheckResult,
    relations: Sequence[str] | None = None,
    ax: "Axes | None" = None,
    faults: Spans = (),
) -> "Axes":
    """Draw a lane for each relation: green where it held, red for alarms, grey where unchecked.

    Parameters
    ----------
    result
        From `Monitor.check`, with its traces.
    relations
        Which ones, from top to bottom; by default all.
    ax
        Where to draw; by default on a `new_figure`.
    faults
        The first and last row of each known fault, to shade.
    """
    traces = _traces(result)
    names = [_chosen(name, result, list(traces)) for name in relations or traces]
    ax = _axes(ax, 0.9 + 0.25 * len(names))
    _lanes(ax, {name: thinned(traces[name]) for name in names}, result.dated, faults)
    return ax


def plot_parameter_sets(
    result: CheckResult, relation: str | None = None, ax: "Axes | None" = None
) -> "Axes":
    """Draw a relation's parameter set as calibrated and after the log, on two of its parameters.

    Parameters
    ----------
    result
        From ``Monitor.check(log, parameter_sets=True)``.
    relation
        Which one; by default the first to raise an alarm, or else the first that has a set.
    ax
        Where to draw; by default on a `new_figure`.
    """
    found = {sets.residual: sets for sets in result.parameter_sets}
    if not found:
        raise SetmemError(
            f"{result.log}: expected parameter sets, got none: check with parameter_sets=True, "
            "on a monitor with a relation that has coefficients"
        )
    sets = found[_chosen(relation, result, list(found))]
    ax, flat = _axes(ax, 3.4, 4.2), len(sets.parameters) == 1
    for index, (label, corners) in enumerate(sets.outlines.items()):
        color = COLORS[index % len(COLORS)]
        if flat:
            corners = np.column_stack([corners[:, 0], np.full(len(corners), -index)])
        closed = np.vstack([corners, corners[:1]])
        marker = "|" if flat else "" if np.ptp(corners, axis=0).any() else "o"
        ax.plot(*closed.T, c=color, lw=2 if flat else 1.1, marker=marker, label=literal(label))
        ax.fill(*closed.T, color="white", alpha=0.8 * bool(index), linewidth=0)  # keeps tints apart
        ax.fill(*closed.T, color=color, alpha=0.22, linewidth=0)
    names = ["constant" if name == "1" else name for name in sets.parameters]
    ax.set_xlabel(literal(names[0], 40))
    if flat:
        ax.set(yticks=[], ylim=(-len(sets.outlines), 1.5))
    else:
        ax.set_ylabel(literal(names[1], 32))
    ax.locator_params(nbins=4)
    ax.ticklabel_format(useOffset=False, scilimits=(-4, 6))
    ax.legend(**_LEGEND, handlelength=1.2)
    entitle(ax, sets.residual, 26)
    return ax


def plot_comparison(
    comparison: Comparison, log: str | None = None, ax: "Axes | None" = None
) -> "Axes":
    """Draw a lane of alarms for each consistency test, with the fault's onset and the delays.

    Parameters
    ----------
    comparison
        From `setmem.compare`.
    log
        The name of one of its logs; by default the first.
    ax
        Where to draw; by default on a `new_figure`.
    """
    names = [score.log for score in comparison.scores]
    log = names[0] if log is None else log
    if log not in names:
        raise SetmemError(f"unknown log {log!r}: {choices(log, dict.fromkeys(names))}")
    scores = [score for score in comparison.scores if score.log == log]
    ax = _axes(ax, 2.0)
    lanes: dict[str, ThinTrace] = {score.test: _overall(score.result) for score in scores}
    axis = _lanes(ax, lanes, scores[0].result.dated, ())
    ax.set_yticks(range(len(lanes)), [f"{s.test}\n{_outcome(s)}" for s in scores[: len(lanes)]])
    if (onset := scores[0].onset) is not None:
        ax.axvline(float(axis.place(onset)), color=INK, lw=1, linestyle="--", label="fault begins")
        ax.legend(**_LEGEND, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)
    entitle(ax, log)
    return ax


def _outcome(score: Score) -> str:
    if score.onset is not None:
        return "missed" if score.delay is None else f"delay {score.delay:,}"
    return "no alarm" if score.first_alarm is None else f"from row {score.first_alarm:,}"


def _overall(result: CheckResult) -> ThinTrace:
    """Return the worst status among the relations, as a trace with no values."""
    status, time = np.zeros(result.samples, dtype=np.int8), None
    for trace in result.traces.values():
        status, time = np.maximum(status, trace.status), trace.time
    blank = np.broadcast_to(np.nan, len(status))
    return thinned(ResidualTrace(time, status, blank, blank))


def _lanes(ax: "Axes", traces: Mapping[str, ThinTrace], dated: bool, faults: Spans) -> LogAxis:
    for lane, trace in enumerate(traces.values()):
        axis, whole = LogAxis(trace, dated), (lane - 0.34, 0.68)
        first, last = axis.place(trace.rows[[0, -1]])
        ax.broken_barh([(first, last - first)], whole, facecolor=RULE)
        layers = (
            (trace.status >= CONSISTENT, whole, PALE_GREEN),
            (trace.status == UNCHECKED, (lane + 0.14, 0.2), RULE),
            (trace.status == ALARM, whole, RED),
        )
        for chosen, heights, color in layers:
            if spans := axis.spans(chosen):  # the edge keeps a single row visible
                ax.broken_barh(spans, heights, color=color, linewidth=1.3, joinstyle="miter")
    ax.set_yticks(range(len(traces)), [literal(name, 20) for name in traces])
    ax.set_ylim(len(traces) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0, labelcolor=INK)
    ax.spines["left"].set_visible(False)
    ax.grid(False, axis="y")
    _finish(ax, axis, faults)
    return axis


def _finish(ax: "Axes", axis: LogAxis, faults: Spans) -> None:
    for index, span in enumerate(faults):
        first, last = axis.place(span)
        label = None if index else "fault"
        ax.axvspan(first, last, color=ORANGE, alpha=0.13, linewidth=0, zorder=1.5, label=label)
        ax.axvline(first, color=ORANGE, linewidth=0.8, zorder=0.9)
    axis.apply(ax)


def _scale(ax: "Axes", value: Floats, bound: Floats) -> float:
    """Show every value and the usual bound, but not all of a bound that is briefly vast."""
    bound = bound[(bound > 0) & (bound < _HUGE)]
    peak = float(np.abs(value).max(initial=0.0))
    usual = max(float(np.median(bound)) if len(bound) else peak or 1.0, 1 / _HUGE)
    band = min(float(bound.max(initial=usual)), 3 * usual)
    top = max(peak, band)
    if peak <= LINEAR_RANGE * usual:
        low, high = value.min(initial=-band), value.max(initial=band)
        ax.set_ylim(low - 0.06 * (high - low), high + 0.06 * (high - low))
        ax.locator_params(axis="y", nbins=5)
        return top
    first, last = np.ceil(np.log10(usual)), np.floor(np.log10(1.5 * top))
    ax.set_yscale("symlog", linthresh=usual, linscale=max(0.7, (last - first) / 2))
    ticks = 10 ** np.arange(first, last + 1, np.ceil((last - first + 1) / 2))
    ticks = np.r_[-ticks[::-1], 0, ticks]
    ax.set_yticks(ticks, [f"{tick:g}".replace("-", "\N{MINUS SIGN}") for tick in ticks])
    ax.set_yticks([], minor=True)
    ax.set_ylim(-1.8 * top, 1.8 * top)
    return top


def _marked_alarms(trace: ThinTrace) -> np.ndarray:
    """Return the largest alarm on each side in each bin."""
    alarms = np.flatnonzero(trace.status == ALARM)
    alarms = alarms[np.argsort(-np.abs(trace.value[alarms]), kind="stable")]
    sides = 2 * (trace.rows[alarms] // trace.width) + (trace.value[alarms] > 0)
    return alarms[np.unique(sides, return_index=True)[1]]


def _changing(values: Floats) -> np.ndarray:
    """Flag the ends, and each value that differs from a neighbour."""
    differs = np.diff(values, prepend=np.nan, append=np.nan) != 0
    return differs[:-1] | differs[1:]


def _joined(values: Floats, runs: Sequence[np.ndarray]) -> Floats:
    """Return the runs end to end, with the NaN between them that breaks a line."""
    return np.concatenate([np.empty(0), *(np.append(values[run], np.nan) for run in runs)])


def _traces(result: CheckResult) -> Mapping[str, ResidualTrace]:
    if not result.traces:
        raise SetmemError(f"{result.log}: a plot needs the traces: check with traces=True")
    return result.traces


def _chosen(relation: str | None, result: CheckResult, known: Sequence[str]) -> str:
    if relation is None:
        return next((e.relation for e in result.events if e.relation in known), known[0])
    if relation not in known:
        raise SetmemError(f"nothing to draw for relation {relation!r}: {choices(relation, known)}")
    return relation


def _axes(ax: "Axes | None", height: float, width: float = 9) -> "Axes":
    return new_figure(size=(width, height))[1][0] if ax is None else ax


def entitle(ax: "Axes", name: str, longest: int = 60) -> None:
    """Put a name from the user's files above a plot."""
    ax.yaxis.get_offset_text().set(x=-0.01, horizontalalignment="right")  # out of the title's way
    ax.set_title(literal(name, longest), loc="left", y=1, fontsize=10, weight="bold", color=INK)
