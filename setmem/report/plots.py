"""The plots of a report. Each draws on the axes that it is given, and returns them."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from setmem.display.figures import (
    COLORS,
    LEGEND,
    entitle,
    literal,
    new_figure,
)
from setmem.errors import SetmemError
from setmem.monitoring.checking.results import CheckResult
from setmem.monitoring.comparison import Comparison
from setmem.records.validation import choices
from setmem.traces.plots import (
    Spans,
    draw_lanes,
    draw_residual,
    draw_state,
    require_relation,
    require_traces,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes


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
    traces = require_traces(result.traces, result.log)
    relation = _chosen(relation, result, list(traces))
    return draw_residual(_axes(ax, 2.6), relation, traces[relation], result.zone, faults)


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
    return draw_state(_axes(ax, 2.6), state, result.states[state], result.zone, faults)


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
    traces = require_traces(result.traces, result.log)
    names = [_chosen(name, result, list(traces)) for name in relations or traces]
    ax = _axes(ax, 0.9 + 0.25 * len(names))
    draw_lanes(ax, {name: traces[name] for name in names}, result.zone, faults)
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
    ax.legend(**LEGEND, handlelength=1.2)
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
    return comparison.plot(log, _axes(ax, 2.0))


def _chosen(relation: str | None, result: CheckResult, known: Sequence[str]) -> str:
    if relation is None:
        return next((e.relation for e in result.events if e.relation in known), known[0])
    return require_relation(relation, known)


def _axes(ax: "Axes | None", height: float, width: float = 9) -> "Axes":
    return new_figure(size=(width, height))[1][0] if ax is None else ax
