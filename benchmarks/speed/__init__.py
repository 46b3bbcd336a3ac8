"""Every speed target, each as a ratio to its peer in the same run."""

from collections.abc import Iterator
from pathlib import Path

from benchmarks.speed import designs, geometry, monitor, recursions, starting
from setmem.display.tables import Table


def run(output: Path, quick: bool) -> Iterator[Table]:
    yield from geometry.run(output, quick)
    yield recursions.against_peers(quick)
    yield recursions.many_parameters(quick)
    yield monitor.table(quick)
    yield starting.table(quick)
    yield designs.table(quick)
    yield recursions.growth(quick)
