"""Trying one fault, or a pair, on a cell: exclude the cell, or narrow it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from parity import Signal
from parity.affine import centred
from setmem.diagnosis import onsets
from setmem.diagnosis.bands import Band, CompensatedEquation
from setmem.diagnosis.cells import Space
from setmem.diagnosis.cutting import Reach, is_wide, too_rough, without_models
from setmem.diagnosis.effects import Effect, effect_of
from setmem.diagnosis.equations import Claim, Equation
from setmem.series.smoothing import streaks
from zonotopes.arrays import EPSILON, Bools, Floats

_ROUNDS, _THOROUGH_ROUNDS = 12, 3
_FEW = 4  # samples: with no more of them certain, the onset or the end must be narrowed first
_SAMPLED = np.linspace(0.1, 1, 7)
_PROGRAM, _TANGENT = 3, 20  # their work, in bands

_Bands = list[tuple[Equation, list[Band]]]


class Narrowed(NamedTuple):
    """A cell that was not excluded, and how loosely its sizes were enclosed.

    `bend` is that doubt as a share of what the sizes do, and `blur` as a share of the bound. `seam`
    is a row of the cell and a sample, after which its onsets bound the size far better or worse.
    """

    cell: Floats
    bend: float
    blur: float
    seam: tuple[int, int] | None = None


class Trial:
    """The faults of a space, on its case.

    `places` gathers the samples that every exclusion and narrowing so far rests on.
    """

    def __init__(self, space: Space) -> None:
        self._space, self._case, self._parts = space, space.case, space.parts
        names = {name for one in space.suspects for name in one.equations}
        self.equations = [one for name, one in space.case.equations.items() if name in names]
        self.equations.sort(key=lambda one: one.name not in space.case.fired)
        self.places: set[int] = set()
        self._rough: dict[str, list[Claim]] = {}

    def narrow(self, cell: Floats) -> Narrowed | None:
        """Return what is left of a cell; None if nothing in it explains the log."""
        count, seam, tried, programs = len(self._parts), None, False, 0
        for _ in range(_ROUNDS):
            effect, reach = effect_of(self._case.window, self._parts, cell), Reach(count)
            bands = self._cut_by_samples(effect, reach)
            if thorough := not reach.empty and bool((np.diff(reach.ends) > 1).all()):
                self._cut_by_programs(bands, effect.unknowns, reach)
            self.places.update(place for places in reach.reasons.values() for place in places)
            if reach.empty:
                return None
            cell = _shrunk(cell, reach.ends)
            bend, blur = _looseness(bands, effect, self._space.delay)
            programs += thorough
            promising = (np.diff(reach.ends) < 1.4).any() and blur >= 0.01
            if not thorough or (promising and programs < _THOROUGH_ROUNDS):
                continue
            if tried or (found := self._cut_by_onsets(cell)) is None:
                return Narrowed(cell, bend, blur, seam) if tried else None
            (narrower, seam), tried = found, True
            if (np.diff(narrower) >= 0.7 * np.diff(cell)).all():
                return Narrowed(narrower, bend, blur, seam)
            cell = narrower
        return Narrowed(cell, bend, blur, seam)

    def bands(self, equation: Equation, effect: Effect, roughly: bool = False) -> Iterator[Band]:
        """Yield the bands of an equation, apart from those of roughness."""
        compensated = CompensatedEquation(self._case, equation, effect)
        claims = [claim for claim in equation.claims if not claim.roughness]
        for index, (suspect, subject, fault) in enumerate(self._parts):
            if suspect.form == "parameter" and equation.name in suspect.equations:
                span, window = effect.spans[fault], self._case.window
                outputs = self._case.plants[subject][0].plant.outputs
                reach = equation.order + window.memory(window.columns, outputs)
                ended = streaks(~span.possible) > reach + 1
                yield from compensated.bands(claims, ended | (np.cumsum(span.possible) == 0))
                yield from self._under_parameter(compensated, index, streaks(span.certain) > reach)
                return
        yield from compensated.bands(claims, roughly=roughly)

    def _under_parameter(
        self, compensated: CompensatedEquation, index: int, acting: Bools
    ) -> Iterator[Band]:
        """Yield the bands of the samples whose memory is all of a parameter's `acting` fault."""
        equation, subject = compensated.equation, self._parts[index].subject
        plant, name = self._case.plants[subject]
        low, high = compensated.effect.cell[index].tolist()
        if not acting.any():
            return
        self._case.charge(_TANGENT // len(self.equations))
        failed = plant.equations(self._case.window.largest, name, (low, high)).get(equation.name)
        share = min(2 * (high - low) / (max(-low, high) or 1.0), 1.0)
        for band in compensated.bands(failed.claims if failed else (), acting):
            band.sizes[index] -= band.models[-1]
            count = band.claim.models.varying or len(equation.coefficients)
            rest = np.abs(band.models[-1 - count : -1]).sum(axis=0)
            doubt = band.doubt + np.abs(band.products).sum(axis=0)
            bend = band.bend + share * (rest + band.bound)
            models, none = band.models[:-1], band.products[:0]
            yield band._replace(models=models, products=none, doubt=doubt, bend=bend)

    def _cut_by_samples(self, effect: Effect, reach: Reach) -> _Bands:
        """An equation that excludes a cell is the first to be tried on the next."""
        found: _Bands = []
        for equation in self.equations:
            found.append((equation, []))
            for band in self.bands(equation, effect):
                found[-1][1].append(band)
                reach.cut_by(band)
                if reach.empty:
                    break
            unmoved = not reach.empty and equation.name in self._case.fired
            if unmoved and (places := self._moves_wrongly(equation, effect)):
                reach.refute(places)
            if reach.empty:
                self.equations.sort(key=lambda one: one is not equation)
                break
        return found

    def _moves_wrongly(self, equation: Equation, effect: Effect) -> list[int]:
        """Return samples at which an output is still frozen, or an error too rough or too quiet."""
        case = self._case
        if equation.name not in self._rough:
            logged = CompensatedEquation(
                case, equation, effect_of(case.window, [], np.zeros((0, 2)))
            )
            bands = logged.bands([claim for claim in equation.claims if claim.roughness])
            self._rough[equation.name] = [band.claim for band in bands if too_rough(band)]
        if not (equation.hold or self._rough[equation.name]):
            return []
        compensated = CompensatedEquation(case, equation, effect)
        if equation.hold and not compensated.unstated and (frozen := case.frozen(equation)).any():
            frozen &= np.isfinite(centred(compensated.read(Signal(equation.hold.signal)))[0])
            if frozen.any():
                return [(place := int(frozen.argmax())) - equation.hold.samples, place]
        return next(filter(None, map(too_rough, compensated.bands(self._rough[equation.name]))), [])

    def _cut_by_programs(self, found: _Bands, unknowns: int, reach: Reach) -> None:
        """Solve one for each set of bands that share a model, and one for all that need none."""
        groups: dict[object, list[Band]] = {}
        for equation, bands in found:
            for band in (band for band in bands if band.checked.any()):
                shared = band.claim.models.constant and band.models.size
                if shared and (equation.declared or is_wide(band, band.spread())):
                    key = equation if equation.declared else band.claim
                    groups.setdefault(key, []).append(band)
                elif unknowns > 1:
                    groups.setdefault(None, []).append(without_models(band))
        for group in groups.values():
            if not reach.empty:
                self._case.charge(_PROGRAM + len(group) // 2)
                reach.cut_jointly(group)

    def _cut_by_onsets(self, cell: Floats) -> tuple[Floats, tuple[int, int] | None] | None:
        """Narrow onsets and sizes by each onset's first sample; also return a `seam`, if any."""
        seam, window = None, self._case.window
        for index, (suspect, _, fault) in enumerate(self._parts):
            row = self._space.onset(fault)
            first, last = cell[row].astype(int).tolist()
            if first == last or not onsets.shows_at_once(suspect):
                continue
            always = cell.copy()
            always[row], always[row + 1] = 0, len(window)
            effect, (low, high) = (
                effect_of(window, self._parts, always),
                np.outer([-1, 1], np.ones(last + 1 - first)),
            )
            lags, physical = set(), any(one.form == "parameter" for one in self._space.suspects)
            for equation in () if physical else self.equations:
                stated = equation.name in suspect.equations
                if stated and (
                    found := onsets.by_onset(
                        CompensatedEquation(self._case, equation, effect), index
                    )
                ):
                    own = found[0][:, first : last + 1]
                    low, high = np.maximum(low, own[0]), np.minimum(high, own[1])
                    lags.add(found[1])
            left, bounded = np.flatnonzero(low <= high), high - low < 0.02
            ends = np.array([[-1.0, 1.0]] * len(self._parts))
            ends[index] = low[left].min(initial=1.0), high[left].max(initial=-1.0)
            used = np.flatnonzero((low > high) | (np.ptp(ends[index]) < 2)) + first
            self.places.update(
                k + lag for k in used.tolist() for lag in lags if k + lag < len(window)
            )
            if not len(left):
                return None
            cell = _shrunk(cell, ends)
            cell[row] = first + left[[0, -1]]
            if self._space.tidy(cell) is None:
                return None
            seams = first + np.flatnonzero(np.diff(bounded))
            seams = seams[(cell[row, 0] <= seams) & (seams < cell[row, 1])]
            if len(seams) and np.ptp(ends[index]) > 1:
                seam = row, int(seams[len(seams) // 2])
        return cell, seam


def _shrunk(cell: Floats, ends: Floats) -> Floats:
    """Return a cell with only these parts of its sizes, which run from -1 to 1."""
    low, high = cell[: len(ends)].T[:, :, None]
    if not np.isfinite(high - low).all():  # a sensor is stuck in a gap
        return cell.copy()
    middle, radius = (low + high) / 2, (high - low) / 2
    slack = 8 * EPSILON * (np.abs(middle) + radius) * [-1, 1]
    return np.vstack([np.clip(middle + radius * ends + slack, low, high), cell[len(ends) :]])


def _lasting_room(band: Band) -> Floats:
    """Return the room for the error that no narrower cell and no other sample would take away."""
    if not band.claim.models.varying:
        return band.bound
    return band.bound + np.maximum(np.abs(band.models).sum(axis=0) - band.bend, 0.0)


def _looseness(found: _Bands, effect: Effect, delay: int) -> tuple[float, float]:
    """Return the `bend` and the `blur`, judged at a few samples where faults are known to show."""
    acting = np.any([span.certain for span in effect.spans], axis=0)
    if effect.settled is not None:
        acting &= effect.settled > max([one.order for one, _ in found], default=0) + _FEW
    certain = np.flatnonzero(acting[: max(len(acting) - delay, 0)]) + delay
    if not len(certain) or all(part.suspect.form == "stuck" for part in effect.parts):
        return 0.0, 0.0
    places = certain[(_SAMPLED * (len(certain) - 1)).astype(int)]
    sampled = [
        (
            band.bend[places] + np.abs(band.products[:, places]).sum(axis=0),
            _lasting_room(band)[places],
            np.abs(band.sizes[:, places]).sum(axis=0),
        )
        for _, bands in found
        for band in bands
        if band.ages[places[len(places) // 2 :]].any()
    ]
    if not sampled:
        return np.inf, np.inf
    doubts, bounds, slopes = np.array(sampled).swapaxes(0, 1)
    shares = np.sort(doubts / np.array([bounds + slopes / 4, bounds]).clip(1e-300), axis=-1)
    middle = shares[..., len(places) // 2].max(axis=1)
    bend, blur = np.where(np.isnan(middle), np.inf, middle).tolist()
    return bend, blur
