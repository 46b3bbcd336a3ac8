"""How well a fault explains a log by least squares, which ranks faults and proves nothing."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from setmem.diagnosis.bands import Band, CompensatedEquation
from setmem.diagnosis.case import Case
from setmem.diagnosis.cells import Space
from setmem.diagnosis.effects import effect_of
from setmem.diagnosis.equations import Claim, Equation
from setmem.diagnosis.forms import Suspect
from setmem.diagnosis.trial import Trial
from zonotopes.arrays import Bools, Floats

_DEVIATIONS = 4  # a bound is taken to be this many standard deviations of its error
_UNCHECKED = 1.5  # what a sample costs that a fault hides, in healthy ones
_STEPS = 5  # from the first alarm to the furthest onset

# What a form must explain beyond an offset to come before it, in squared standard deviations.
_HANDICAPS = {"gain": 6, "drift": 6, "actuator_gain": 6, "coefficient": 12}


class FaultEstimate(NamedTuple):
    """Single sizes, onsets and ends, and the sum of squares that they remove.

    The sum is scaled so that each independent healthy sample adds about 1.
    """

    gain: float
    sizes: Floats
    times: Floats


class _Logged(NamedTuple):
    """A claim on the log as it is: its sum of squares, its samples, and what a healthy one adds."""

    squares: float
    checked: Bools
    usual: float


class Fitter:
    """Fits faults to one case."""

    def __init__(self, case: Case) -> None:
        self._case = case
        self._logged: dict[str, dict[tuple, _Logged]] = {}

    def glance(
        self, space: Space, cell: Floats, start: FaultEstimate | None = None
    ) -> FaultEstimate:
        """Fit the sizes of a cell, for faults that end as late as it allows.

        They begin as in `start`, or else as near to the first alarm as they can.
        """
        limits, times = cell[: space.count], cell[space.count :, 1].copy()
        onsets = self._case.anchor if start is None else start.times[::2]
        times[::2] = np.clip(onsets, *cell[space.count :: 2].T)
        return self._at(
            space, np.clip(0.0 if start is None else start.sizes, *limits.T), times, limits
        )

    def improved(
        self, space: Space, cell: Floats, best: FaultEstimate, until: float
    ) -> FaultEstimate:
        """Look for better onsets in a cell, as long as the case's work is below `until`."""
        anchor, limits = self._case.anchor, cell[: space.count]

        def attempt(row: int, onset: float) -> None:
            nonlocal best
            times = best.times.copy()
            times[row] = np.clip(onset, *cell[space.count + row])
            if (key := tuple(times)) not in tried and self._case.work < until:
                tried.add(key)
                best = max(
                    best, self._at(space, best.sizes, times, limits), key=lambda fit: fit.gain
                )

        tried = {tuple(best.times)}
        for row in range(0, len(best.times), 2):
            for end in cell[space.count + row]:
                for step in np.geomspace(1, max(abs(end - anchor), 1), _STEPS).round():
                    attempt(row, anchor + np.sign(end - anchor) * step)
            step = abs(anchor - best.times[row]) // 2
            while step >= max(abs(anchor - best.times[row]) / 20, 1) or (step and space.count > 1):
                for onset in best.times[row] + np.array([-step, step]):
                    attempt(row, onset)
                step //= 2
        return self._at(space, best.sizes, best.times, limits)

    def squares(self, names: Iterable[str]) -> tuple[float, float]:
        """Return the sum of squares of these equations as logged, and what it is when healthy."""
        equations = [self._case.equations[name] for name in sorted(names)]
        every = [one for equation in equations for one in self._as_logged(equation).values()]
        healthy = sum(one.usual * np.count_nonzero(one.checked) for one in every)
        return sum(one.squares for one in every), float(healthy)

    def _at(self, space: Space, sizes: Floats, times: Floats, limits: Floats) -> FaultEstimate:
        """Take one Gauss-Newton step in the sizes."""
        count, step, stuck = space.count, 1e-4 * space.units, list(space.holds)
        ranges = np.column_stack([sizes - step, sizes + step])
        ranges[stuck] = limits[stuck]
        cell = space.tidy(np.vstack([ranges, np.column_stack([times, times])]))
        if cell is None:
            return FaultEstimate(-np.inf, sizes, times)
        effect, trial = effect_of(self._case.window, space.parts, cell), Trial(space)
        products, gain = np.zeros((len(trial.equations), count + 1, count + 1)), 0.0
        for equation, own in zip(trial.equations, products, strict=True):
            logged, seen = self._as_logged(equation), dict[tuple, Bools]()
            for band in trial.bands(equation, effect, roughly=True):
                seen[_key(band.claim)] = band.checked | seen.get(_key(band.claim), False)
                own += _products(band, count, equation)
            for key, (squares, checked, usual) in logged.items():
                hidden = np.count_nonzero(checked & ~seen.get(key, np.False_))
                gain += squares - _UNCHECKED * usual * hidden
        whole = np.nan_to_num(products.sum(axis=0))
        scale = np.sqrt(np.abs(np.diag(whole)[1:])).clip(1e-150)
        curvature = whole[1:, 1:] / np.outer(scale, scale) + 1e-9 * np.eye(count)
        move = -np.linalg.lstsq(curvature, whole[0, 1:] / scale)[0] / scale
        found = np.clip(sizes + move * step, *limits.T)
        found[stuck] = cell[stuck, 0]
        at = np.r_[1.0, np.where(scale > 1e-100, (found - sizes) / step, 0.0)]
        left = products @ at @ at
        for index, (suspect, column, fault) in enumerate(space.parts):
            if suspect.form == "gain":  # shrinking an output shrinks its errors, which is no merit
                factor = np.mean(np.where(effect.spans[fault].certain, (1 + found[index]) ** -2, 1))
                left[[column in one.names[-1] for one in trial.equations]] *= factor
        return FaultEstimate(float(np.nan_to_num(gain - left.sum(), nan=-np.inf)), found, times)

    def _as_logged(self, equation: Equation) -> dict[tuple, _Logged]:
        if equation.name not in self._logged:
            nothing = effect_of(self._case.window, [], np.zeros((0, 2)))
            claims = [claim for claim in equation.claims if not claim.roughness]
            found = self._logged[equation.name] = {}
            for band in CompensatedEquation(self._case, equation, nothing).bands(claims):
                before = band.checked & (np.arange(len(band.error)) < self._case.anchor)
                typical = _products(band._replace(checked=before), 0, equation).item()
                typical /= max(int(before.sum()), 1)
                usual = max(typical, _weight(band.claim, equation))
                found[_key(band.claim)] = _Logged(
                    _products(band, 0, equation).item(), band.checked, usual
                )
        return self._logged[equation.name]


def handicap(suspect: Suspect) -> float:
    """Return what is taken off a fault's fit, so that the plainer form wins a near tie."""
    return _HANDICAPS.get(str(suspect.form), 0) * (2 if suspect.under_way else 1)


def _key(claim: Claim) -> tuple:
    return claim.scale, claim.pole, claim.factor


def _weight(claim: Claim, equation: Equation) -> float:
    """Return the share of an independent sample that each of a claim's samples is."""
    return (1 - claim.pole) / (1 + claim.pole) / claim.scale / len(equation.claims)


def _products(band: Band, count: int, equation: Equation) -> Floats:
    """Return the inner products of the error and its slopes, less what the models can absorb."""
    rows = np.concatenate([[band.error], band.sizes[:count], band.models])
    rows *= band.checked * _DEVIATIONS / (band.bound + 1e-100)
    whole, own = rows @ rows.T * _weight(band.claim, equation), count + 1
    if len(whole) == own or not np.isfinite(whole).all():
        return whole[:own, :own]
    models, mixed = whole[own:, own:], whole[own:, :own]
    models.flat[:: len(models) + 1] += 3 + 1e-12 * models.trace()  # z has a variance of a third
    return whole[:own, :own] - mixed.T @ np.linalg.solve(models, mixed)
