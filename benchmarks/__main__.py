"""Run one benchmark and print its tables."""

import argparse
from importlib import import_module
from pathlib import Path

from setmem.display.terminal import print_tables

NAMES = (
    "plants",
    "upkeep",
    "measured",
    "two-tank",
    "wind-turbine",
    "direct-vs-inverse",
    "thresholds",
    "estimators",
    "observers",
    "diagnosis",
    "speed",
    "soundness",
    "memory",
)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("name", choices=NAMES)
    parser.add_argument("--quick", action="store_true", help="fewer and shorter runs")
    parser.add_argument(
        "--output", type=Path, default=Path("benchmark-results"), help="folder for the figures"
    )
    arguments = parser.parse_args()
    arguments.output.mkdir(parents=True, exist_ok=True)
    module = import_module(f"benchmarks.{arguments.name.replace('-', '_')}")
    for table in module.run(arguments.output, arguments.quick):
        print_tables([table])


if __name__ == "__main__":
    main()
