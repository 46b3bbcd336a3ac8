"""Trying every suspect on a case, and putting the outcomes in order."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from setmem.diagnosis.case import Case
from setmem.diagnosis.cells import Space
from setmem.diagnosis.fitting import FaultEstimate, Fitter, handicap
from setmem.diagnosis.forms import Suspect
from setmem.diagnosis.pairs import fitting_pairs
from setmem.diagnosis.results import Hypothesis
from setmem.diagnosis.search import Search, refine
from setmem.diagnosis.variants import dead_sizes, variants
from zonotopes.arrays import Floats

# The work of each stage: see `Case`.
_SIFTING, _GLANCING, _IMPROVING, _SIZING, _FOR_A_STAGE = 2000, 1000, 800, 1500, 500
_LEADERS = 4  # how many faults get their onset fitted
_NEEDED = 25  # squared standard deviations that a fault must explain, or it may be chance
_STAGES = 7
_IDLE = 4  # the last class of `_rank`

Alarms = Mapping[str, tuple[int, ...]]
"""By each residual that fired, the rows of its first conflict."""


class Judgement(NamedTuple):
    """The fields of an `EpisodeDiagnosis` that the search decides."""

    hypotheses: tuple[Hypothesis, ...]
    rejected: tuple[Hypothesis, ...]
    pairs: tuple[tuple[Hypothesis, Hypothesis], ...]


@dataclass(eq=False)
class _Tried:
    """A suspect with the search for one of its variants, or the rows `against` its signature."""

    suspect: Suspect
    variant: Suspect
    search: Search | None
    against: tuple[int, ...] | None
    fit: FaultEstimate | None = None

    @property
    def is_kept(self) -> bool:
        return self.against is None and (not self.search or bool(self.search.cells))


def judge(case: Case, suspects: Sequence[Suspect], alarms: Alarms, narrowing: bool) -> Judgement:
    """Exclude or size each suspect. They come in the order that their signatures suggest.

    With `narrowing`, the best hypothesis gets the ranges that the earlier rows gave.
    """
    with np.errstate(all="ignore"):
        every = {suspect: _begin(case, suspect, alarms) for suspect in suspects}
        tried, fitter = [one for own in every.values() for one in own], Fitter(case)
        refine([one.search for one in tried if one.search], _SIFTING, sifting=True)
        _fit_kept(case, fitter, [one for one in tried if one.search and one.is_kept])
        noise = _noise(fitter, tried)
        tried = _in_order([one for one in tried if one.is_kept], lambda one: _rank(one, noise))
        needed = any(_rank(one, noise)[0] < 2 for one in tried)
        _size(list(_by_suspect(tried).values()), _SIZING if needed else _SIZING / 3)
        kept = _by_suspect([one for one in tried if one.is_kept])
        rejected, pairs = [own[0] for suspect, own in every.items() if suspect not in kept], []
        for one in rejected:
            one.fit = None
        idle = [_rank(own[0], noise)[0] == _IDLE for own in kept.values()]
        if unexplained := all(idle):
            _fit_excluded(case, fitter, rejected)
            noise = _noise(fitter, rejected)
        rejected.sort(key=lambda one: one.search is None)
        rejected = _in_order(rejected, lambda one: (0, -_score(one, noise)))
        if unexplained:
            singles = [(one.suspect, one.fit) for one in rejected if one.fit]
            for search, fit in fitting_pairs(case, fitter, singles):
                pairs.append((_ranges(search, 0, fit), _ranges(search, 1, fit)))
        found = [replace(_kept(x), idle=flag) for x, flag in zip(kept.values(), idle, strict=True)]
        if narrowing and found and found[0].size:
            found[0] = replace(
                found[0], narrowing=_narrowing(case, next(iter(kept)), found[0].size)
            )
    excluded = (_rejected(case, every[one.suspect]) for one in rejected)
    return Judgement(tuple(found), tuple(excluded), tuple(pairs))


def _begin(case: Case, suspect: Suspect, alarms: Alarms) -> list[_Tried]:
    against = next((rows for name, rows in alarms.items() if name not in suspect.signature), None)
    if against is not None or not suspect.equations:
        return [_Tried(suspect, suspect, None, against)]
    return [_Tried(suspect, one, Search(case, [one]), None) for one in variants(case, suspect)]


def _by_suspect(tried: Iterable[_Tried]) -> dict[Suspect, list[_Tried]]:
    found: dict[Suspect, list[_Tried]] = {}
    for one in tried:
        found.setdefault(one.suspect, []).append(one)
    return found


def _size(kept: Sequence[Sequence[_Tried]], left: float) -> None:
    """Give the best fault half of the work that is `left`, the next half of the rest, and so on."""
    waiting = [searches for own in kept if (searches := [x.search for x in own if x.search])]
    for place, searches in enumerate(waiting, 1):
        before = sum(search.work for search in searches)
        others = any(not search.finished for each in waiting[place:] for search in each)
        refine(searches, left / 2 if others else left)
        left -= sum(search.work for search in searches) - before


def _fit(case: Case, fitter: Fitter, cells: Mapping[_Tried, tuple[Space, Floats]]) -> None:
    """Fit the faults that can explain the most, each in its cell; the best for any onset."""
    until, best = case.work + _GLANCING, [-math.inf] * _LEADERS
    most = {one: fitter.squares(one.suspect.equations)[0] for one in cells}
    for one in sorted(cells, key=lambda one: -most[one]):
        if case.work < until and most[one] > best[0]:
            one.fit = fitter.glance(*cells[one])
            best = sorted([*best, one.fit.gain])[1:]
    # From the first alarm on, a drift that began long before fits worse than it can.
    leaders = sorted(cells, key=lambda one: -_score(one, 1.0))
    drifts = [
        one
        for one in leaders[_LEADERS:]
        if one.variant is one.suspect and one.suspect.form == "drift"
    ][:2]
    until = case.work + _IMPROVING
    for place, one in enumerate(chosen := leaders[:_LEADERS] + drifts):
        if one.fit and not cells[one][0].holds:
            share = (until - case.work) / (len(chosen) - place)
            one.fit = fitter.improved(*cells[one], one.fit, case.work + share)


def _fit_kept(case: Case, fitter: Fitter, kept: Sequence[_Tried]) -> None:
    """Fit among the cells that are left, at the latest end that was found to fit."""
    cells = {}
    for one in kept:
        assert one.search is not None
        cell, count = one.search.hull(), one.search.space.count
        if one.search.fitting:
            cell[count + 1, 1] = max(each[count + 1, 1] for each in one.search.fitting)
            cell[count, 1] = min(cell[count, 1], cell[count + 1, 1] - 1)
        if not one.search.space.holds:
            cells[one] = one.search.space, cell
    _fit(case, fitter, cells)


def _fit_excluded(case: Case, fitter: Fitter, rejected: Sequence[_Tried]) -> None:
    """Fit the faults that can explain some alarm; a stuck sensor only if it has plainly frozen."""
    cells = {}
    for one in rejected:
        if not (one.suspect.equations and one.suspect.signature & case.fired):
            continue
        space = Space(case, [one.suspect])
        if (cell := space.lasting()) is None:
            continue
        if space.holds:
            cell[space.onset(0)] = start = space.holds[0].around(len(case.window) - 1)[0]
        if not space.holds or space.has_frozen(start):
            cells[one] = space, cell
    _fit(case, fitter, cells)


def _noise(fitter: Fitter, tried: Sequence[_Tried]) -> float:
    """Return by how much the squares that the best fit leaves exceed healthy ones; at least 1."""
    fitted = [(one.fit.gain, one.suspect) for one in tried if one.fit]
    if not fitted:
        return 1.0
    gain, best = max(fitted, key=lambda pair: pair[0])
    squares, healthy = fitter.squares(best.equations)
    return max((squares - gain) / max(healthy, 1.0), 1.0)


def _score(one: _Tried, noise: float) -> float:
    if one.fit is None:
        return -math.inf
    return one.fit.gain - noise * handicap(one.variant)


def _in_order(tried: Sequence[_Tried], rank: Callable[[_Tried], tuple[int, float]]) -> list[_Tried]:
    """Sort by class and score. Scores that all but tie keep the order that they came in."""
    ranks, leader = {one: rank(one) for one in tried}, (-1, 0.0)
    for one in sorted(tried, key=ranks.__getitem__):
        kind, score = ranks[one]
        if kind != leader[0] or not math.isclose(score, leader[1], rel_tol=1e-6, abs_tol=0.5):
            leader = kind, score
        ranks[one] = leader
    return sorted(tried, key=ranks.__getitem__)


def _rank(one: _Tried, noise: float) -> tuple[int, float]:
    """A sensor that has plainly frozen comes first; then faults that are known to fit and to be
    needed; then those of which only the signature speaks; then the rest."""
    if (search := one.search) is None or not search.cells:
        return 2, 0.0
    if search.space.holds:
        frozen = search.space.has_frozen(int(search.hull()[search.space.onset(0), 1]))
        return (0 if frozen else _IDLE), one.variant is not one.suspect
    needed = one.fit is not None and one.fit.gain > _NEEDED * noise
    return (1 if needed else 3), -_score(one, noise)


def _ranges(search: Search, fault: int, fit: FaultEstimate | None) -> Hypothesis:
    """An estimate that the bounds do not allow gives way to the nearest size that they do."""
    space, hull, numbers = search.space, search.hull(), search.space.case.window.numbers
    suspect, (first, last) = space.suspects[fault], hull[space.onset(fault)].astype(int).tolist()
    own = [index for index, part in enumerate(space.parts) if part.suspect is suspect]
    return Hypothesis(
        suspect.name,
        str(suspect.form),
        {space.parts[index].subject: search.size(index) for index in own},
        (int(numbers[first]) - suspect.between_samples if first else 0, int(numbers[last])),
        _estimate(suspect, fit, own[0], search.size(own[0])),
    )


def _estimate(
    suspect: Suspect, fit: FaultEstimate | None, index: int, ends: tuple[float, float] | None
) -> float | None:
    if fit is None:
        return None
    size = fit.sizes[index]
    if suspect.form == "gain":
        size = 1 / (1 + size) - 1 if size != -1 else math.inf
    size = np.clip(size, *ends) if ends else size
    return float(size) if np.isfinite(size) else None


def _variant(suspect: Suspect, search: Search, fit: FaultEstimate | None) -> Hypothesis:
    found, (variant,) = _ranges(search, 0, fit), search.space.suspects
    if variant.form == suspect.form:
        return found
    return replace(found, form=str(suspect.form), sizes=dead_sizes(suspect, variant))


def _kept(own: Sequence[_Tried]) -> Hypothesis:
    """Join the variants that are left of one suspect, which come best first."""
    found = [_variant(one.suspect, one.search, one.fit) for one in own if one.search]
    if not found:
        return Hypothesis(own[0].suspect.name, "signature")
    return replace(
        found[0],
        sizes={name: _union(one.sizes[name] for one in found) for name in found[0].sizes},
        onset=_union(one.onset for one in found if one.onset),
        estimate=next((one.estimate for one in found if one.estimate is not None), None),
    )


def _union(ranges: Iterable[tuple]) -> tuple:
    lows, highs = zip(*ranges, strict=True)
    return min(lows), max(highs)


def _rejected(case: Case, own: Sequence[_Tried]) -> Hypothesis:
    one, places = own[0], [place for x in own if x.search for place in x.search.trial.places]
    rows = one.against or tuple(np.unique(case.window.numbers[places or [case.anchor]]).tolist())
    form = str(one.suspect.form) if one.suspect.equations else "signature"
    estimate = _estimate(one.suspect, one.fit, 0, one.suspect.limits)
    return Hypothesis(one.suspect.name, form, estimate=estimate, rows=rows)


def _narrowing(
    case: Case, suspect: Suspect, final: tuple[float, float]
) -> list[tuple[int, float, float]]:
    """Return the range of the first size after more and more rows. Each holds the next."""
    after = len(case.window) - 1 - case.anchor
    steps = np.unique(np.geomspace(1, after + 1, _STAGES).round().astype(int) - 1)[:-1]
    found = [(int(case.window.numbers[-1]), *final)]
    for step in steps[::-1].tolist():
        earlier = case.until(case.anchor + step)
        refine(searches := [Search(earlier, [x]) for x in variants(earlier, suspect)], _FOR_A_STAGE)
        ends = [_variant(suspect, search, None).size for search in searches if search.cells]
        low, high = _union([*filter(None, ends), found[-1][1:]])
        found.append((int(case.window.numbers[case.anchor + step]), low, high))
    return found[::-1]
