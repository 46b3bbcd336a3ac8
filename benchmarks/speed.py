"""Every speed target, each as a ratio to its peer in the same run."""

from collections.abc import Iterator
from pathlib import Path

from benchmarks import speed_geometry, speed_monitor, speed_recursions
from setmem.tables import Table


def run(output: Path, quick: bool) -> Iterator[Table]:
    yield from speed_geometry.run(output, quick)
    yield speed_recursions.against_peers(quick)
    yield speed_monitor.table(quick)
    yield speed_recursions.growth(quick)
