"""What `setmem demo` and `setmem example` need to know of a simulated plant."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from importlib.resources import files

from zonotopes.arrays import Floats

Columns = Mapping[str, Floats]


@dataclass(frozen=True)
class InjectedFault:
    """An injected fault: its name in the model file, and the first and last row it acts on.

    `size` is in words, as a diagnosis would give it.
    """

    name: str
    row: int
    end_row: int
    size: str | None = field(default=None, compare=False)


@dataclass(frozen=True)
class Scenario:
    """A simulated log with the faults that were injected into it."""

    title: str
    log: Columns
    faults: tuple[InjectedFault, ...]


@dataclass(frozen=True)
class SimulatedPlant:
    """A simulated plant and its monitors.

    Attributes
    ----------
    summary
        One sentence on what is simulated.
    models
        File names in `setmem/plants/models`, by label. `example` writes the first; `demo` shows
        them side by side.
    healthy
        Simulates a healthy log from a seed.
    scenarios
        Simulates faulty logs from a seed, with other noise than the healthy log of that seed.
        `example` writes the first.
    """

    summary: str
    models: Mapping[str, str]
    healthy: Callable[[int], Columns]
    scenarios: Callable[[int], Sequence[Scenario]]


def model_text(file_name: str) -> str:
    """Return the text of a bundled model file."""
    return (files("setmem.plants") / "models" / file_name).read_text(encoding="utf-8")
