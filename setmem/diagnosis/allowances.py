"""What a fault adds to an equation's error, though it has been undone."""

from collections.abc import Callable, Iterator, Mapping

import numpy as np

from parity import Signal, linear_form
from parity.affine import Affine, Value
from setmem.diagnosis.case import Case
from setmem.diagnosis.effects import REACH, Effect
from setmem.diagnosis.equations import Equation
from setmem.series.smoothing import streaks
from zonotopes.arrays import Bools, Floats

LOUDEST = 4
"""The most by which undoing a gain magnifies noise in a formula that is not linear in that signal.

Any more would explain everything. A sensor with less left of it is tried as a dead one instead.
"""


def allowances(
    case: Case,
    equation: Equation,
    effect: Effect,
    index: int,
    largest: Floats,
    weight: Floats | float,
    read: Callable[[Signal], Value],
) -> Iterator[Floats]:
    """Yield the least and the most that one part of a fault adds to a bound, by sample.

    `largest` bounds the coefficient of each side, the bound follows `weight`, and `read` gives the
    signals with the fault undone.

    Notes
    -----
    Noise may enter after a sensor's gain, so undoing that magnifies it. And a bound that was
    derived from the sensors' noise holds for the old coefficients only.

    With a gain undone by the factor F, a linear equation's error is ``F s + r``, where s is what
    the spoiled samples add. If that fits for some F beyond `REACH`, or in the limit, then at
    `REACH` it is within 2 |r| of fitting.
    """
    (suspect, subject, fault), (low, high) = effect.parts[index], effect.cell[index]
    span, names = effect.spans[fault], case.window.downstream([subject])
    reach = equation.order + case.window.memory([subject], equation.signals)
    if suspect.between_samples and equation.unheld and index in effect.columns:
        doubtful = _within(span.possible & ~span.certain, reach)
        yield np.outer([1, 1], np.where(doubtful, _unheld(equation, largest, names, read), 0.0))
    if not equation.declared or suspect.form not in ("coefficient", "gain", "actuator_gain"):
        return
    if suspect.form == "coefficient":
        growth, changed = [max(low, -high), max(high, -low)], np.zeros(len(largest))
        changed[list(suspect.terms[equation.name])] = 1.0
        noise: Floats | float = _through(equation, largest * changed, equation.noise)
    else:
        growth = [max(low, -2 - high), max(high, -2 - low)]
        noise = _through(equation, largest, {x: equation.noise.get(x, 0.0) for x in names})
    curved = suspect.form == "gain" and case.is_curved(equation, subject)
    if suspect.form == "gain" and not equation.noise:
        noise = equation.error * weight
        growth = [min(one, LOUDEST - 1) for one in growth] if curved else growth
    reached = _within(span.possible, reach)
    if growth[1] > 0 and np.any(noise):
        yield np.outer(np.maximum(growth, 0.0), noise * reached)
    if suspect.form == "gain" and not curved and max(-low, high) >= REACH:
        logged = largest @ np.abs(case.logged(equation, 1).values)
        yield np.outer([0, 2], (logged + 2 * noise) * reached)


def _within(flags: Bools, samples: int) -> Bools:
    """Return where a flag is set, or was at most so many samples before."""
    return streaks(~flags) <= np.minimum(samples, np.arange(len(flags)))


def _through(equation: Equation, largest: Floats, errors: Mapping[str, float]) -> float:
    """Bound what errors of some signals do to an equation that is linear in them."""
    if not any(errors.values()):
        return 0.0
    return sum(
        size * abs(slope) * errors.get(signal.name, 0.0)
        for size, side in zip(largest.tolist(), equation.sides, strict=True)
        for signal, slope in (linear_form(side) or {}).items()
        if size
    )


def _unheld(
    equation: Equation, largest: Floats, names: set[str], read: Callable[[Signal], Value]
) -> Floats | float:
    """Bound what the inputs among `names` do by switching between two samples.

    Where it is in doubt whether a fault acts, an input's radius covers both of its values.
    """
    return sum(
        _through(equation, largest, equation.unheld[name]) * value.radius
        for name in sorted(names.intersection(equation.unheld))
        for lag in range(1, equation.order + 1)
        if isinstance(value := read(Signal(name, lag)), Affine)
    )
