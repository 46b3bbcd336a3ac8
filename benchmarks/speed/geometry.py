"""The set operations beside zonoopt, on the same inputs and in the same run."""

from collections.abc import Callable, Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.timing import best_time
from setmem.display.tables import Cell, Table
from zonotopes import Strip, Zonotope

DIMENSION, GENERATORS = 7, 20


class Race(NamedTuple):
    """One job for both libraries. Each side returns a list with an answer for each input."""

    name: str
    target: int
    ours: Callable[[], list[Any]]
    theirs: Callable[[], list[Any]]
    agree: Callable[[Any, Any], Any]


def _close(ours: Any, theirs: Any) -> bool:
    return np.allclose(ours, theirs, rtol=1e-9, atol=0.0)


def _races(cases: int) -> Iterator[Race]:
    import zonoopt
    from scipy.sparse import csc_matrix

    random = np.random.default_rng(0)
    center = random.normal(size=DIMENSION)
    generators = random.normal(size=(DIMENSION, GENERATORS))
    ours, theirs = Zonotope(center, generators), zonoopt.Zono(csc_matrix(generators), center)
    many = random.normal(size=(10**4, DIMENSION))
    directions, rows = list(many[:cases]), list(many)

    # Every strip but the missing quarter cuts the set, so that we always build a new zonotope.
    strips = []
    for k, normal in enumerate(directions):
        reach = np.abs(normal @ generators).sum()
        place = random.uniform(-0.8, 0.8) if k % 4 else 1.2
        strips.append(Strip(normal, normal @ center + place * reach, 0.03 * reach))
    built = [
        (zonoopt.Zono(csc_matrix([[s.half_width]]), [s.center]), csc_matrix(s.normal[None]))
        for s in strips
    ]
    yield Race(
        "strip intersection with emptiness",
        10,
        lambda: [ours.intersect(strip) is None for strip in strips],
        lambda: [zonoopt.intersection(theirs, *strip).is_empty() for strip in built],
        np.equal,
    )

    corners = np.sign(many[:cases] @ generators) @ generators.T
    inside, outside = list(center + 0.9 * corners), list(center + 1.1 * corners)

    def membership(name: str, points: list[Any]) -> Race:
        return Race(
            f"membership, {name}",
            5,
            lambda: [ours.contains(point) for point in points],
            lambda: [theirs.contains_point(point) for point in points],
            np.equal,
        )

    yield membership("inside", inside)
    yield membership("outside", outside)
    yield Race("exact volume", 10, lambda: [ours.volume()], lambda: [theirs.get_volume()], _close)
    yield Race(
        "one support",
        1,
        lambda: [ours.support(direction) for direction in directions],
        lambda: [theirs.support(direction) for direction in directions],
        _close,
    )
    yield Race(
        "interval hull",
        1,
        lambda: [ours.interval_hull() for _ in range(cases)],
        lambda: [theirs.bounding_box() for _ in range(cases)],
        lambda box, peer: _close([box.lower, box.upper], [peer.lower(), peer.upper()]),
    )

    wide = random.normal(size=(DIMENSION, 40))
    ours_wide, theirs_wide = Zonotope(center, wide), zonoopt.Zono(csc_matrix(wide), center)
    yield Race(
        "reduction from 40 to 14",
        1,
        lambda: [ours_wide.reduce(14, "combastel") for _ in range(cases)],
        lambda: [theirs_wide.reduce_order(14) for _ in range(cases)],
        lambda mine, peer: _close(mine.support(many[:5]), [peer.support(d) for d in many[:5]]),
    )
    yield Race(
        "10^4 supports at once",
        20,
        lambda: [ours.support(many)],
        lambda: [[theirs.support(direction) for direction in rows]],
        _close,
    )


def _time(work: Callable[[], object], seconds: float) -> float:
    return best_time(work, 1, max(1, int(seconds / max(best_time(work, 1), 1e-5))))


def run(output: Path, quick: bool) -> Iterator[Table]:
    """Time each operation in both libraries; raise AssertionError if their answers differ."""
    title = f"Set operations: {DIMENSION} dimensions, {GENERATORS} generators"
    columns = ["work", "ours (µs)", "zonoopt (µs)", "times faster", "target", "met"]
    if find_spec("zonoopt") is None:
        yield Table(title, columns, [], ['Not run: pip install "setmem-fdi[bench]".'])
        return
    rows: list[list[Cell]] = []
    for race in _races(20 if quick else 100):
        answers = list(zip(race.ours(), race.theirs(), strict=True))
        if not all(race.agree(*pair) for pair in answers):
            raise AssertionError(f"{race.name}: our answer differs from zonoopt's")
        rounds = [
            [_time(race.ours, 0.01), _time(race.theirs, 0.01)] for _ in range(2 if quick else 20)
        ]
        ours, theirs = (1e6 * np.min(rounds, axis=0) / len(answers)).tolist()
        met = "yes" if theirs >= race.target * ours else "no"
        rows.append(
            [race.name, round(ours, 2), round(theirs, 2), round(theirs / ours, 1), race.target, met]
        )
    notes = [
        "Least processor time per call; the answers agree.",
        "Points lie at 0.9 and 1.1 times a vertex. A quarter of the strips miss the set.",
        "Our intersection is an enclosing zonotope; zonoopt's is an exact constrained zonotope.",
    ]
    yield Table(title, columns, rows, notes)
