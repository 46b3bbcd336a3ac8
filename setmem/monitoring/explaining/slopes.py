"""How far a unit of each column moves each residual's error."""

from collections.abc import Sequence
from functools import cache
from weakref import WeakKeyDictionary

import numpy as np

from parity import Expression, Signal, parse_expression, signal_names
from parity.expressions import lagged_signals, substitute
from parity.stack_machine import Program, compile_program, evaluate_program
from setmem.detectors.interface import ErrorModel
from setmem.monitoring.calibrated import Calibrated
from zonotopes.arrays import Floats

_STEP = 0.02  # of a column's healthy range


class Slopes:
    """The slopes of one monitor's errors. Residuals and columns go by their places.

    Attributes
    ----------
    places
        The place of each column.
    in_order
        For each residual, the columns that it reads, in the order in which it names them.
    reads, outputs
        For each residual: the columns that it reads, and those that it predicts.
    readers
        For each column, the residuals that read it.
    """

    def __init__(self, calibrated: Calibrated) -> None:
        self._signals = signals = calibrated.signals
        self.places = places = {column: place for place, column in enumerate(signals.columns)}
        residuals, sources = calibrated.residuals, signals.sources
        self.in_order = [[places[c] for c in sources(one.signals)] for one in residuals]
        self.reads = list(map(frozenset, self.in_order))
        self.outputs = [frozenset(places[c] for c in sources(one.outputs)) for one in residuals]
        self.readers: list[list[int]] = [[] for _ in places]
        for residual, own in enumerate(self.reads):
            for column in own:
                self.readers[column].append(residual)
        detectors = calibrated.detectors.values()
        owners = [(one, index) for one in detectors for index in range(len(one.residuals()))]
        self.model = cache(lambda residual: owners[residual][0].error_model(owners[residual][1]))
        self._programs: dict[int, Program] = {}
        self._derived = [
            self._compiled(parse_expression(one.expression)) for one in signals.definitions
        ]
        ranges = [calibrated.healthy.ranges.get(column, (0.0, 0.0)) for column in places]
        self._low, self._high = np.array(ranges).T

    def at(
        self, point: Floats, residuals: Sequence[int], columns: Sequence[int]
    ) -> tuple[Floats, Floats]:
        """Return the slopes in the first row of an offset, and in the end: a row for each residual.

        They are taken near `point`, within the healthy range. Each residual must have a `model`.
        """
        low, high = self._low, self._high
        point = np.where(np.isfinite(point), point, (low + high) / 2).clip(low, high)
        steps = _STEP * np.where(high > low, high - low, np.abs(high) + 1)[columns]
        steps *= np.where(point[columns] + steps > high[columns], -1, 1)
        # Each trial is three samples: two of the past, and the present.
        trials = np.zeros((len(self._signals.names), 2 * len(columns) + 1, 3))
        trials[: len(point)] = point[:, None, None]
        own = np.arange(len(columns))
        trials[columns, 2 * own + 1, 2] += steps
        trials[columns, 2 * own + 2] += steps[:, None]
        with np.errstate(all="ignore"):
            for index, (program, one) in enumerate(
                zip(self._derived, self._signals.definitions, strict=True), len(point)
            ):
                past, present = _evaluated(program, trials)
                first, last = one.filter.gains() if one.filter else (1.0, 1.0)
                trials[index] = last * past[:, None]
                trials[index, :, 2] += first * (present - past)
            errors = np.array([_evaluated(self._program(r), trials)[1] for r in residuals])
            moves = (errors[:, 1:] - errors[:, :1]).reshape(len(residuals), -1, 2) / steps[:, None]
        gains = np.array([self._model(residual)[1:3] for residual in residuals])
        slopes = np.where(np.isfinite(moves), moves, 0.0) * gains[:, None]
        return slopes[..., 0], slopes[..., 1]

    def reads_own_past(self, residual: int) -> bool:
        """Tell whether a residual follows its output, by reading an earlier value of it."""
        model, signals = self._model(residual), self._signals
        past = signals.sources(one.name for one in lagged_signals(model.error) if one.lag)
        derived = set(signal_names(model.error)) - set(signals.columns)
        past += signals.sources(derived) if any(signals.lags) else ()
        return any(signals.columns[column] in past for column in self.outputs[residual])

    def _model(self, residual: int) -> ErrorModel:
        model = self.model(residual)
        assert model is not None
        return model

    def _program(self, residual: int) -> Program:
        if residual not in self._programs:
            self._programs[residual] = self._compiled(self._model(residual).error)
        return self._programs[residual]

    def _compiled(self, expression: Expression) -> Program:
        """All of the past is taken to be as the last row was."""
        near = substitute(expression, lambda one: Signal(one.name, min(one.lag, 1)))
        return compile_program([near], self._signals.names)


def _evaluated(program: Program, trials: Floats) -> tuple[Floats, Floats]:
    """Return the value in each trial's past, and in its present."""
    (values,) = evaluate_program(program, 1, trials.reshape(len(trials), -1))
    return values[0::3], values[1::3]


_KNOWN: WeakKeyDictionary[Calibrated, Slopes] = WeakKeyDictionary()


def slopes_of(calibrated: Calibrated) -> Slopes:
    """Return a monitor's slopes, which keep what they have compiled."""
    if calibrated not in _KNOWN:
        _KNOWN[calibrated] = Slopes(calibrated)
    return _KNOWN[calibrated]
