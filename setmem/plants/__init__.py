"""Simulated plants. Each module holds a simulator and describes itself in `PLANT`."""

from importlib import import_module
from typing import TYPE_CHECKING

from setmem.errors import SetmemError

if TYPE_CHECKING:
    from setmem.plants.simulation import SimulatedPlant

__all__ = ["NAMES", "find_plant"]

NAMES = ("two-tank", "wind-turbine", "flotation", "jet-temperature", "jet-engine", "servo")


def find_plant(name: str) -> "SimulatedPlant":
    """Return the plant with this command-line name."""
    if name not in NAMES:
        raise SetmemError(f"unknown plant {name!r}: expected one of {', '.join(NAMES)}")
    found: SimulatedPlant = import_module(f"setmem.plants.{name.replace('-', '_')}").PLANT
    return found
