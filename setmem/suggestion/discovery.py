"""Finding the envelope and the static, dynamic and slow relations of every signal."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from parity import Signal, parse_formula
from parity.expressions import max_lag
from setmem.series.smoothing import streaks
from setmem.suggestion.history import FEWEST_ROWS, History
from setmem.suggestion.modes import Mode, Switch, find_switches, known_modes
from setmem.suggestion.roles import is_state
from setmem.suggestion.terms import Explanation, LaggedTerm, Scope, TermPool

KINDS = ("envelope", "static", "dynamic")
SLOW_SCALE, SLOW_SCALES = 16, (8, 16, 32)  # a slow relation is chosen at one, and checked at all
MODE_GAIN = 0.2
"""A relation is split by a switch if that lowers its held-out error by this share."""

_SLOW_WINDOWS = 50
_SENSOR = 0.05  # the share of rows at which a signal moves, if a long hold is to be an alarm

Fits = dict[tuple[int, str, Mode], Explanation | None]


@dataclass(frozen=True)
class FoundRelation:
    """One relation that was found.

    Attributes
    ----------
    output
        The signal that it explains.
    kind
        "envelope", "driven", "cycle", "static", "dynamic", "slow", "constant", "copy" or "modes".
    formula
        The relation as a model file spells it.
    when, settle
        Its mode, if it has one, and the rows left unchecked as that begins.
    error
        The root mean square of its held-out error.
    label
        The word for its mode.
    stuck
        Whether its output is to be watched for freezing; None where that does not apply.
    scales
        The time scales of a slow relation, or the length of a cycle.
    plain
        Whether it is checked row by row only, with no smoothing.
    """

    output: str
    kind: str
    formula: str
    when: str | None = None
    settle: int = 0
    error: float = 0.0
    label: str = ""
    stuck: bool | None = None
    scales: tuple[int, ...] = ()
    plain: bool = False

    def has_lags(self) -> bool:
        """Tell whether its formula reads an earlier row."""
        return any(map(max_lag, parse_formula(self.formula).terms))


class Discovery:
    """The search over one history. `steps` is how often `run` will call its `advance`."""

    def __init__(self, history: History, scope: Scope) -> None:
        self._history, self._scope = history, scope
        signals = list(dict.fromkeys([*scope.targets, *scope.drivers]))
        self._switches = find_switches(history, signals, scope.inputs)
        everywhere = Mode(None, "", 0, history.ages[signals].max(axis=0) > 0)
        self._splits = [(everywhere,), *(switch.modes for switch in self._switches)]
        self.warnings: list[str] = []
        self.transfers: dict[int, Explanation] = {}
        self._acting: dict[int, list[int]] = {}
        self.steps = 2 * len(scope.targets) * sum(map(len, self._splits))

    def run(self, advance: Callable[[float], None]) -> list[FoundRelation]:
        """Return the relations of every target, and those that hold switches to known values."""
        fits: Fits = {}
        for mode in (mode for split in self._splits for mode in split):
            pool = TermPool(self._history, self._scope, mode)
            for target in self._scope.targets:
                fits |= {(target, kind, mode): pool.fit(target, kind) for kind in KINDS}
                advance(1)
            if mode.when is None:
                self._transfers(pool, fits, mode)
            pool.shrink()
        chosen = {
            (target, kind): self._best_split(target, kind, fits)
            for target in self._scope.targets
            for kind in KINDS
        }
        found: list[FoundRelation] = []
        for index, split in enumerate(self._splits):
            wanted = [key for key, best in chosen.items() if best == index]
            for mode in split:
                own = {key: fit for key in wanted if (fit := fits[*key, mode])}
                for relation in self._relations(mode, own):
                    found.append(relation)
                    advance(int(relation.kind in ("envelope", "driven")))
                advance(len(self._scope.targets) - sum(kind == "envelope" for _, kind in own))
        used = [switch for i, switch in enumerate(self._switches, 1) if i in chosen.values()]
        self.warnings = [
            f"the healthy logs hold too little of {when} for relations of its own, so some "
            "signals go unchecked there"
            for switch in used
            for when in switch.rare
        ]
        return self._watching_holds(found) + list(self._cycles()) + self._guards(used)

    def _transfers(self, pool: TermPool, fits: Fits, mode: Mode) -> None:
        """Find which of the named inputs act on each target, and after what delay."""
        inputs = self._scope.inputs
        for target in (
            self._scope.targets if inputs or set(self._scope.drivers) <= set(inputs) else ()
        ):
            if fit := pool.transfer(target):
                self.transfers[target] = fit
            found = filter(None, (fit, fits[target, "static", mode]))
            read = {term.signal for one in found for term in one.terms}
            self._acting[target] = [s for s in inputs if s in read and s != target]

    def _best_split(self, target: int, kind: str, fits: Fits) -> int:
        """Return the split whose modes leave the least error, in the geometric mean over rows."""
        whole = fits[target, kind, self._splits[0][0]]
        if (
            whole is None
            or not whole.error
            or target in {*self._history.levels, *self._history.set_points}
        ):
            return 0
        scores = [np.log(1 - MODE_GAIN)]
        for switch in self._switches:
            own = [fits[target, kind, mode] for mode in switch.modes]
            if None in own:
                scores.append(np.inf)
                continue
            ratios = [max(fit.error / whole.error, 0.01) for fit in own if fit]
            sizes = [np.count_nonzero(mode.rows) for mode in switch.modes]
            scores.append(np.average(np.log(ratios), weights=sizes))
        return int(np.argmin(scores))

    def _relations(
        self, mode: Mode, fits: dict[tuple[int, str], Explanation]
    ) -> Iterator[FoundRelation]:
        if not fits:
            return
        pool, long_stays = TermPool(self._history, self._scope, mode), _long_stays(mode)
        slow_pool = None
        if np.count_nonzero(long_stays.rows) >= 2 * _SLOW_WINDOWS * SLOW_SCALE:
            slow_pool = TermPool(self._history, self._scope, long_stays, SLOW_SCALE)
        seen = set()
        for (target, kind), fit in fits.items():
            if kind == "envelope":
                acting = self._acting.get(target, ())
                driven = pool.driven(target, acting) if acting and fit.error else None
                if driven and self._supported(target, driven, mode):
                    fit, kind = driven, "driven"
                seen.add((target, frozenset(fit.terms)))
                yield self._found(target, kind, fit, mode)
                continue
            if not fit.error or target in self._history.set_points:
                continue
            if kind == "dynamic" and target in self._history.levels:
                continue  # a switch jumps, and its past foretells nothing
            tried = (
                [fit] if target in self._history.levels else [pool.refined(target, kind, fit), fit]
            )
            best = next((one for one in tried if self._supported(target, one, mode)), None)
            if best is None or (target, frozenset(best.terms)) in seen:
                continue
            lagless = not any(part.lag for term in best.terms for part in term.parts)
            if kind == "dynamic" and lagless and (target, "static") in fits:
                continue  # the static relation says the same, and may bend
            seen.add((target, frozenset(best.terms)))
            yield self._found(target, kind, best, mode)
            # On a slow plant an input hardly shows in one step, though it does in sixteen.
            if slow_pool and LaggedTerm(target, 1) in best.terms:
                slow = slow_pool.fit(target, "slow")
                adds = slow and _signals(target, slow) - _signals(target, best)
                if slow and adds:
                    scales = tuple(s for s in SLOW_SCALES if self._supported(target, slow, mode, s))
                    if SLOW_SCALE in scales:
                        yield replace(self._found(target, "slow", slow, mode), scales=scales)

    def _cycles(self) -> Iterator[FoundRelation]:
        """Hold each cyclic signal to its mean over a cycle, which may pass through many modes."""
        for target in self._scope.targets:
            if target not in self._history.levels and (cycle := self._history.cycle(target)):
                name = self._history.names[target]
                yield FoundRelation(name, "cycle", f"{Signal(name)} ~ 1", scales=(cycle,))

    def _supported(self, target: int, fit: Explanation, mode: Mode, scale: int = 1) -> bool:
        """Tell whether a relation has terms, and enough rows without a gap within its reach."""
        if not fit.terms:
            return False
        reach = (max(part.lag for term in fit.terms for part in term.parts) + 1) * scale - 1
        inside = streaks(mode.rows) > reach if scale > 1 else mode.rows
        rows = self._history.usable(_signals(target, fit), reach, inside)
        fewest = _SLOW_WINDOWS * scale if scale > 1 else FEWEST_ROWS
        return rows >= max(fewest, 0.3 * self._history.usable([target], 0, mode.rows))

    def _found(self, target: int, kind: str, fit: Explanation, mode: Mode) -> FoundRelation:
        names = self._history.names
        ordered = sorted(
            fit.terms, key=lambda t: (t.signal != target, t.signal, t.lag, t.text(names))
        )
        terms = " + ".join([*(term.text(names) for term in ordered), "1"])
        formula, plain = f"{Signal(names[target])} ~ {terms}", target in self._history.set_points
        return FoundRelation(
            names[target], kind, formula, mode.when, mode.settle, fit.error, mode.label, plain=plain
        )

    def _watching_holds(self, found: Sequence[FoundRelation]) -> list[FoundRelation]:
        """Have one kind of relation watch each sensor for freezing: a static one, if there is one.

        Its other signals can tell whether a rest at the end of the range is real.
        """
        history = self._history
        watchers: dict[str, str] = {}
        for kind in ("envelope", "dynamic", "driven", "static"):
            watchers |= {one.output: kind for one in found if one.kind == kind}
        for signal in self._scope.targets:
            if signal in history.levels or history.activity(signal) < _SENSOR:
                watchers.pop(history.names[signal], None)
        return [replace(one, stuck=watchers.get(one.output) == one.kind) for one in found]

    def _guards(self, used: Sequence[Switch]) -> list[FoundRelation]:
        """Hold switches that count their states from 0 or 1 to the states that were seen."""
        history, in_use = self._history, [switch.signal for switch in used]
        states = [
            signal
            for signal, levels in history.levels.items()
            if levels[0] in (0, 1) and levels[-1] <= len(levels) + 1 and is_state(levels)
            if signal in in_use or signal in history.set_points.intersection(self._scope.targets)
        ]
        alone = [known_modes(history, [s])[0] for s in states if s not in in_use]
        in_use = [signal for signal in states if signal in in_use]
        return [
            FoundRelation(
                "_".join(history.names[s] for s in own), "modes", f"not ({condition}) ~ 0"
            )
            for own, condition in (*known_modes(history, in_use), *alone)
        ]


def _long_stays(mode: Mode) -> Mode:
    """Return the part of a mode in which the windows of a slow relation lie wholly."""
    return Mode(mode.when, mode.label, mode.settle, streaks(mode.rows) > 3 * SLOW_SCALE)


def _signals(target: int, fit: Explanation) -> set[int]:
    return {target, *(part.signal for term in fit.terms for part in term.parts)}
