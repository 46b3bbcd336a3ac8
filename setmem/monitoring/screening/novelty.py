"""Telling a relation that broke from a plant that only went where the healthy logs never did."""

from typing import Literal

import numpy as np

from setmem.detectors.interface import Conflict, Residual
from setmem.monitoring.model.signals import Signals
from setmem.monitoring.screening.survey import Survey
from zonotopes.arrays import Bools

Nature = Literal["broken", "new"]

ADVICE = "If it was healthy there, add this log to the healthy ones and calibrate again."


def nature_of(residual: Residual, conflict: Conflict | None, mostly_novel: bool) -> Nature:
    """Judge an event by whether most of its alarms came at a new operating point.

    An envelope knows nothing but the healthy range, unless it found its signal moving otherwise.
    """
    moves = conflict is not None and conflict.motion
    return "new" if mostly_novel or (residual.envelope and not moves) else "broken"


class Novelty:
    """Says where in the survey's latest block each residual is at a new operating point."""

    def __init__(self, residuals: tuple[Residual, ...], signals: Signals, survey: Survey) -> None:
        self._survey, self._columns = survey, signals.columns
        self._reads, self._drivers = np.zeros((2, len(residuals), len(self._columns)), np.float32)
        places = {column: place for place, column in enumerate(self._columns)}
        for reads, drivers, one in zip(self._reads, self._drivers, residuals, strict=True):
            reads[[places[column] for column in signals.sources(one.signals)]] = 1
            drivers[[places[c] for c in signals.sources(one.drivers or one.signals)]] = 1
        # One driver outside its range will do; without any, it takes every signal.
        self._needed = np.where([bool(one.drivers) for one in residuals], 1, self._reads.sum(1))
        self._left, self._outside = np.zeros(0, dtype=np.int64), np.zeros((0, 0), dtype=bool)

    def flags(self) -> Bools:
        """Return one flag for each residual and sample."""
        self._left, self._outside = self._survey.lately_outside()
        if not len(self._left):
            return np.zeros((len(self._needed), self._outside.shape[1]), dtype=bool)
        return np.asarray(self._drivers[:, self._left] @ self._outside >= self._needed[:, None])

    def columns(self, residual: int, sample: int) -> tuple[str, ...]:
        """After `flags`: the columns of a residual that are outside their range at a sample."""
        places = self._left[(self._reads[residual, self._left] > 0) & self._outside[:, sample]]
        return tuple(self._columns[place] for place in places)
