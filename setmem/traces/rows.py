"""The residuals and states of a checked log, row by row."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from setmem.detectors.interface import ALARM, Trace
from zonotopes.arrays import Bools, Floats, Ints


class CheckedPiece(NamedTuple):
    """Consecutive rows of a log, their times (None without a time column) and their trace.

    `states` holds the lows and the highs of each observed state. `other_mode` flags, if there are
    any, the unchecked samples of residuals that are meant for another operating mode. `samples` is
    the block that the monitor got, with a gap where time jumps, and the row of each sample.
    """

    rows: Ints
    time: Floats | None
    trace: Trace
    states: Mapping[str, Floats] = {}
    other_mode: Bools | None = None
    samples: tuple[Floats, Ints] | None = None

    def alarms(self) -> Bools:
        """Return, for each row, whether any residual raised an alarm."""
        return self.trace.status.max(axis=0) == ALARM


@dataclass(frozen=True, eq=False)
class ResidualTrace:
    """One residual, row by row.

    Attributes
    ----------
    time
        The time of each row; None without a time column.
    status
        0 for unchecked, 1 for consistent, 2 for an alarm.
    value, bound
        An alarm means ``abs(value) > bound``. Both are NaN where nothing was checked.
    """

    time: Floats | None
    status: NDArray[np.int8]
    value: Floats
    bound: Floats


class Traces(Mapping[str, ResidualTrace]):
    """The trace of each residual, joined from the pieces of the log when it is asked for."""

    def __init__(self, names: Sequence[str], pieces: Sequence[CheckedPiece]) -> None:
        self._indices = {name: index for index, name in enumerate(names)}
        self._pieces = pieces

    def __getitem__(self, name: str) -> ResidualTrace:
        index, traces = self._indices[name], [piece.trace for piece in self._pieces]
        return ResidualTrace(
            times_of(self._pieces),
            np.concatenate([trace.status[index] for trace in traces]),
            np.concatenate([trace.value[index] for trace in traces]),
            np.concatenate([trace.bound[index] for trace in traces]),
        )

    def __iter__(self) -> Iterator[str]:
        return iter(self._indices)

    def __len__(self) -> int:
        return len(self._indices)

    def alarms(self) -> Bools:
        """Return, for each row, whether any residual raised an alarm."""
        return np.concatenate([piece.alarms() for piece in self._pieces])


@dataclass(frozen=True, eq=False)
class StateTrace:
    """One state of a plant, row by row.

    Attributes
    ----------
    time
        The time of each row; None without a time column.
    lower, upper
        The state is between them, if the plant has kept to its model. They are infinite where the
        observer does not know it.
    """

    time: Floats | None
    lower: Floats
    upper: Floats


@dataclass(frozen=True, eq=False)
class Band:
    """What was expected of one signal, row by row and in its own units.

    Attributes
    ----------
    time
        The time of each row; None without a time column.
    value, low, high
        The prediction, and the range that a single healthy value keeps to. A lasting offset can
        raise an alarm well inside it. They are NaN where nothing predicts the signal.
    actual
        The signal itself.
    """

    time: Floats | None
    value: Floats
    low: Floats
    high: Floats
    actual: Floats


class States(Mapping[str, StateTrace]):
    """The trace of each observed state, joined from the pieces of the log when it is asked for."""

    def __init__(self, pieces: Sequence[CheckedPiece]) -> None:
        self._pieces = pieces

    def __getitem__(self, name: str) -> StateTrace:
        ends = np.hstack([piece.states[name] for piece in self._pieces])
        return StateTrace(times_of(self._pieces), *ends)

    def __iter__(self) -> Iterator[str]:
        return iter(self._pieces[0].states)

    def __len__(self) -> int:
        return len(self._pieces[0].states)


def times_of(pieces: Sequence[CheckedPiece]) -> Floats | None:
    """Return the times of some pieces end to end, if they have any."""
    times = [piece.time for piece in pieces if piece.time is not None]
    return np.concatenate(times) if times else None
