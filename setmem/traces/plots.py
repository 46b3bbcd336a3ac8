"""Drawing traces on given axes. `faults` are the first and last rows of stretches to shade.

`zone` is that of the log's dates, and None if its times are no dates.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from setmem.detectors.interface import ALARM, CONSISTENT, OTHER_MODE, UNCHECKED
from setmem.display.figures import (
    BLUE,
    GREEN,
    GREY,
    INK,
    LEGEND,
    ORANGE,
    PALE_GREEN,
    RED,
    RULE,
    entitle,
    literal,
)
from setmem.errors import SetmemError
from setmem.logs.zones import LogZone
from setmem.records.validation import choices
from setmem.traces.axis import LogAxis
from setmem.traces.rows import Band, ResidualTrace, StateTrace
from setmem.traces.thinning import ThinTrace, thinned, thinned_band, thinned_state
from zonotopes.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Spans = Sequence[tuple[int, int]]

LINEAR_RANGE = 12
"""A residual that reaches this many times its usual bound gets a logarithmic scale beyond it."""

_HUGE = 1e150


def draw_residual(
    ax: "Axes", relation: str, whole: ResidualTrace, zone: LogZone | None, faults: Spans = ()
) -> "Axes":
    """Draw a residual within its bound, with a dot on its alarms."""
    trace = thinned(whole)
    axis = LogAxis(trace, zone)
    places, checked = axis.place(trace.rows), trace.status > UNCHECKED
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


def draw_signal(
    ax: "Axes",
    column: str,
    whole: ResidualTrace,
    zone: LogZone | None,
    healthy: tuple[float, float],
    spans: Spans,
) -> None:
    """Draw a column, given as the value of a trace, over its `healthy` range."""
    trace = thinned(whole)
    axis = LogAxis(trace, zone)
    runs, value = axis.stretches(trace.status > UNCHECKED), np.clip(trace.value, -_HUGE, _HUGE)
    ax.axhspan(*np.clip(healthy, -_HUGE, _HUGE), facecolor=PALE_GREEN, edgecolor=GREEN, lw=0.6)
    ax.plot(_joined(axis.place(trace.rows), runs), _joined(value, runs), c=BLUE, linewidth=0.7)
    ax.use_sticky_edges = False
    ax.locator_params(axis="y", nbins=4)
    entitle(ax, column)
    _finish(ax, axis, spans)


def draw_band(
    ax: "Axes", column: str, whole: Band, zone: LogZone | None, spans: Spans, centred: bool = False
) -> "Axes":
    """Draw a signal inside its expected band; if `centred`, both less the expected value."""
    band = thinned_band(whole)
    axis, known = LogAxis(band.errors, zone), band.errors.status > UNCHECKED
    runs, base = axis.stretches(known), band.value if centred else 0.0
    series = (np.clip(x - base, -_HUGE, _HUGE) for x in (band.low, band.high, band.actual))
    low, high, actual = series
    places = axis.place(band.errors.rows)
    x, below, above = (_joined(one, runs) for one in (places, low, high))
    ax.fill_between(
        x, below, above, facecolor=PALE_GREEN, edgecolor=GREEN, linewidth=0.4, label="expected"
    )
    drawn = axis.stretches(np.isfinite(actual))
    ax.plot(_joined(places, drawn), _joined(actual, drawn), c=BLUE, linewidth=0.7, label="actual")
    if runs:  # a band that is briefly wide must not flatten the rest
        usual = known & (band.errors.bound <= 4 * np.median(band.errors.bound[known]))
        ends = np.r_[low[usual], high[usual], actual[np.isfinite(actual)]]
        room = 0.06 * np.ptp(ends) or 1.0
        ax.set_ylim(ends.min() - room, ends.max() + room)
    if centred:
        ax.axhline(0, color=GREEN, linewidth=0.8)
    ax.locator_params(axis="y", nbins=4)
    entitle(ax, f"{column}, less what was expected" if centred else column)
    _finish(ax, axis, spans)
    return ax


def draw_state(
    ax: "Axes", state: str, whole: StateTrace, zone: LogZone | None, faults: Spans = ()
) -> "Axes":
    """Draw the band in which a state lies."""
    ends = thinned_state(whole).ends
    axis, known = LogAxis(ends, zone), ends.status > UNCHECKED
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


def draw_tests(
    ax: "Axes",
    log: str,
    tests: Mapping[str, Iterable[ResidualTrace]],
    zone: LogZone | None,
    onset: int | None,
) -> "Axes":
    """Draw a lane for each test, by its label, with the worst status among its residuals."""
    axis = draw_lanes(ax, {label: _worst(own) for label, own in tests.items()}, zone)
    ax.set_yticks(range(len(tests)), list(tests))
    if onset is not None:
        ax.axvline(float(axis.place(onset)), color=INK, lw=1, linestyle="--", label="fault begins")
        ax.legend(**LEGEND, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)
    entitle(ax, log)
    return ax


def _worst(traces: Iterable[ResidualTrace]) -> ResidualTrace:
    status, time = np.zeros(1, dtype=np.int8), None
    for trace in traces:
        status, time = np.maximum(status, trace.status), trace.time
    blank = np.broadcast_to(np.nan, len(status))
    return ResidualTrace(time, status, blank, blank)


def draw_lanes(
    ax: "Axes", traces: Mapping[str, ResidualTrace], zone: LogZone | None, faults: Spans = ()
) -> LogAxis:
    """Draw a lane for each trace: green where it held, red for alarms, grey where unchecked."""
    for lane, trace in enumerate(map(thinned, traces.values())):
        axis, whole = LogAxis(trace, zone), (lane - 0.34, 0.68)
        first, last = axis.place(trace.rows[[0, -1]])
        ax.broken_barh([(first, last - first)], whole, facecolor=RULE)
        layers = (
            (trace.status == OTHER_MODE, whole, "white"),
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


def require_traces(traces: Mapping[str, ResidualTrace], log: str) -> Mapping[str, ResidualTrace]:
    """Refuse a result that was made without its traces."""
    if not traces:
        raise SetmemError(f"{log}: a plot needs the traces: check with traces=True")
    return traces


def require_relation(relation: str, known: Collection[str]) -> str:
    """Refuse a name for which there is nothing to draw."""
    if relation not in known:
        raise SetmemError(f"nothing to draw for relation {relation!r}: {choices(relation, known)}")
    return relation
