"""Thinning residuals to what a plot can show, in memory that does not grow with the log."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from setmem.detectors.interface import OTHER_MODE, UNCHECKED
from setmem.logs.pieces import PIECE_ROWS
from setmem.traces.rows import Band, CheckedPiece, ResidualTrace, StateTrace
from zonotopes.arrays import Ints

MAX_BINS = 512


@dataclass(frozen=True, eq=False)
class ThinTrace(ResidualTrace):
    """Some of a residual's samples, unchanged, with their `rows`.

    Of every bin of `width` rows it holds the highest and the lowest value, the closest approach to
    (or furthest step beyond) each side of the bound, the first alarm and the first unchecked row.
    So a plot of it loses no peak and no alarm, and shows no crossing that did not happen.
    """

    rows: Ints
    width: int


@dataclass(frozen=True, eq=False)
class ThinState(StateTrace):
    """The extremes of a state's range in each bin. `ends` has them as its value and its bound."""

    ends: ThinTrace


@dataclass(frozen=True, eq=False)
class ThinBand(Band):
    """Some of a band's rows. `errors` has them as a trace: how far off each is, and may be."""

    errors: ThinTrace


Scores = Callable[[ThinTrace], Sequence[np.ndarray]]


def _approaches(trace: ThinTrace) -> Sequence[np.ndarray]:
    with np.errstate(all="ignore"):
        return trace.value, trace.value / trace.bound, trace.status, trace.status == UNCHECKED


def _ends(trace: ThinTrace) -> Sequence[np.ndarray]:
    return trace.value, trace.bound


def thinned_state(state: StateTrace) -> ThinState:
    """Thin a state's whole trace. One that is thin already is returned as it is."""
    if isinstance(state, ThinState):
        return state
    known = np.isfinite(state.lower).astype(np.int8)
    return _as_state(thinned(ResidualTrace(state.time, known, state.lower, state.upper), _ends))


def _as_state(ends: ThinTrace) -> ThinState:
    return ThinState(ends.time, ends.value, ends.bound, ends)


def thinned(trace: ResidualTrace, scores: Scores = _approaches) -> ThinTrace:
    """Thin a whole trace. One that is thin already is returned as it is."""
    if isinstance(trace, ThinTrace):
        return trace
    rows, thin = np.arange(len(trace.status)), None
    whole = ThinTrace(trace.time, trace.status, trace.value, trace.bound, rows, 1)
    for start in range(0, len(rows), PIECE_ROWS):
        thin = _extended(thin, _taken(whole, slice(start, start + PIECE_ROWS), 1), scores)
    return thin or whole


def thinned_band(band: Band, old: ThinBand | None = None) -> ThinBand:
    """Thin a whole band, or one that follows on from an `old` one. A thin one is left as it is."""
    if isinstance(band, ThinBand):
        return band
    rows = np.arange(len(band.value)) + (old.errors.rows[-1] + 1 if old else 0)
    series = np.array([band.value, band.low, band.high, band.actual])
    known = np.isfinite(series).all(axis=0).astype(np.int8)
    new = ThinTrace(band.time, known, band.actual - band.value, (band.high - band.low) / 2, rows, 1)
    if old is not None:
        series = np.hstack([[old.value, old.low, old.high, old.actual], series])
        rows = np.r_[old.errors.rows, rows]
    errors = _extended(
        old.errors if old else None, new, lambda own: (own.value, series[3], own.status)
    )
    value, low, high, actual = series[:, np.searchsorted(rows, errors.rows)]
    return ThinBand(errors.time, value, low, high, actual, errors)


class Thinner:
    """An observer of a check, which thins each piece as it arrives."""

    def __init__(self, names: Sequence[str]) -> None:
        self._names = names
        self.traces: dict[str, ThinTrace] = {}
        self.states: dict[str, ThinState] = {}

    def __call__(self, piece: CheckedPiece) -> None:
        status, value, bound, _ = piece.trace
        if piece.other_mode is not None:
            status = np.where(piece.other_mode, np.int8(OTHER_MODE), status)
        for index, name in enumerate(self._names):
            new = ThinTrace(piece.time, status[index], value[index], bound[index], piece.rows, 1)
            self.traces[name] = _extended(self.traces.get(name), new, _approaches)
        for name, (lower, upper) in piece.states.items():
            known, old = np.isfinite(lower).astype(np.int8), self.states.get(name)
            new = ThinTrace(piece.time, known, lower, upper, piece.rows, 1)
            self.states[name] = _as_state(_extended(old.ends if old else None, new, _ends))


def _extended(old: ThinTrace | None, new: ThinTrace, scores: Scores) -> ThinTrace:
    """Widths are powers of 2, so bins only ever merge, and the cuts between pieces do not show."""
    width = 1 << (int(new.rows[-1]) // MAX_BINS).bit_length()
    if old is not None:
        times = [trace.time for trace in (old, new) if trace.time is not None]
        fields = ("status", "value", "bound", "rows")
        status, value, bound, rows = (
            np.concatenate([getattr(old, name), getattr(new, name)]) for name in fields
        )
        new = ThinTrace(np.concatenate(times) if times else None, status, value, bound, rows, 1)
    starts = np.flatnonzero(np.diff(new.rows // width, prepend=-1))
    kept = [np.array([0, len(new.rows) - 1])]
    for score in scores(new):
        kept += [_first_extremes(score, starts, pick) for pick in (np.fmax, np.fmin)]
    return _taken(new, np.unique(np.concatenate(kept)), width)


def _first_extremes(score: np.ndarray, starts: Ints, pick: np.ufunc) -> Ints:
    extremes = np.repeat(pick.reduceat(score, starts), np.diff(starts, append=len(score)))
    places = np.flatnonzero(score == extremes)
    following = np.searchsorted(places, starts)  # a bin of NaN gets the next bin's
    return places[following[following < len(places)]]


def _taken(trace: ThinTrace, places: Ints | slice, width: int) -> ThinTrace:
    time = None if trace.time is None else trace.time[places]
    status, value, bound = trace.status[places], trace.value[places], trace.bound[places]
    return ThinTrace(time, status, value, bound, trace.rows[places], width)
