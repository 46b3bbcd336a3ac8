"""Choosing one output's relation by the bound that it needs on held-out blocks."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from parity import Signal
from setmem.detectors.relations.calibration.bounds import HELD_OUT_BLOCKS
from setmem.errors import CalibrationError
from setmem.sets.fitting import Regression
from setmem.suggestion.structures import Space, Structure, shortlist
from zonotopes.arrays import Floats, Ints

SLIGHT_GAIN = 0.05
"""Each further term must lower the bound by this share."""

MAX_SAMPLES = 20_000
_MAX_CANDIDATES = 12
_SAMPLES_PER_TERM = 10


@dataclass(frozen=True)
class Candidate:
    """One relation that was tried.

    Attributes
    ----------
    output
        The signal that it explains.
    order
        How many of the output's own past values it reads.
    lags
        For each input that it reads, the lags; the first is the delay.
    bound
        The largest error on a block of the logs that it was not fitted to, averaged over blocks.
    """

    output: str
    order: int
    lags: Mapping[str, range]
    bound: float

    @property
    def formula(self) -> str:
        """The relation as a model file spells it."""
        terms = [Signal(self.output, lag) for lag in range(1, self.order + 1)]
        terms += [Signal(name, lag) for name, lags in self.lags.items() for lag in lags]
        return f"{Signal(self.output)} ~ {' + '.join([*map(str, terms), '1'])}"


@dataclass(frozen=True)
class Selection:
    """The `chosen` one of the candidates `tried`, whose inputs began at one of `delays`."""

    chosen: Candidate
    tried: Sequence[Candidate]
    delays: range


def select(
    output: str, inputs: Sequence[str], signals: Mapping[str, Floats], order: int, delays: range
) -> Selection:
    """Choose a relation. `signals` holds all logs end to end, with NaN between them and in gaps."""
    block = np.array([signals[name] for name in (output, *inputs)])
    space, rows = _affordable(output, block, Space(order, len(inputs), delays))
    rows = _informative(block[1:], rows, _reach(space))
    widest = [range(1, space.order + 1), *space.widest.lags]
    regressors = np.column_stack(
        [signal[rows - lag] for signal, lags in zip(block, widest, strict=True) for lag in lags]
    )
    outputs = block[0, rows]
    structures = shortlist(space, regressors, outputs)
    if len(structures) > _MAX_CANDIDATES:
        places = np.geomspace(1, len(structures), _MAX_CANDIDATES).round().astype(int)
        structures = [structures[place - 1] for place in np.unique(places)]

    def candidate(structure: Structure) -> Candidate:
        terms = np.column_stack([regressors[:, space.columns(structure)], np.ones(len(rows))])
        used = {name: lags for name, lags in zip(inputs, structure.lags, strict=True) if lags}
        return Candidate(output, structure.order, used, held_out_bound(terms, outputs))

    tried = [candidate(structure) for structure in structures]
    rounding = 1e-9 * np.ptp(outputs)
    costs = [
        (one.bound + rounding) / (1 - SLIGHT_GAIN) ** structure.size
        for one, structure in zip(tried, structures, strict=True)
    ]
    return Selection(tried[int(np.argmin(costs))], tried, space.delays)


def held_out_bound(regressors: Floats, outputs: Floats) -> float:
    """Return the mean over blocks of the largest error, under the worst-case fit to the others.

    The mean, because the largest of all is one sample, and says little of the model.
    """
    regression = Regression(regressors, outputs)
    whole, errors = regression.chebyshev(), []
    for start, end in pairwise(np.linspace(0, len(outputs), HELD_OUT_BLOCKS + 1).astype(int)):
        block = slice(start, end)
        binding = ((start <= whole.rows) & (whole.rows < end)).any()
        fit = regression.chebyshev(block) if binding else whole
        errors.append(np.abs(outputs[block] - regressors[block] @ fit.parameters).max())
    return float(np.mean(errors))


def _reach(space: Space) -> int:
    return max([space.order, *(lags[-1] for lags in space.widest.lags)])


def _affordable(output: str, block: Floats, space: Space) -> tuple[Space, Ints]:
    """Narrow the search until the logs can bear it. Also returns the rows that all lags reach."""
    places = np.arange(block.shape[1])
    whole = np.isfinite(block).all(axis=0)
    ages = places - np.maximum.accumulate(np.where(whole, -1, places))
    while True:
        rows = np.flatnonzero(ages > _reach(space))
        needed = _SAMPLES_PER_TERM * (space.order * (space.inputs + 1) + 1)
        most = 2 * len(rows) >= np.count_nonzero(whole)
        if len(rows) >= needed and (most or len(space.delays) <= 2):
            return space, rows
        if len(space.delays) > 2 and (not most or space.order == 1):
            space = Space(space.order, space.inputs, space.delays[: max(len(space.delays) // 2, 2)])
        elif space.order > 1:
            space = Space(space.order - 1, space.inputs, space.delays)
        else:
            raise CalibrationError(
                f"too few rows to choose lags for {output!r}: expected at least {needed} with no "
                f"gap in them or their lags, got {len(rows)}"
            )


def _informative(inputs: Floats, rows: Ints, reach: int) -> Ints:
    """Keep MAX_SAMPLES rows: half just after the inputs' largest moves, where a delay shows."""
    if len(rows) <= MAX_SAMPLES:
        return rows
    kept = [np.random.default_rng(0).choice(rows, MAX_SAMPLES // 2, replace=False)]
    for signal in inputs:
        moves = np.cumsum(np.nan_to_num(np.abs(np.diff(signal, prepend=signal[0]))))
        recent = moves[rows] - moves[np.maximum(rows - reach - 1, 0)]
        share = MAX_SAMPLES // (2 * len(inputs))
        largest = np.argpartition(recent, -share)[-share:]
        kept.append(rows[largest[recent[largest] > 0]])
    return np.unique(np.concatenate(kept))
