"""What bands say of the sizes of a cell, each of which runs from -1 to 1."""

from collections.abc import Sequence

import numpy as np

from setmem.diagnosis.bands import Band
from setmem.series.smoothing import mean_steps
from zonotopes.arrays import Floats, Ints
from zonotopes.lp.extents import extents

_WORTHWHILE = 0.1  # of a bound: what moves the error by less gets no unknown in a linear program
_MOST_PRODUCTS = 16


class Reach:
    """How far each size can go, and the samples that say so."""

    def __init__(self, count: int) -> None:
        self.ends = np.array([[-1.0, 1.0]] * count)
        self.reasons: dict[tuple[int, int], Sequence[int]] = {}
        self.empty = False

    def cut(self, index: int, side: int, value: float, places: Sequence[int]) -> None:
        """Move the low (0) or the high (1) end of a size inward."""
        if (value - self.ends[index, side]) * (1 - 2 * side) > 0:
            self.ends[index, side], self.reasons[index, side] = value, places
            self.empty |= self.ends[index, 0] > self.ends[index, 1]

    def refute(self, places: Sequence[int]) -> None:
        """Leave no size at all."""
        self.reasons, self.empty = {(0, 0): places}, True

    def cut_by(self, band: Band) -> None:
        """Narrow the sizes sample by sample, with every model allowed at each."""
        room = _room(band)
        if (beyond := np.abs(band.error) > room).any():
            return self.refute([int(np.argmax(beyond))])
        for index in range(len(self.ends)):
            low, high = sample_ranges(band, index, room)
            self.cut(index, 0, float(low.max()), [int(low.argmax())])
            self.cut(index, 1, float(high.min()), [int(high.argmin())])

    def cut_jointly(self, bands: Sequence[Band]) -> None:
        """Narrow the sizes by one linear program for bands that share a model."""
        table, places = _table(bands)
        ends, strips = extents(table, len(self.ends))
        reasons = [place for place in places[strips].tolist() if place >= 0]
        if ends is None:
            return self.refute(reasons)
        for index, side in np.ndindex(ends.shape):
            self.cut(index, side, float(ends[index, side]), reasons)


def _room(band: Band) -> Floats:
    """Return how far from 0 the error can be, at the middle of the cell; infinite if unchecked."""
    room = band.bound + band.doubt + band.spread() + np.abs(band.sizes).sum(axis=0)
    return np.where(band.checked, room * (1 + 1e-12) + 1e-150, np.inf)


def sample_ranges(band: Band, index: int, room: Floats | None = None) -> tuple[Floats, Floats]:
    """Return the least and the most that each sample alone allows one size to be."""
    room, slope = _room(band) if room is None else room, band.sizes[index]
    against, scale = np.where(slope < 0, -band.error, band.error), 1 / (np.abs(slope) + 1e-200)
    return 1 - (room + against) * scale, (room - against) * scale - 1


def is_wide(band: Band, moves: Floats) -> bool:
    """Tell whether something `moves` a band's error by a notable share of its bound."""
    return bool(((moves > _WORTHWHILE * band.bound) & band.checked).any())


def without_models(band: Band) -> Band:
    """Return the band with any of its models allowed at each sample."""
    none = band.models[:0]
    return band._replace(models=none, products=none, doubt=band.doubt + band.spread())


def _table(bands: Sequence[Band]) -> tuple[Floats, Ints]:
    """Return the strips of bands, and each one's sample; -1 for a limit of their models."""
    tangles = [np.abs(band.products).sum(axis=0) for band in bands]
    counts = {len(band.products) for band in bands}
    tangled = (
        len(counts) == 1 and max(counts) <= _MOST_PRODUCTS and any(map(is_wide, bands, tangles))
    )
    tables, places = [], []
    for band, tangle in zip(bands, tangles, strict=True):
        room = band.bound + band.doubt + (0.0 if tangled else tangle)
        ends = -band.error - room, room - band.error
        whole = np.concatenate([band.sizes, -band.models, *[-band.products] * tangled, ends])
        places.append(np.flatnonzero(band.checked))
        tables.append(whole.take(places[-1], axis=1))
    first = bands[0]
    if len(first.models) and (limits := first.claim.models.limits) is not None:
        tables.append(table := np.zeros((len(tables[0]), limits.shape[1])))
        table[len(first.sizes) :][: len(first.models)], table[-2:] = limits[:-2], limits[-2:]
        places.append(np.full(limits.shape[1], -1))
    return np.hstack(tables), np.concatenate(places)


def too_rough(band: Band) -> list[int]:
    """Return the first sample at which the mean size of the error's steps must be off limits."""
    assert band.claim.roughness is not None
    lowest, highest = band.claim.roughness
    widened = np.maximum(band.bound / (band.claim.bound + band.claim.floor or 1.0), 1.0)
    steps = np.abs(np.diff(np.vstack([band.error, band.sizes]) / widened, prepend=0.0))
    doubt = steps[1:].sum(axis=0) + band.doubt + np.roll(band.doubt, 1)
    most = np.maximum(steps[0] + doubt, highest * (widened > 1))
    low, high = mean_steps(
        np.array([np.maximum(steps[0] - doubt, 0.0), most]), band.ages, band.claim.pole
    )
    return np.flatnonzero(((low > highest) | (high < lowest)) & band.checked)[:1].tolist()
