"""What each signal was expected to be, from the relation that predicts it best."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from setmem.monitoring.calibrated import Calibrated
from setmem.monitoring.engine.detection import Detection
from setmem.monitoring.explaining.slopes import Slopes, slopes_of
from setmem.traces.rows import Band, CheckedPiece, times_of
from zonotopes.arrays import Floats

_BY_OTHERS = 1.5  # times as narrow as one from the inputs, for a band that other faults can move


class _Source(NamedTuple):
    """A residual whose error moves by `slope` with the present value of a signal."""

    residual: int
    slope: float
    follows: bool
    envelope: bool


class Predictor:
    """Gives the bands of the next pieces of one log.

    A relation that reads a signal's own past follows a lasting fault, so it is used only where no
    other predicts the signal. Its band is then kept within the signal's healthy range.
    """

    def __init__(self, calibrated: Calibrated) -> None:
        self._detection, self._columns = Detection(calibrated, None), calibrated.signals.columns
        self._sources = _sources(calibrated, slopes_of(calibrated))
        self.signals = [self._columns[column] for column in self._sources]

    def feed(self, piece: CheckedPiece) -> dict[str, Floats]:
        """Return for each of `signals` the rows value, low, high and actual."""
        assert piece.samples is not None
        block, rows = piece.samples
        (errors, bounds), found = self._detection.errors(self._detection.feed(block, rows)), {}
        for column, sources in self._sources.items():
            actual = block[column]
            band = np.full((3, len(rows)), np.nan)
            following = np.zeros(len(rows), dtype=bool)
            for residual, slope, follows, envelope in sources:
                value = actual - errors[residual] / slope
                half = bounds[residual] / abs(slope)
                own, known = (
                    np.array([value, value - half, value + half]),
                    np.isfinite(value + half),
                )
                if envelope and following.any():
                    both = np.array([band[0], np.fmax(band[1], own[1]), np.fmin(band[2], own[2])])
                    within = (both[1] <= both[0]) & (both[0] <= both[2])
                    band = np.where(following & known, np.where(within, both, own), band)
                fresh = known & np.isnan(band[0])
                band[:, fresh] = own[:, fresh]
                following |= fresh & follows
            found[self._columns[column]] = np.vstack([band, actual])[:, rows >= 0]
        return found


def _sources(calibrated: Calibrated, slopes: Slopes) -> dict[int, list[_Source]]:
    """Return the residuals that predict each column, the most telling first."""
    columns, inputs = calibrated.signals.columns, calibrated.settings.inputs
    ranked: dict[int, list[tuple[bool, bool, float, _Source]]] = {}
    point = np.full(len(columns), np.nan)
    for residual, one in enumerate(calibrated.residuals):
        model, outputs = slopes.model(residual), sorted(slopes.outputs[residual])
        if not (model and outputs):
            continue
        # In "y - 2*u ~ ...", the signal that is named first is the one that is predicted.
        first = columns.index(calibrated.signals.sources(one.outputs)[0])
        if slope := float(slopes.at(point, [residual], [first])[0][0, 0]):
            others = {columns[column] for column in slopes.reads[residual] - {first}}
            width = model.bound / abs(slope) * (1 if others.issubset(inputs) else _BY_OTHERS)
            source = _Source(residual, slope, slopes.reads_own_past(residual), one.envelope)
            ranked.setdefault(first, []).append((one.envelope, source.follows, width, source))
    return {column: [own[-1] for own in sorted(ranked[column])] for column in sorted(ranked)}


class Expected(Mapping[str, Band]):
    """The band of each predicted signal. They are worked out when the first is asked for."""

    def __init__(self, calibrated: Calibrated, pieces: Sequence[CheckedPiece]) -> None:
        self._calibrated, self._pieces = calibrated, pieces

    @cached_property
    def _bands(self) -> dict[str, Band]:
        predictor, time = Predictor(self._calibrated), times_of(self._pieces)
        parts = [predictor.feed(piece) for piece in self._pieces]
        return {
            name: Band(time, *np.hstack([part[name] for part in parts]))
            for name in predictor.signals
        }

    def __getitem__(self, name: str) -> Band:
        return self._bands[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._bands)

    def __len__(self) -> int:
        return len(self._bands)
