"""A simulated fault, what it does to a sensor or an actuator, and the signals that plants share."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from zonotopes.arrays import Bools, Floats

Log = dict[str, Floats]
SENSOR_FORMS = ("offset", "gain", "drift", "stuck")
ACTUATOR_FORMS = ("actuator_offset", "actuator_gain")

STEPS = 5
"""The instants in one period at which a fault of a continuous plant can begin and end."""


class Fault(NamedTuple):
    """It acts from the instant `onset` up to `end`, which count rows and need not be whole.

    `sizes` has an entry for each column, term or parameter that fails. With `noise_behind`, a
    sensor's noise is added after its gain. It also `disturbs` those relations.
    """

    form: str
    sizes: dict[str, float]
    onset: float
    end: float
    noise_behind: bool = False
    limits: tuple[float, float] | None = None
    disturbs: tuple[str, ...] = ()

    def table(self) -> dict[str, Any]:
        """Return its entry of ``[faults]``."""
        names = list(self.sizes)
        named = {"coefficient": {"r": names}, "parameter": names[0]}.get(self.form, names)
        return {self.form: named, "size": self.limits, "disturbs": self.disturbs}

    def acting(self, instants: Floats) -> Bools:
        return (self.onset <= instants) & (instants < self.end)

    def delivered(self, name: str, command: Floats, instants: Floats) -> Floats:
        """Return what the plant gets of an input."""
        size = self.sizes.get(name, 0.0) * self.acting(instants)
        more = {"actuator_offset": size, "actuator_gain": size * command}
        return command + more.get(self.form, 0.0)

    def read(self, name: str, true: Floats, noise: Floats | float = 0.0) -> Floats:
        """Return what is logged of a signal."""
        rows, values = np.arange(float(len(true))), true + noise
        if name not in self.sizes or self.form not in SENSOR_FORMS:
            return values
        size = self.sizes[name]
        spoiled: dict[str, Any] = {
            "offset": values + size,
            "gain": true * (1 + size) + noise if self.noise_behind else values * (1 + size),
            "drift": values + size * (rows - self.onset),
            "stuck": size,
        }
        return np.where(self.acting(rows), spoiled[self.form], values)


HEALTHY = Fault("offset", {}, 0, 0)


@dataclass(frozen=True)
class Plant:
    """A model file without faults, and what the campaign needs to know of its plant.

    `simulate` gives a log of so many rows, in which the true states have their names in a monitor.
    `subjects` lists what each form can befall, and `step` is a small size for an offset. The faults
    in `unseen` reach no sensor, and an input acts `delay` rows late.
    """

    model: dict[str, Any]
    simulate: Callable[[int, Fault], Log]
    subjects: dict[str, list[str]]
    step: float
    traits: set[str]
    unseen: dict[str, Any] = field(default_factory=dict)
    delay: int = 0


def held(random: np.random.Generator, rows: int, low: float, high: float) -> Floats:
    """Return random values, each held for the same number of rows."""
    hold = int(random.choice([1, 5, 25]))
    return np.repeat(random.uniform(low, high, rows // hold + 1), hold)[:rows]


def errors(random: np.random.Generator, rows: int) -> Floats:
    """Return noise within 1: uniform, always at its bound, or there for long stretches."""
    kinds = random.uniform(-1, 1, rows), random.choice([-1.0, 1.0], rows)
    return (*kinds, np.sign(held(random, rows, -1, 1)))[random.integers(3)]
