"""Widening estimated bounds for a log that was saved with fewer digits than the healthy ones."""

from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np

from parity import Expression, Number, Signal, linear_form
from parity.expressions import Operation, has_condition, lagged_signals, substitute
from parity.stack_machine import evaluate_all
from setmem.detectors.relations.stored.relation import CalibratedRelation, CalibratedView
from setmem.detectors.relations.stored.views import Reading
from setmem.notices import Notice
from setmem.series.resolution import first_finer, resolution
from zonotopes.arrays import Floats

_NOTABLE = 0.1  # of a bound
_RESTING = 0.1  # of the rows


def coarsest_steps(values: Floats) -> tuple[float, float]:
    """Return a healthy signal's resolution, and the coarsest that a checked log is believed in.

    A signal that rests at a round value looks coarse too, and must not blind its relations. So
    one that often stands at an end of its range, as a valve does, is believed in a digit less.
    """
    low, high = np.fmin.reduce(values), np.fmax.reduce(values)
    rests = np.mean((values == low) | (values == high)) > _RESTING
    coarsest = min(max((high - low) / (40 if rests else 4), max(abs(low), abs(high)) / 100), 1.0)
    return resolution(values), resolution(np.zeros(0), coarsest)


def side_slopes(reading: Reading, healthy: Callable[[], Floats]) -> Floats:
    """Return, by side and signal, the most that a unit of the signal moves the side.

    `healthy` gives the values of `reading.read`. Conditions are taken to be flat.
    """
    slopes = np.zeros((len(reading.sides), len(reading.read)))
    for row, side in zip(slopes, reading.sides, strict=True):
        form = linear_form(side)
        for signal in set() if has_condition(side) else set(lagged_signals(side)):
            size = (
                _steepest(side, signal, reading.read, healthy()) if form is None else form[signal]
            )
            row[reading.read.index(signal.name)] += abs(size)
    return slopes


def _steepest(side: Expression, signal: Signal, names: Sequence[str], block: Floats) -> float:
    values = block[names.index(signal.name)]
    step = 0.01 * float(np.fmax.reduce(values) - np.fmin.reduce(values)) or 1e-9
    moved = substitute(side, lambda x: Operation("+", x, Number(step)) if x == signal else x)
    rise = np.abs(evaluate_all([Operation("-", moved, side)], names, block)[0])
    return float(rise[np.isfinite(rise)].max(initial=0.0)) / step


def with_slopes(view: CalibratedView, reading: Reading, sides: Floats) -> CalibratedView:
    """Return the view with the slopes of its error, from those of `side_slopes`."""
    coefficients = np.abs(np.r_[view.center.ravel(), 1.0])
    gain = reading.prefilter.filter().gain() if reading.prefilter else 1.0
    if view.correlate:  # its bound follows the size of the factor
        gain *= view.largest_bound / max(view.bound, 1e-300)
    slopes = np.minimum(gain * coefficients @ sides, 1e300).tolist()
    return view.model_copy(update={"slopes": dict(zip(reading.read, slopes, strict=True))})


class Coarseness:
    """Follows the resolution of a log's signals, from the rows so far.

    `steps` starts at the coarsest that is believed, and shrinks. It is 0 once it is no coarser than
    in the healthy logs, whose rounding the bounds already hold.
    """

    def __init__(
        self,
        relations: Sequence[CalibratedRelation],
        signals: Sequence[str],
        resolutions: Mapping[str, tuple[float, float]],
    ) -> None:
        self._signals = signals
        known = [resolutions.get(name, (0.0, 0.0)) for name in signals]
        self._healthy, coarsest = np.array(known).T
        self.steps = np.where(coarsest > self._healthy, coarsest, 0.0)
        views = [view for relation in relations for view in relation.views]
        places = {name: place for place, name in enumerate(signals)}
        self._slopes = np.zeros((len(views), len(signals)))
        for row, view in zip(self._slopes, views, strict=True):
            row[[places[name] for name in view.slopes]] = list(view.slopes.values())
        self._bounds = np.array([view.largest_bound for view in views])
        self.refresh()

    def refresh(self) -> None:
        """Take note of a change of `steps`."""
        self.coarse: list[int] = np.flatnonzero(self.steps).tolist()

    def allowances(self) -> Floats:
        """Return what each view's bound needs on top."""
        return self._slopes @ self.steps / 2

    def holds_until(self, block: Floats, start: int) -> int:
        """Refine `steps` by sample `start`, and return the next sample that refines them."""
        end = block.shape[1]
        for signal in self.coarse:
            values, step = block[signal, start:], self.steps[signal]
            if (length := first_finer(values, step)) == 0:
                step = resolution(values[:1], step)
                step = self.steps[signal] = step if step > self._healthy[signal] else 0.0
                length = first_finer(values, step) if step else len(values)
            end = min(end, start + length)
        self.refresh()
        return end

    def notices(self) -> Iterator[Notice]:
        """Name the signals whose resolution has widened a bound notably."""
        notable = (self._slopes * self.steps / 2 > _NOTABLE * self._bounds[:, None]).any(axis=0)
        if steps := {self._signals[i]: self.steps[i] for i in np.flatnonzero(notable).tolist()}:
            listed = ", ".join(f"{signal} {step:g}" for signal, step in steps.items())
            text = (
                f"the resolution is coarser than in the healthy logs (steps of {listed}), so the "
                "bounds were widened by that rounding, and a small fault may be missed"
            )
            yield Notice("resolution", text, tuple(steps))
