"""Taking more rows for healthy, without the old ones. docs/upkeep.md gives the method."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from operator import is_not

import numpy as np

from parity import Number, Signal
from parity.expressions import has_condition
from setmem.detectors.interface import ALARM, UNCHECKED, Change, HealthyLog, Run, Trace
from setmem.detectors.relations.calibration.samples import joined_logs, rows_in_mode
from setmem.detectors.relations.kernel.stuck import hold_lengths
from setmem.detectors.relations.stored.relation import CalibratedRelation, CalibratedView
from setmem.detectors.relations.upkeep import moving
from setmem.errors import CalibrationError
from setmem.series.statistics import handful
from zonotopes.arrays import Floats

MOVED = "accept has changed what it allows, which no longer follows from the model"

_BEYOND = 1.5  # a bound that must grow gets this many times what the rows need
_BEARABLE = 1.25  # times as wide, that bounds may grow for the sake of wider spans
_MOST_STATES, _LONGEST_CONDITION = 8, 2000

Start = Callable[[Sequence[CalibratedRelation]], Run]


class Acceptor:
    """Changes relations until some logs raise no alarm. `start` begins a run of any relations."""

    def __init__(
        self, start: Start, signals: Sequence[str], logs: Sequence[HealthyLog], replaces: bool
    ) -> None:
        self._start, self._signals, self._replaces = start, signals, replaces
        self._block, places = joined_logs(signals, signals, logs)
        self._rows = np.where(places[:, 1] < 0, -1, np.arange(len(places)))
        self._logs = [HealthyLog("", self._block, self._rows)]

    def accepted(
        self, relations: Sequence[CalibratedRelation], expected: Mapping[str, float]
    ) -> list[CalibratedRelation]:
        """Return the relations as changed. A quiet one may move by its `expected` error."""
        found, trace = [], self._trace(relations)
        for relation, status in zip(relations, trace.status, strict=True):
            first = int(np.argmax(status == ALARM)) if ALARM in status else None
            if first is None and relation.noise == "held-out" and relation.name in expected:
                is_seen = np.count_nonzero(status > UNCHECKED) >= relation.memory
                moved = moving.with_offset(
                    relation, expected[relation.name], self._replaces and bool(is_seen)
                )
                relation = relation if moved is relation or self._alarms(moved) else moved
            # A refit keeps the old rows healthy, so it cannot replace what is contradicted.
            is_replaced = self._replaces and (first is not None or relation.name in expected)
            refit = None if is_replaced else self._refitted(relation)
            found.append(refit or self._accepted(relation, first))
        return found

    def _refitted(self, relation: CalibratedRelation) -> CalibratedRelation | None:
        """Return the relation for a wider range of its terms, unless that would make it blunt."""
        wider = moving.with_wider_spans(relation, self._signals, self._logs)
        if not (refit := wider and moving.refitted(wider, self._signals, self._logs)):
            return None
        covered = self._covering(refit)
        return covered if _growth(refit, covered) <= _BEARABLE else None

    def _accepted(self, relation: CalibratedRelation, first: int | None) -> CalibratedRelation:
        if first is None:
            return relation
        if relation.drift is not None:
            raise CalibrationError(
                f"relation {relation.name} raises alarms there, and accept cannot move parameters "
                "that drift: change its prior or its drift, and calibrate again"
            )
        later = self._since(first + relation.order)
        own, old = later if self._replaces else self, relation
        if has_condition(relation.sides[-1]) and not relation.terms:
            relation = self._with_states(relation)
        elif relation.terms and relation.noise == "held-out":
            logs = own._without_spikes(relation)
            relation = moving.with_levels(relation, self._signals, logs, self._replaces)
        elif relation.terms:
            logs = later._logs
            relation = moving.with_worst_case_fit(relation, self._signals, logs, self._replaces)
        is_moved = relation.output != old.output or any(map(is_not, relation.views, old.views))
        if relation.noise == "declared" and is_moved:
            relation = relation.changed(caveat=MOVED)
        return own._covering(relation)

    def _since(self, sample: int) -> "Acceptor":
        """Return the same for the samples from this one on, or for the last few."""
        start = min(sample, max(len(self._rows) - 3 * moving.FEWEST_ROWS, 0))
        log = HealthyLog("", self._block[:, start:], self._rows[start:])
        return Acceptor(self._start, self._signals, [log], self._replaces)

    def _with_states(self, relation: CalibratedRelation) -> CalibratedRelation:
        """Add the states in which a condition raises an alarm to those that it allows."""
        names, alarms = relation.read, self._trace([relation]).status[0] == ALARM
        states = np.unique(self._block[[self._signals.index(n) for n in names]][:, alarms], axis=1)
        allowed = " or ".join(
            " and ".join(f"{Signal(n)} == {Number(x)}" for n, x in zip(names, one, strict=True))
            for one in states.T.tolist()
        )
        output = f"({relation.output}) and not ({allowed})"
        if relation.order or states.shape[1] > _MOST_STATES or len(output) > _LONGEST_CONDITION:
            return relation
        return relation.changed(output=output)

    def _without_spikes(self, relation: CalibratedRelation) -> list[HealthyLog]:
        """Return the logs with gaps for the few errors that dwarf all others, if there are any."""
        sizes = np.abs(self._trace([_alone(relation, relation.views[0])]).value[0])
        known = np.flatnonzero(np.isfinite(sizes))
        if relation.noise != "held-out" or not relation.terms or len(known) < moving.FEWEST_ROWS:
            return self._logs
        spikes = known[handful(sizes[known], relation.order + 1)[0]]
        if not len(spikes := spikes[sizes[spikes] > 2 * relation.views[0].bound]):
            return self._logs
        block = self._block.copy()
        block[:, spikes] = np.nan
        return [replace(self._logs[0], block=block)]

    def _covering(self, relation: CalibratedRelation) -> CalibratedRelation:
        """Widen the estimated bounds that the logs still exceed."""
        if not self._alarms(relation):
            return relation
        (log,) = self._without_spikes(relation)
        trace = self._trace([_alone(relation, view) for view in relation.views], log.block)
        with np.errstate(all="ignore"):
            shares = np.where(trace.status > UNCHECKED, trace.value / trace.bound, 0.0)
        if relation.noise == "declared":
            if (trace.status == ALARM).any():
                raise CalibrationError(
                    f"relation {relation.name}: no parameters explain these rows within its "
                    "declared bound, and accept never widens one. Choose the rows with --from and "
                    "--to, or raise its noise in the model file and calibrate again"
                )
            return self._holding(relation)
        views = (
            _widened(view, own, errors) if (np.abs(own) > 1).any() else view
            for view, own, errors in zip(relation.views, shares, trace.value, strict=True)
        )
        return self._holding(relation.changed(views=tuple(views)))

    def _holding(self, relation: CalibratedRelation) -> CalibratedRelation:
        """Let an output stand still for twice as long as it does in the logs, if that alarms."""
        if (stuck := relation.stuck) is None:
            return relation
        if all(one.motion != "stuck" for one in self._trace([relation]).conflicts.values()):
            return relation
        (values,) = rows_in_mode(relation, [stuck.signal], self._signals, self._logs)
        longest = hold_lengths(values[np.isfinite(values)]).max()
        return relation.changed(stuck=stuck.changed(samples=max(2 * int(longest), stuck.samples)))

    def _alarms(self, relation: CalibratedRelation) -> bool:
        return ALARM in self._trace([relation]).status

    def _trace(self, relations: Sequence[CalibratedRelation], block: Floats | None = None) -> Trace:
        return self._start(relations).feed(self._block if block is None else block, self._rows)


def _alone(relation: CalibratedRelation, view: CalibratedView) -> CalibratedRelation:
    return relation.model_copy(update={"views": (view,), "stuck": None})


def _widened(view: CalibratedView, shares: Floats, errors: Floats) -> CalibratedView:
    high, low = (max(_BEYOND * float(side.max()), 1.0) for side in (shares, -shares))
    if view.roughness:
        usual, least = view.usual, max(view.floor, 1e-150)
        bound = usual + min(high, 1e150) * max(view.bound - usual, least)
        return view.changed(bound=bound, lowest=usual - min(low, 1e150) * (usual - view.lowest))
    if max(high, low) > 1e6:  # it had next to no bound to scale
        return view.wider(_BEYOND * float(np.nanmax(np.abs(errors))))
    return view.wider((max(high, low) - 1) * view.limit)


def _growth(before: CalibratedRelation, after: CalibratedRelation) -> float:
    """Return the factor on the smallest lasting error that a relation finds."""
    old, new = (moving.narrowest(moving.by_scale(one)[0]) for one in (before, after))
    return 1.0 if new == old else new / max(old, 1e-300)


def change_of(before: CalibratedRelation, after: CalibratedRelation) -> Change | None:
    """Say what became of a relation, if anything."""
    if after is before:
        return None
    what, pairs = [], list(zip(after.views, before.views, strict=True))
    sets = max(len(view.others) for view in after.views) + 1
    if after.spans != before.spans:
        what.append("fitted over a wider range")
    elif any(a.center.tobytes() != b.center.tobytes() for a, b in pairs):
        what.append(f"now has {sets} healthy levels" if sets > 1 else "moved to the new level")
    if after.output != before.output:
        what.append("allows a new state")
    if any(a.bound > b.bound and not a.roughness for a, b in pairs):
        what.append("wider bounds" if _growth(before, after) > 1 else "allows larger brief errors")
    if any((a.bound, a.lowest) != (b.bound, b.lowest) for a, b in pairs if a.roughness):
        what.append("allows a rougher or a calmer signal")
    if after.stuck and after.stuck != before.stuck:
        what.append(f"may stand still for {after.stuck.samples:,} rows")
    if after.caveat != before.caveat:
        what.append("its alarms are now evidence, not proof")
    growth = min(_growth(before, after), 1e12)
    return (
        Change(relation=after.name, what="; ".join(what), growth=growth, levels=sets)
        if what
        else None
    )
