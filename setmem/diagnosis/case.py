"""One episode to explain: its rows, the equations, and what these make of the rows as logged."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from parity import Expression, Number, Signal, linear_form, signal_names, stretch
from parity.affine import centred, enclose
from parity.expressions import substitute
from setmem.diagnosis.equations import Equation, Models
from setmem.diagnosis.plants import PlantEquations
from setmem.diagnosis.window import Window
from setmem.series.smoothing import streaks
from zonotopes.arrays import Bools, Floats

_USUAL_LENGTH = 4000
_SOME_NUMBER = Number(0.618)  # one at which no function is special


class Logged(NamedTuple):
    """An equation at one scale: its sides, their values, and where the monitor can check it."""

    sides: tuple[Expression, ...]
    values: Floats
    known: Bools


class Case:
    """A window with an alarm at the sample `anchor`.

    `work` counts the bands and programs that have been computed on it. Effort is limited by that
    and not by time, so that no answer depends on the machine.

    Parameters
    ----------
    window, anchor
        A fault begins at the anchor or before.
    equations
        All that may be relied on.
    fired
        The residuals that raised an alarm in the window.
    memory
        A fault that has ended by the anchor began at most this many samples before it.
    plants
        By the subject of a fault of a parameter: its plant, and its name there.
    ranges
        The lowest and the highest healthy value of each column.
    restless
        The columns that never keep one value for long when healthy.
    """

    def __init__(
        self,
        window: Window,
        anchor: int,
        equations: Sequence[Equation],
        fired: frozenset[str] = frozenset(),
        memory: int = 0,
        plants: Mapping[str, tuple[PlantEquations, str]] = {},
        ranges: Mapping[str, tuple[float, float]] = {},
        restless: frozenset[str] = frozenset(),
    ) -> None:
        self.window, self.anchor, self.fired, self.memory = window, anchor, fired, memory
        self.plants, self.ranges, self.restless, self._given = plants, ranges, restless, equations
        self.equations = {one.name: self._at_anchor(one) for one in equations}
        self.work = 0.0
        self._values: dict[Expression, Floats] = {}
        self._logged: dict[tuple[str, int], Logged] = {}

    def charge(self, bands: int) -> None:
        """Count this much more work, which weighs more in a long window."""
        self.work += bands * max(len(self.window) / _USUAL_LENGTH, 1.0)

    def until(self, place: int) -> "Case":
        """Return the case as it stood at an earlier sample."""
        rest = self._given, self.fired, self.memory, self.plants, self.ranges, self.restless
        return Case(self.window.until(place), self.anchor, *rest)

    def size_of(self, column: str) -> float:
        """Return the largest magnitude that a column has had, or 1 if that is 0."""
        values = np.abs(self.window.signals[column])
        largest = values[np.isfinite(values)].max(initial=0.0)
        return max([float(largest), *map(abs, self.ranges.get(column, ()))]) or 1.0

    def value(self, expression: Expression) -> Floats:
        """Return an expression's samples on the log as it is."""
        if expression not in self._values:
            value = centred(enclose(expression, self.window.reader({})))[0]
            self._values[expression] = np.broadcast_to(value, len(self.window))
        return self._values[expression]

    def logged(self, equation: Equation, scale: int) -> Logged:
        """Return an equation on the log as it is. Values are 0 where it cannot be checked."""
        if (key := (equation.name, scale)) not in self._logged:
            sides = tuple(stretch(side, scale) for side in equation.sides)
            values = np.array([self.value(side) for side in sides])
            read = np.isfinite([self.window.signals[name] for name in equation.signals]).all(axis=0)
            known = streaks(np.asarray(read)) > equation.reach(scale)
            if equation.when is not None:
                known &= in_mode(equation, scale, known & (np.abs(self.value(equation.when)) > 0))
            known &= np.isfinite([*values, *map(self.value, equation.extras)]).all(axis=0)
            self._logged[key] = Logged(sides, np.where(known, values, 0.0), known)
        return self._logged[key]

    def is_curved(self, equation: Equation, column: str) -> bool:
        """Tell whether an equation, or its condition, is not linear in a column."""
        way = self.window.on_the_way([column], equation.signals)
        touched = self.window.downstream([column])
        parts = *equation.sides, equation.when, *(one.expression for one in way)

        def alone(signal: Signal) -> Expression:
            return signal if signal.name in touched else _SOME_NUMBER

        return any(
            linear_form(substitute(x, alone)) is None
            for x in parts
            if x is not None and touched.intersection(signal_names(x))
        )

    def frozen(self, equation: Equation) -> Bools:
        """Return where an equation's output has held one value for too long."""
        assert equation.hold is not None
        signal, samples, low, high = equation.hold
        values = self.window.signals[signal]
        same = np.r_[False, values[1:] == values[:-1]]
        if equation.when is not None:
            same &= self.logged(equation, equation.claims[0].scale).known
        return (streaks(same) >= samples) & (low < values) & (values < high)

    def _at_anchor(self, equation: Equation) -> Equation:
        """Let coefficients that drift stand for those at the anchor."""
        if equation.drift is None:
            return equation
        moved, claims = equation.drift * self.window.elapsed[self.anchor], []
        for claim in equation.claims:
            radius = np.abs(claim.models.generators).sum(axis=1) + moved
            claims.append(replace(claim, models=Models(claim.models.center, np.diag(radius))))
        return replace(equation, claims=tuple(claims))


def in_mode(equation: Equation, scale: int, holds: Bools) -> Bools:
    """Return where a condition has held for long enough; a stretched lag must be within it too."""
    return streaks(holds) > equation.settle + (equation.order * scale if scale > 1 else 0)
