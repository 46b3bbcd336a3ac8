"""Calibrated relations at work on one log."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from setmem.detectors.interface import (
    Conflict,
    ParameterSets,
    Run,
    Test,
    Trace,
)
from setmem.detectors.relations.kernel import checking
from setmem.detectors.relations.kernel.checking import HIGHEST, NOISE, NOW, PLAN, Tests, check_block
from setmem.detectors.relations.kernel.pipeline import CHUNK, STATE, new_pipeline
from setmem.detectors.relations.kernel.stuck import STUCK, check_stuck
from setmem.detectors.relations.kernel.unions import AMONG_SETS
from setmem.detectors.relations.mathematics.coarseness import Coarseness
from setmem.detectors.relations.mathematics.rounding import allowance_share, magnitude
from setmem.detectors.relations.stored.relation import CalibratedRelation, CalibratedView
from setmem.display.tables import counted, some
from setmem.notices import Notice
from setmem.records.shapes import COUNT, restore_arrays
from setmem.series.smoothing import lowpass_settling
from setmem.sets.consistency import working_generators
from setmem.sets.feasible import FeasibleSet
from setmem.sets.outlines import outline
from setmem.sets.store import Region, new_store, present_region, restore_store, store_state
from zonotopes import SolverError, Zonotope
from zonotopes.arrays import Floats, Ints
from zonotopes.bravo import work_size

MAX_STRIPS = 4096
"""Strips of the checked log that one view may store."""

_SINCE_VERSION_2 = (
    "settled", "strays", "steps", "delay_tails", "allowances", "drifted", "among_sets",
)  # fmt: skip
_SWAMPED = 10
_NO_REGION = Region(np.zeros(0), np.zeros((0, 0)), np.zeros(0), np.zeros((0, 3)))


def _test_of(relation: CalibratedRelation, exact: bool, test: Test) -> int:
    if relation.drift is not None:
        return checking.DIRECT_DRIFTING if test == "direct" else checking.BRAVO_DRIFTING
    if not exact:
        return checking.DIRECT_ZONOTOPE
    return {"inverse": checking.EXACT, "zonotope": checking.BRAVO}.get(
        test, checking.DIRECT_POLYTOPE
    )


def _noise(relation: CalibratedRelation, view: CalibratedView) -> tuple[float, ...]:
    """Return a row of `Tests.noise`. A peak fades more slowly than any filter forgets it."""
    share = allowance_share(relation, view) if relation.noise == "declared" else 0.0
    prefilter = relation.prefilter.filter().settling() if share and relation.prefilter else 0
    forgetting = 0.5 ** (1 / (1 + prefilter + relation.order + 1 / (1 - view.lowpass)))
    limits = view.bound, view.floor, view.usual, view.lowest
    return *limits, share, forgetting, view.excess, view.fading


def _clips(relation: CalibratedRelation, view: CalibratedView) -> bool:
    return relation.noise == "held-out" and view.scale == 1 and not view.lowpass


def _passage(relation: CalibratedRelation, view: CalibratedView) -> int:
    """Return the samples that a view's filters take to follow a step."""
    prefilter = relation.prefilter.filter().settling() if view.others and relation.prefilter else 0
    return prefilter + (relation.order + 1) * view.scale - 1 + lowpass_settling(view.lowpass)


class RelationRun(Run):
    """Packs every view into the arrays of one kernel, so that a step is a single compiled call."""

    def __init__(
        self,
        relations: Sequence[CalibratedRelation],
        signals: Sequence[str],
        logs: Sequence[str],
        test: Test,
        coarseness: Coarseness,
        modeless: float,
    ):
        self._relations, self._logs, self._coarseness = relations, logs, coarseness
        self._modeless, self._rows = modeless, 0
        self._views = [view for relation in relations for view in relation.views]
        magnitudes = {
            one.name: magnitude(
                one, np.max([np.abs([v.lower, v.upper]) for v in one.views], (0, 1))
            )
            for one in relations
            if one.noise == "declared"
        }
        self._pipeline = new_pipeline([(one, one.views) for one in relations], signals, magnitudes)
        self._regions: list[Region] = []
        plan, work = [], 0
        numbers: list[float] = []
        shifts: list[float] = []
        for index, relation in enumerate(relations):
            for view in relation.views:
                exact = relation.exact_set(view)
                kind = _test_of(relation, exact is not None, test)
                self._regions.append(
                    exact if exact and kind <= checking.DIRECT_POLYTOPE else _NO_REGION
                )
                generators = working_generators(view.columns())
                several = len(relation.views) > 1
                first, zonotope = relation.views[0], (len(numbers), generators.shape[1])
                clipped = _clips(relation, first) and view.scale == 1 and not view.roughness
                marks = _clips(relation, view), clipped, view is first
                sets = len(view.others), len(shifts), _passage(relation, view)
                plan.append((kind, index, several, relation.memory, *zonotope, *marks, *sets))
                shifts += [number for other in view.others for number in other.tolist()]
                numbers += [*view.center.ravel().tolist(), *generators.ravel().tolist()]
                numbers += [] if relation.drift is None else [*relation.drift.ravel()]
                if kind in (checking.BRAVO, checking.BRAVO_DRIFTING):
                    work = max(work, work_size(*generators.shape))
        # A held-out set is small beside its strips, so hardly any of them cuts it.
        roomy = any(relation.noise != "held-out" for relation in relations)
        self._store = new_store(self._regions, MAX_STRIPS * roomy)
        self._floors = np.array([view.floor for view in self._views])
        self._tests = Tests(
            np.array(plan, PLAN),
            np.array([_noise(one, view) for one in relations for view in one.views], NOISE),
            np.full(len(plan), -(2**62), dtype=np.int64),
            np.zeros(len(plan), dtype=np.int64),
            np.full((len(relations), 4), -4, dtype=np.int64),
            np.array(numbers, dtype=np.float64),
            np.array(numbers, dtype=np.float64),
            np.array([modeless < 0.5], dtype=np.int64),
            np.zeros(2, dtype=np.int64),
            np.zeros((len(plan), 3)),
            np.zeros((len(plan), 2)),
            np.array(shifts, dtype=np.float64),
            np.zeros((len(plan) if shifts else 0, AMONG_SETS)),
        )
        self._own = np.empty((2, len(relations), 0))
        self._work = np.zeros(work) if work else None
        stuck = [
            relation.stuck.row(index, signals, bool(relation.when))
            for index, relation in enumerate(relations)
            if relation.stuck
        ]
        self._stuck, self._held = np.array(stuck, STUCK), np.zeros((len(stuck), 2))
        self._conflicts = np.zeros((0, self._store.conflict.shape[1] + 3), dtype=np.int64)
        self._pace = sum(len(one.views) / one.memory for one in relations)  # conflicts a row

    def feed(self, block: Floats, rows: Ints) -> Trace:
        shape = len(self._relations), len(rows)
        status, value, bound = np.empty(shape, np.int8), np.empty(shape), np.empty(shape)
        if self._own.shape[2] != len(rows):
            self._own = np.empty((2, *shape))
        room = int(self._pace * len(rows)) + len(self._views) + 2
        if room > len(self._conflicts):
            self._conflicts = np.zeros((room, self._conflicts.shape[1]), dtype=np.int64)
        start = found = 0
        self._rows = rows[-1] if len(rows) else self._rows
        while start < len(rows):
            end = len(rows)
            if self._coarseness.coarse:
                end = self._coarseness.holds_until(block, start)
                self._tests.noise["floor"] = self._floors + self._coarseness.allowances()
            found = check_block(
                self._pipeline, self._store, self._tests, self._work, block, rows, start, end,
                status, value, bound, self._own, self._conflicts, found,
            )  # fmt: skip
            if found < 0:
                raise SolverError(f"the exact test's linear program failed at row {-1 - found}")
            start = end
        conflicts = self._explain(found) if found else {}
        if len(self._stuck):
            began = np.zeros((len(self._held), len(rows)), dtype=bool)
            count = check_stuck(self._stuck, self._held, block, status, value, bound, began)
            for index, place in np.argwhere(began).tolist() if count else ():
                relation, samples = (
                    int(self._stuck[index][key]) for key in ("relation", "samples")
                )
                row = int(rows[place])
                conflicts.setdefault(
                    (relation, row), Conflict((row - samples, row), (), "stuck output", "stuck")
                )
        return Trace(status, value, bound, conflicts)

    def errors(self) -> tuple[Floats, Floats]:
        return self._own[0], self._own[1]

    def expect_held_values(self) -> None:
        self._stuck, noise = self._stuck[:0], self._tests.noise
        rough = np.array([bool(view.roughness) for view in self._views])
        below_zero = np.minimum(2 * noise["usual"] - noise["bound"], -noise["usual"])
        noise["lowest"][rough] = np.minimum(noise["lowest"], below_zero)[rough]

    def notices(self) -> Iterator[Notice]:
        count, first = self._tests.strays.tolist()
        if count > 2 * self._modeless * self._rows:
            text = (
                f"no relation's condition (when) holds in {counted(count, 'row')}, first at row "
                f"{first}: the healthy logs {'hardly' if self._modeless else 'never'} showed that "
                "mode, so it was not checked"
            )
            yield Notice("mode", text, row=first)
        noise, highest = self._tests.noise, self._tests.allowances[:, HIGHEST]
        swamped = noise["rounding"] * highest > _SWAMPED * noise["bound"]
        if len(indices := np.unique(self._tests.plan["relation"][swamped & (noise["bound"] > 0)])):
            yield Notice(
                "rounding",
                f"the signals grew so large that rounding, not noise, set the bound of "
                f"{some([self._relations[index].name for index in indices.tolist()])}, which may "
                "hide a fault: subtract the operating point, or sample more slowly",
            )
        yield from self._coarseness.notices()

    def _explain(self, found: int) -> dict[tuple[int, int], Conflict]:
        conflicts: dict[tuple[int, int], Conflict] = {}
        for index, low, count, *tags in self._conflicts[:found].tolist():
            view, tags = self._views[index], tags[:count]
            sources = view.polytope.sources if view.polytope else ()
            places = {sources[-1 - tag] for tag in tags if tag < 0 and sources}
            change = "gone quiet" if low else "grown rough"
            conflict = Conflict(
                tuple(sorted({tag for tag in tags if tag >= 0})),
                tuple((self._logs[log], row) for log, row in sorted(filter(None, places))),
                f"{change}, {view.label}" if view.roughness else view.label,
                ("quiet" if low else "rough") if view.roughness else "",
            )
            conflicts.setdefault((int(self._tests.plan["relation"][index]), tags[0]), conflict)
        return conflicts

    def _memory(self) -> dict[str, np.ndarray]:
        arrays = {name: getattr(self._pipeline, name) for name in STATE}
        arrays |= {name: getattr(self._tests, name) for name in checking.STATE}
        return arrays | {"held": self._held, "steps": self._coarseness.steps}

    def state(self) -> dict[str, np.ndarray]:
        copies = {name: array.copy() for name, array in self._memory().items()}
        return copies | store_state(self._store)

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        room = self._pipeline.history.shape[1]
        state = {name: self._memory()[name].copy() for name in _SINCE_VERSION_2} | dict(state)
        limits = {"cursor": ((room - CHUNK) // 2, room), "streaks": COUNT, "steps": (0, 1)}
        restore_arrays(self._memory(), state, limits)
        restore_store(self._store, state)
        self._coarseness.refresh()
        self._tests.noise["floor"] = self._floors + self._coarseness.allowances()

    def carry_on(self, state: Mapping[str, np.ndarray]) -> None:
        """Its sets may have changed, so it starts again, as after a gap."""
        restore_arrays({"drifted": self._tests.drifted}, self._memory() | dict(state), {})
        self._tests.drifted[:, NOW] = 0.0

    def parameter_sets(self) -> Sequence[ParameterSets]:
        """Project each relation's first view on its first two parameters that the data bound."""
        found = []
        for number, relation in enumerate(self._relations):
            index = int(np.argmax(self._tests.plan["relation"] == number))
            view = self._views[index]
            shown = [
                place
                for place, name in enumerate(relation.parameters)
                if name not in view.unexcited and view.upper[place] > view.lower[place]
                and relation.terms[place] != "0"
            ][:2]  # fmt: skip
            if shown:
                names = tuple(relation.parameters[place] for place in shown)
                before, after = (outline(shape, shown) for shape in self._sets(index))
                outlines = {"calibrated": before, "after this log": after}
                found.append(ParameterSets(relation.name, names, outlines))
        return found

    def _sets(self, index: int) -> tuple[FeasibleSet, FeasibleSet] | tuple[Zonotope, Zonotope]:
        view, plan = self._views[index], self._tests.plan[index]
        if plan["test"] <= checking.DIRECT_POLYTOPE:
            after = present_region(self._store, index)
            return FeasibleSet(self._regions[index]), FeasibleSet(after)
        width = view.center.size
        numbers = self._tests.zonotopes[plan["offset"] :][: width * (plan["generators"] + 1)]
        present = Zonotope(numbers[:width], numbers[width:].reshape(width, -1))
        return Zonotope(view.center, view.columns()), present
