"""Telling a relation that broke from a plant that only went where the healthy logs never did."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from setmem.detectors.interface import Conflict, Residual
from setmem.monitoring.model.signals import Signals
from setmem.monitoring.screening.survey import Survey
from zonotopes.arrays import Bools

Nature = Literal["broken", "new"]

ADVICE = "If it was healthy there, accept those rows: setmem accept."


class Novelty:
    """Says where in the survey's latest block each residual is at a new operating point.

    Where `inputs` were named, there is none while they all keep to their healthy range.
    """

    def __init__(
        self, residuals: Sequence[Residual], signals: Signals, survey: Survey, inputs: Sequence[str]
    ) -> None:
        self._survey, self._columns, self._residuals = survey, signals.columns, residuals
        self._has_inputs = bool(inputs)
        self._is_input = np.isin(self._columns, signals.sources(inputs))
        self._envelopes = np.array([one.envelope for one in residuals])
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
        flags = np.asarray(self._drivers[:, self._left] @ self._outside >= self._needed[:, None])
        if not self._has_inputs:
            return flags
        return (flags | self._envelopes[:, None]) & self._outside[self._is_input[self._left]].any(0)

    def nature(self, residual: int, conflict: Conflict | None, mostly_novel: bool) -> Nature:
        """Judge an event by whether most of its alarms came at a new operating point.

        Without named inputs an envelope knows nothing but the healthy range, unless it found its
        signal moving otherwise.
        """
        moves = conflict is not None and bool(conflict.motion)
        ranges = self._residuals[residual].envelope and not (moves or self._has_inputs)
        return "new" if mostly_novel or ranges else "broken"

    def columns(self, residual: int, sample: int) -> tuple[str, ...]:
        """After `flags`: the columns of a residual that are outside their range at a sample."""
        places = self._left[(self._reads[residual, self._left] > 0) & self._outside[:, sample]]
        return tuple(self._columns[place] for place in places)
