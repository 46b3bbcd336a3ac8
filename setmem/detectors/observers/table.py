"""An `[observers.NAME]` table; docs/observers.md explains each key."""

from typing import Annotated, Literal, Self

from pydantic import Field, InstanceOf, model_validator

from parity.limits import MAX_STATES
from setmem.detectors.interface import DEFAULT_MARGIN
from setmem.detectors.observers.stored import Generators, Method
from setmem.linear.plant import LinearPlant, acting_inputs
from setmem.records.fields import Name
from setmem.records.schema import Record
from setmem.records.validation import choices


class ListedFault(Record):
    """A fault of a named sensor or actuator, or one that pushes the states in a given direction."""

    sensor: str | None = None
    actuator: str | None = None
    states: tuple[float, ...] | None = None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if sum(kind is not None for kind in (self.sensor, self.actuator, self.states)) != 1:
            raise ValueError("expected exactly one of: sensor, actuator, states")
        return self


class ObserverSection(Record):
    """One plant, and how to observe it."""

    plant: InstanceOf[LinearPlant]
    method: Method = "strips"
    generators: Generators | None = None
    faults: dict[Name, ListedFault] = Field(default_factory=dict)
    scheme: Literal["generalised", "dedicated"] = "generalised"
    margin: Annotated[float, Field(ge=1, le=1e6)] = DEFAULT_MARGIN

    @model_validator(mode="after")
    def _fits(self) -> Self:
        plant, order = self.plant, len(self.plant.A)
        if order > MAX_STATES:
            raise ValueError(f"A: expected at most {MAX_STATES} states, got {order}")
        if self.generators is not None and self.method == "interval":
            raise ValueError("generators: an interval observer keeps one for each state")
        if (self.generators or order) < order:
            raise ValueError(f"generators: expected at least one for each state ({order})")
        for name, fault in self.faults.items():
            sensors = (*plant.outputs, *plant.scheduling)
            for key, known in (("sensor", sensors), ("actuator", plant.inputs)):
                if (given := getattr(fault, key)) is not None and given not in known:
                    raise ValueError(
                        f"faults.{name}.{key}: unknown {given!r}: {choices(given, known)}"
                    )
            if fault.states is not None and (len(fault.states) != order or not any(fault.states)):
                raise ValueError(f"faults.{name}.states: expected {order} numbers, not all zero")
        return self

    @property
    def signals(self) -> tuple[str, ...]:
        """The signals that its observers read."""
        plant = self.plant
        return tuple(dict.fromkeys([*acting_inputs(plant), *plant.outputs, *plant.scheduling]))
