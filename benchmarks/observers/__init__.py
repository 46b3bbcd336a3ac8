"""Set observers: soundness, tightness, sensitivity beside the other kinds, and speed."""

from collections.abc import Iterator
from pathlib import Path

from benchmarks.observers import enclosure, offsets, speed, turbine
from setmem.display.tables import Table


def run(output: Path, quick: bool) -> Iterator[Table]:
    yield enclosure.soundness(60 if quick else 1000)
    yield enclosure.long_runs(10**5 if quick else 10**7)
    yield enclosure.widths(10 if quick else 100)
    yield from offsets.smallest(2 if quick else 10)
    yield turbine.delays(2 if quick else 20)
    yield speed.steps(3 if quick else 15)
