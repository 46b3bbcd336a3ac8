"""From an equation and the effect of a cell to linear inequalities, one pair a claim and sample."""

from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from itertools import groupby
from typing import NamedTuple

import numpy as np

from parity import Expression, Signal, signal_names
from parity.affine import Affine, Value, add, centred, enclose, multiply
from setmem.diagnosis.allowances import allowances
from setmem.diagnosis.case import Case, in_mode
from setmem.diagnosis.effects import Effect
from setmem.diagnosis.equations import Claim, Equation, Models
from setmem.diagnosis.filtering import filtered, magnitudes, spread
from setmem.series.smoothing import averaged, lowpassed, root_mean_squares, streaks
from zonotopes.arrays import Bools, Floats, Ints

_VAGUE = 30  # bounds: past that, a filter learns more from starting again than from the sample
_HUGE = 1e100


class Band(NamedTuple):
    """``|error + t @ sizes - z @ models - w @ products| <= bound + doubt`` wherever `checked`.

    t holds the unknowns of the effect, z those of the claim's models, and w each product of the
    two; all are from -1 to 1. `bend` is the doubt that a narrower range of sizes would remove, and
    `ages` counts the samples since the filters started.
    """

    claim: Claim
    error: Floats
    sizes: Floats
    models: Floats
    products: Floats
    bound: Floats
    doubt: Floats
    bend: Floats
    checked: Bools
    ages: Ints

    def spread(self) -> Floats:
        """Return the most by which the choice of a model can move the error."""
        found = np.abs(self.models).sum(axis=0)
        return found + np.abs(self.products).sum(axis=0) if len(self.products) else found


class _Sides(NamedTuple):
    """An equation's sides at one scale, with a fault undone.

    `values` holds the centre of each side, and then the slopes of those that `moved`, side by side.
    The error is within `radius` of what they give, and the noise follows `weight`.
    """

    values: Floats
    moved: tuple[int, ...]
    radius: Floats
    bend: Floats
    weight: Floats | None


class CompensatedEquation:
    """One equation, on signals from which the effect of some faults has been taken out.

    The faults numbered in `unstated` disturb it in other ways, so it says nothing where they act.
    """

    def __init__(self, case: Case, equation: Equation, effect: Effect) -> None:
        self.case, self.equation, self.effect = case, equation, effect
        own = [i for i, one in enumerate(effect.parts) if equation.name in one.suspect.equations]
        columns = {effect.parts[i].subject: effect.columns[i] for i in own if i in effect.columns}
        self.read: Callable[[Signal], Value] = case.window.reader(columns)
        self.touched = case.window.downstream(list(columns))
        self._own, self._values = own, dict[Expression, Value]()
        self.unstated = [
            part.fault
            for index, part in enumerate(effect.parts)
            if index not in own and equation.name in part.suspect.signature
        ]

    def bands(
        self, claims: Sequence[Claim], where: Bools | None = None, roughly: bool = False
    ) -> Iterator[Band]:
        """Yield the band of each claim, on the samples `where` if those are given.

        Stretched lags have other coefficients, of which a change says nothing; but `roughly` takes
        them to change alike.
        """
        for scale, group in groupby(claims, lambda claim: claim.scale):
            own = list(group)
            largest = np.maximum.reduce([claim.models.largest for claim in own])
            sides, known = self._sides(scale, largest, roughly)
            known = known if where is None else known & where
            vague, smoothed = self._vague(sides, own), {}
            self.case.charge(1)
            for claim in own:
                restarts = vague is not None and self.equation.remembers(claim)
                if restarts not in smoothed:
                    ages = streaks(known & ~vague if restarts and vague is not None else known)
                    smoothed[restarts] = self._smoothed(sides, ages, scale), ages
                self.case.charge(1)
                yield self._band(claim, *smoothed[restarts])

    def _value(self, expression: Expression) -> Value:
        if self.touched.isdisjoint(signal_names(expression)):
            return self.case.value(expression)
        if expression not in self._values:
            self._values[expression] = enclose(expression, self.read)
        return self._values[expression]

    def _sides(self, scale: int, largest: Floats, roughly: bool) -> tuple[_Sides, Bools]:
        """Return the sides, and the samples at which the equation must hold."""
        equation, effect, window = self.equation, self.effect, self.case.window
        sides, values, known = self.case.logged(equation, scale)
        found: dict[int, Value] = {
            place: enclose(side, self.read)
            for place, (side, names) in enumerate(zip(sides, equation.names, strict=True))
            if not self.touched.isdisjoint(names)
        }
        unstated, radius = list(self.unstated), np.zeros(len(window))
        for index in (index for index in self._own if index in effect.changes):
            suspect, _, fault = effect.parts[index]
            if scale > 1 and equation.order and not roughly:
                unstated.append(fault)
                continue
            for place in suspect.terms[equation.name]:
                term, change = found.get(place, values[place]), effect.changes[index]
                found[place] = multiply(term, add(change, np.array(1.0)))
        for fault in unstated:
            known = known & (streaks(~effect.spans[fault].possible) > equation.reach(scale) + 1)
        if equation.when is not None and self.touched:
            middle, width = centred(self._value(equation.when))
            known = known & in_mode(equation, scale, np.abs(middle) > width)

        moved = {place: side for place, side in found.items() if isinstance(side, Affine)}
        values = np.concatenate([values, *(side.rows[1:-1] for side in moved.values())])
        for place, side in found.items():
            values[place] = side.center if isinstance(side, Affine) else side
        for place, side in moved.items():
            radius += (largest[place] if place < len(largest) else 1.0) * side.radius
        weight = None
        if (follows := equation.follows) is not None:
            weight = np.abs(self.case.value(follows))
            if not equation.widens:
                weight = np.maximum(_magnitude(self._value(follows)), weight)
            known = known & (weight < _HUGE)
        bend = radius
        for index in self._own:
            given = np.append(largest, 1.0), 1.0 if weight is None else weight, self.read
            for least, most in allowances(self.case, equation, effect, index, *given):
                radius, bend = radius + most, bend + (most - least)
        if equation.drift is not None:
            sizes = [_magnitude(found.get(place, values[place])) for place in range(len(largest))]
            since = np.abs(window.elapsed - window.elapsed[self.case.anchor])
            radius = radius + since * (equation.drift @ sizes)
        if found:
            known = known & (np.abs(values.sum(axis=0)) + radius < _HUGE)
        return _Sides(values, tuple(moved), radius, bend, weight), known

    def _vague(self, sides: _Sides, claims: Sequence[Claim]) -> Bools | None:
        """Return the samples that the doubt in an onset or an end makes all but unknown, if any."""
        if (settled := self.effect.settled) is None:
            return None
        bound = max(claim.bound for claim in claims) * (1 if sides.weight is None else sides.weight)
        vague = sides.radius > _VAGUE * (bound + claims[0].floor)
        vague &= settled <= self.equation.reach(claims[0].scale)
        return vague if vague.any() else None

    def _smoothed(self, sides: _Sides, ages: Ints, scale: int) -> _Sides:
        gaps = np.flatnonzero(ages == 0)
        stack = np.concatenate([sides.values, [sides.radius]])
        stack[:, gaps] = 0.0
        if prefilter := self.equation.prefilter:
            stack[:-1] = filtered(stack[:-1], ages, prefilter)
            stack[-1] = spread(stack[-1], ages, prefilter)
        if (weight := sides.weight) is not None:
            weight = averaged(np.where(ages, weight, 0.0), ages, scale)
        stack, gain = (
            averaged(stack, ages, scale),
            magnitudes(prefilter)[0].sum() if prefilter else 1,
        )
        return _Sides(stack[:-1], sides.moved, np.abs(stack[-1]), gain * sides.bend, weight)

    def _band(self, claim: Claim, sides: _Sides, ages: Ints) -> Band:
        pole, (values, moved, radius, bend, weight) = 0.0 if claim.roughness else claim.pole, sides
        matrix, parts = _mixing(claim.models, moved, self.effect.unknowns)
        rows = np.empty((len(matrix) + 1, len(ages)))
        np.matmul(matrix, values, out=rows[:-1])
        rows[-1] = radius
        if claim.factor is not None:
            middle, width = centred(self._value(claim.factor))
            ages = streaks((ages > 0) & (np.abs(middle) + width < _HUGE))
            middle, width = np.where(ages, [middle, width], 0.0)
            largest, rows = np.abs(rows).sum(axis=0), rows * middle
            rows[-1] = np.abs(rows[-1]) + largest * width
            sizes = (np.abs(middle) + width) * (1.0 if weight is None else weight)
            weight = root_mean_squares(sizes, ages, pole)
        elif weight is not None:
            weight = np.maximum(lowpassed(weight, ages, pole), self.equation.widens)
        bound = np.full(len(ages), claim.bound) if weight is None else claim.bound * weight
        if claim.excess:
            bound += claim.excess * claim.fading ** np.maximum(ages - claim.warmup - 1, 0)
        bound += claim.floor
        before, rows = rows, lowpassed(rows, ages, pole)
        doubt, (t, z, w) = rows[-1], (rows[part] for part in parts)
        if pole and (count := claim.models.varying):  # what varies need not cancel in the filter
            own = [np.vstack([x[parts[1]][:count], x[parts[2]]]) for x in (before, rows)]
            whole, left = (np.abs(x).sum(axis=0) for x in own)
            doubt = doubt + np.maximum(lowpassed(whole, ages, pole) - left, 0.0)
        return Band(claim, rows[0], t, z, w, bound, doubt, bend, ages > claim.warmup, ages)


def _magnitude(value: Value) -> Floats:
    middle, width = centred(value)
    return np.abs(middle) + width


@lru_cache(maxsize=1024)
def _mixing(models: Models, moved: tuple[int, ...], unknowns: int) -> tuple[Floats, list[slice]]:
    """Return the matrix that takes the values of sides to a band's error and its slopes.

    Also returns the rows of the slopes in t, z and w.
    """
    weights, unit = np.append(-models.center, 1.0), np.eye(unknowns)
    generators = np.pad(models.generators, [(0, 1), (0, 0)]).T
    products = generators[:, moved]
    slopes = np.kron(np.vstack([weights[None, moved], products[products.any(axis=1)]]), unit)
    t, z = slice(1, 1 + unknowns), slice(1 + unknowns, 1 + unknowns + len(generators))
    matrix = np.zeros((1 + len(generators) + len(slopes), len(weights) + slopes.shape[1]))
    matrix[0, : len(weights)], matrix[z, : len(weights)] = weights, generators
    matrix[t, len(weights) :], matrix[z.stop :, len(weights) :] = np.split(slopes, [unknowns])
    return matrix, [t, z, slice(z.stop, len(matrix))]
