"""The terms that a search may choose from, and their values in one mode of the logs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from parity import Number, Signal
from setmem.suggestion.forward import CLEAR_GAIN, CURVE_GAIN, MAX_TERMS, Search
from setmem.suggestion.history import History, standardised
from setmem.suggestion.modes import Mode
from zonotopes.arrays import Bools, Floats, Ints

_MOST_SAMPLES, _FEWEST_SAMPLES, _MOST_CELLS = 20_000, 5_000, 1_500_000
_DELAYS_TRIED = 3
_FACTORS_TRIED = 5
_KNOTS = (0.1, 0.3, 0.5, 0.7, 0.9)  # as quantiles


class LaggedTerm(NamedTuple):
    """A signal some rows ago; with `root` its square root; its product with a `factor`; or how
    far it is above a `knot`, where a curve bends.
    """

    signal: int
    lag: int = 0
    factor: "LaggedTerm | None" = None
    root: bool = False
    knot: float | None = None

    @property
    def parts(self) -> tuple["LaggedTerm", ...]:
        """The lagged signals that it reads."""
        return LaggedTerm(self.signal, self.lag), *([self.factor] if self.factor else [])

    def text(self, names: Sequence[str]) -> str:
        """Spell it as a formula does."""
        first = str(Signal(names[self.signal], self.lag))
        if self.knot is not None:
            return f"max({first} {'-+'[self.knot < 0]} {Number(abs(self.knot))}, 0)"
        if self.factor is None:
            return f"sqrt(abs({first}))" if self.root else first
        second = self.factor.text(names)
        return f"{first}**2" if first == second else f"{first}*{second}"


class Explanation(NamedTuple):
    """Terms besides the constant, and the root mean square of the held-out error."""

    terms: tuple[LaggedTerm, ...]
    error: float


@dataclass(frozen=True)
class Scope:
    """Which signals are explained and which may explain, by what `delays`, and at what `order`.

    `inputs` are the drivers that were named as such.
    """

    targets: Sequence[int]
    drivers: Sequence[int]
    delays: range
    order: int
    inputs: Sequence[int] = ()


class TermPool:
    """Evenly spread samples of one mode, of signals averaged over `scale` rows."""

    def __init__(self, history: History, scope: Scope, mode: Mode, scale: int = 1) -> None:
        self._history, self._scope, self._scale = history, scope, scale
        signals = list(dict.fromkeys([*scope.targets, *scope.drivers]))
        most = min(max(_MOST_CELLS // len(signals), _FEWEST_SAMPLES), _MOST_SAMPLES)
        rows: Ints = np.flatnonzero(mode.rows)
        self._rows = rows[:: len(rows) // most + 1]
        if len(rows) > most and scale == 1:
            self._rows = np.union1d(self._rows, self._after_moves(rows, most // 10))
        own = [LaggedTerm(s, lag) for s in scope.targets for lag in range(min(scope.order, 2) + 1)]
        others = [LaggedTerm(s, lag) for s in scope.drivers for lag in scope.delays[:2]]
        self._terms = list(dict.fromkeys([*own, *others]))
        self._places = {term: place for place, term in enumerate(self._terms)}
        self._known_knots: dict[int, list[float]] = {}

    @cached_property
    def _search(self) -> Search:
        return Search(*self._sampled(self._terms))

    def shrink(self) -> None:
        """Free the sums of products of all terms, which only `fit` needs."""
        vars(self).pop("_search", None)

    def fit(self, target: int, kind: str) -> Explanation | None:
        """Choose the terms of an "envelope", a "static", a "dynamic" or a "slow" relation."""
        start = [self._places[LaggedTerm(target, 1)]] if kind == "slow" else []
        tried = [self._places[term] for term in self._candidates(target, kind)]
        choice = self._search.select(self._places[LaggedTerm(target)], tried, start)
        return choice and Explanation(
            tuple(self._terms[place] for place in choice.columns), choice.error
        )

    def driven(self, target: int, inputs: Sequence[int]) -> Explanation | None:
        """Explain a signal by named inputs alone, beginning with those that are known to act."""
        moving = [s for s in self._scope.inputs if np.ptp(self._history.values[s, self._rows])]
        terms = {s: LaggedTerm(s, self._scope.delays[0]) for s in moving if s != target}
        tried = [LaggedTerm(target), *terms.values()]
        start = [tried.index(terms[signal]) for signal in inputs if signal in terms]
        choice = Search(*self._sampled(tried)).select(0, range(1, len(tried)), start)
        if choice is None:
            return None
        fit = Explanation(tuple(tried[place] for place in choice.columns), choice.error)
        return self._bent(target, fit, list(terms.values()), curves=True, keep=True)

    def transfer(self, target: int) -> Explanation | None:
        """Explain a signal by its own past and by the named inputs, at any of their delays."""
        scope = self._scope
        inputs = [signal for signal in scope.inputs if signal != target]
        lags = range(scope.delays.start, scope.delays[-1] + scope.order)
        # A lag that gaps keep out of reach would take most of the rows with it.
        ages = self._history.ages[[target, *inputs]][:, self._rows].min(axis=0)
        reach = max(np.median(ages[ages > 0]) if ages.any() else 0, lags.start + 2)
        terms = [LaggedTerm(target, lag) for lag in range(scope.order + 1)]
        terms += [LaggedTerm(s, lag) for s in inputs for lag in lags if lag < reach]
        search, most = Search(*self._sampled(terms)), scope.order * (1 + len(inputs))
        late = [
            place
            for place, term in enumerate(terms)
            if term.signal != target and term.lag > scope.delays[-1]
        ]
        firsts = [place for place in range(1, len(terms)) if place not in late]
        choice = search.select(0, firsts, most=most)
        if choice is None:
            return None
        read = {terms[place] for place in choice.columns}
        later = [p for p in late if terms[p]._replace(lag=scope.delays[-1]) in read]
        choice = search.select(0, later, choice.columns, most=most) or choice
        return Explanation(tuple(terms[place] for place in choice.columns), choice.error)

    def refined(self, target: int, kind: str, fit: Explanation) -> Explanation:
        """Try longer delays, and then nonlinear terms; return `fit` unless they clearly pay."""
        own = [
            LaggedTerm(target, lag) for lag in range(1, self._scope.order + 1) if kind == "dynamic"
        ]
        if delayed := self._delayed(target):
            fit = self._better(target, fit, [*own, *delayed], CLEAR_GAIN)
        factors = [term for term in fit.terms if term.signal != target]
        if (
            len(self._scope.drivers) <= _FACTORS_TRIED + 1
        ):  # a product may matter where no factor does
            known = {target, *(term.signal for term in factors)}
            lags = self._scope.delays[: 1 + (kind == "dynamic")]
            factors += [
                LaggedTerm(s, lag) for s in self._scope.drivers for lag in lags if s not in known
            ]
        return self._bent(target, fit, factors, kind == "static", own=own[:1])

    def _bent(
        self,
        target: int,
        fit: Explanation,
        factors: Sequence[LaggedTerm],
        curves: bool,
        own: Sequence[LaggedTerm] = (),
        keep: bool = False,
    ) -> Explanation:
        """Try the products, squares and roots of some terms; and with `curves`, bends in each."""
        factors = [term for term in factors if term.signal not in self._history.levels]
        pairs = combinations_with_replacement(factors[: 2 * _FACTORS_TRIED], 2)
        bent = [min(pair)._replace(factor=max(pair)) for pair in pairs]
        positive = [t for t in (*factors, *own) if self._history.values[t.signal].min() >= 0]
        bent += [term._replace(root=True) for term in positive]
        if curves:
            bent += [t._replace(knot=k) for t in factors for k in self._knots(t.signal)]
        gain = CURVE_GAIN if curves else CLEAR_GAIN
        return self._better(target, fit, [*factors, *bent], gain, keep) if bent else fit

    def _knots(self, signal: int) -> list[float]:
        """Return round values at which a curve may bend, with enough rows on both sides."""
        if signal not in self._known_knots:
            values = self._history.values[signal, self._rows]
            digits = 2 - math.floor(math.log10(np.ptp(values) or 1.0))
            knots = {round(float(knot), digits) for knot in np.quantile(values, _KNOTS)}
            self._known_knots[signal] = sorted(
                k for k in knots if min(np.mean(values < k), np.mean(values > k)) >= 0.05
            )
        return self._known_knots[signal]

    def _after_moves(self, rows: Ints, count: int) -> Ints:
        """Return some of the rows just after the named inputs' largest moves, where delays show."""
        scope, found = self._scope, [rows[:0]]
        reach = scope.delays[-1] + scope.order
        for signal in scope.inputs:
            moves = np.abs(np.diff(self._history.values[signal], prepend=0.0))
            moves *= self._history.ages[signal] > 1
            largest = np.argsort(-moves)[: count // (len(scope.inputs) * reach) + 1]
            found.append((largest[moves[largest] > 0, None] + np.arange(reach)).ravel())
        return np.intersect1d(np.concatenate(found), rows)

    def _candidates(self, target: int, kind: str) -> list[LaggedTerm]:
        scope = self._scope
        lags = {"envelope": 0, "static": 1}.get(kind, 2)
        own = [LaggedTerm(target, lag) for lag in range(1, min(scope.order, 2) + 1) if lags == 2]
        return own + [
            LaggedTerm(s, g) for s in scope.drivers for g in scope.delays[:lags] if s != target
        ]

    def _better(
        self,
        target: int,
        fit: Explanation,
        extra: Sequence[LaggedTerm],
        gain: float,
        keep: bool = False,
    ) -> Explanation:
        """Search again with `extra` terms: from those of `fit`, and unless we `keep` them, anew."""
        terms = list(dict.fromkeys([LaggedTerm(target), *fit.terms, *extra]))
        search, given = Search(*self._sampled(terms)), range(1, len(fit.terms) + 1)
        gains = {p: CLEAR_GAIN for p, term in enumerate(terms) if term.factor or term.root}
        gains |= {p: CURVE_GAIN for p, term in enumerate(terms) if term.knot is not None}
        starts = {tuple(given)} if keep else {(), tuple(given)}
        choices = [
            search.select(0, range(1, len(terms)), start, gains, MAX_TERMS + 2) for start in starts
        ]
        costs = {one: one.error * 1.02 ** len(one.columns) for one in choices if one}
        best = min(costs, key=costs.__getitem__, default=None)
        if best is None or best.error >= (1 - gain) * fit.error:
            return fit
        return Explanation(tuple(terms[place] for place in best.columns), best.error)

    def _delayed(self, target: int) -> list[LaggedTerm]:
        """Return the delayed signals whose moves best foretell the target's, and near lags."""
        delays, drivers = self._scope.delays, self._scope.drivers
        if len(delays) <= 2 or not drivers:
            return []
        echoes, peaks = (one[self._scope.targets.index(target)] for one in self._echoes)
        echoes = echoes * [signal != target for signal in drivers]
        return [
            LaggedTerm(drivers[index], lag)
            for index in np.argsort(-echoes)[:_DELAYS_TRIED].tolist()
            if echoes[index] > 4.5 / np.sqrt(len(self._rows))  # more than chance
            and (peak := int(peaks[index])) > 0
            for lag in delays[max(peak - 2, 0) : peak + 2]
        ]

    @cached_property
    def _echoes(self) -> tuple[Floats, Ints]:
        """By target and driver: the strongest correlation of their steps, and at which delay."""
        values, scope = self._history.values, self._scope

        def steps(signals: Sequence[int], lag: int) -> Floats:
            rows, ages = np.maximum(self._rows - lag, 1), self._history.ages
            moves = np.array(
                [(values[s][rows] - values[s][rows - 1]) * (ages[s][rows] > 1) for s in signals]
            )
            return standardised(moves)[0].astype(np.float32)

        targets = steps(scope.targets, 0)
        best = np.zeros((len(scope.targets), len(scope.drivers)))
        peaks = np.zeros(best.shape, dtype=np.int64)
        for index, lag in enumerate(scope.delays):
            echoes = np.abs(targets @ steps(scope.drivers, lag).T) / len(self._rows)
            peaks[echoes > best] = index
            np.maximum(best, echoes, out=best)
        return best, peaks

    def _sampled(self, terms: Sequence[LaggedTerm]) -> tuple[Floats, Bools]:
        """Return the terms' values at the sampled rows, and where a gap is within their reach."""
        values = np.empty((len(terms), len(self._rows)))
        missing = np.zeros(values.shape, dtype=bool)
        means: dict[LaggedTerm, Floats] = {}
        for index, term in enumerate(terms):
            for part in term.parts:
                if part not in means:
                    means[part] = self._mean(part)
                reach = (part.lag + 1) * self._scale - 1
                missing[index] |= self._history.ages[part.signal][self._rows] <= reach
            first = means[term.parts[0]]
            if term.factor:
                first = first.clip(-1e150, 1e150) * means[term.factor].clip(-1e150, 1e150)
            if term.knot is not None:
                first = np.maximum(first - term.knot, 0.0)
            values[index] = np.sqrt(np.abs(first)) if term.root else first
        if (machines := self._history.machines) is not None:  # each gets a constant of its own
            owners = machines[np.searchsorted(self._history.starts, self._rows, "right") - 1]
            counts = np.maximum(np.bincount(owners), 1)
            for own in values:
                own -= (np.bincount(owners, own - own[0]) / counts)[owners]
        return values, missing

    def _mean(self, term: LaggedTerm) -> Floats:
        values, ends = self._history.values[term.signal], self._rows - term.lag * self._scale
        window = [values.take(ends - back, mode="clip") for back in range(self._scale)]
        return np.asarray(np.mean(window, axis=0)) if self._scale > 1 else window[0]
