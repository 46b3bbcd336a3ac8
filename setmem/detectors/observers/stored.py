"""Set observers as the plain numbers that a monitor file keeps."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, PositiveFloat, StrictInt, model_validator

from setmem.records.fields import Name
from setmem.records.schema import Array, Record
from setmem.records.shapes import require_shape

MAX_GENERATORS = 2000

Method = Literal["strips", "constrained", "gain", "interval"]
Generators = Annotated[StrictInt, Field(ge=1, le=MAX_GENERATORS)]


class StoredObserver(Record):
    """One observer, of a plant from sample to sample.

    Attributes
    ----------
    states, inputs, outputs
        The names of x, and the signals u and y. The first outputs, one for each unknown input, are
        spent on finding those.
    scheduling, ranges
        The signals that entries hold, None for one that it must not trust; and for each its low,
        its high and its noise.
    base, slopes, radius
        [[A, B], [C, D]] is `base` plus each slope times a number from -1 to 1, give or take
        `radius`. The first slopes belong to the scheduling signals.
    shocks, noise
        Columns that are added to the states, each times a number from -1 to 1; and the bound of
        each output.
    unknown, unknown_radius
        A column for each unknown input, and the doubt in it.
    initial
        The (low, high) of each state at a log's first row.
    scales
        The usual size of each state, input and output.
    method, generators, basis
        How it corrects, how many generators it keeps, and the axes along which it boxes the rest.
    memory, bounds, widths
        On the healthy logs: the rows that it takes to settle, the largest bound of each output
        after that, and the median half-width of each state. -1 stands for none.
    """

    states: tuple[Name, ...] = Field(min_length=1)
    inputs: tuple[Name, ...]
    outputs: tuple[Name, ...] = Field(min_length=1)
    scheduling: tuple[Name | None, ...]
    ranges: Array
    base: Array
    slopes: Array
    radius: Array
    shocks: Array
    noise: Array
    unknown: Array
    unknown_radius: Array
    initial: Array | None
    scales: Array
    method: Method
    generators: Generators
    basis: Array
    memory: Annotated[StrictInt, Field(ge=1, le=10**9)]
    bounds: Array
    widths: Array

    @model_validator(mode="after")
    def _fits(self) -> Self:
        order, inputs, outputs = len(self.states), len(self.inputs), len(self.outputs)
        whole = order + outputs, order + inputs
        shapes = {
            "ranges": (len(self.scheduling), 3),
            "base": whole,
            "slopes": (
                max(self.slopes.size // (whole[0] * whole[1]), len(self.scheduling)),
                *whole,
            ),
            "radius": whole,
            "shocks": (order, self.shocks.size // order),
            "noise": (outputs,),
            "unknown": (order, min(self.unknown.size // order, outputs)),
            "unknown_radius": (order, self.unknown.size // order),
            "scales": (order + inputs + outputs,),
            "basis": (order, order),
            "bounds": (outputs,),
            "widths": (order,),
        } | ({} if self.initial is None else {"initial": (order, 2)})
        for name, shape in shapes.items():
            require_shape(name, getattr(self, name), *shape)
            vars(self)[name] = getattr(self, name).reshape(shape)
        if self.generators < order:
            raise ValueError(f"generators: expected at least one for each state ({order})")
        if (self.scales <= 0).any() or (self.ranges[:, 0] >= self.ranges[:, 1]).any():
            raise ValueError("scales and ranges: expected positive sizes")
        if np.linalg.slogdet(self.basis).sign == 0:
            raise ValueError("basis: expected independent axes")
        return self

    @property
    def checked(self) -> tuple[str, ...]:
        """The outputs that are left to test."""
        return self.outputs[self.unknown.shape[1] :]

    @property
    def signals(self) -> tuple[str, ...]:
        """All the signals that it reads."""
        return tuple(dict.fromkeys([*self.inputs, *self.outputs, *filter(None, self.scheduling)]))


class StoredFault(Record):
    """A listed fault: the residuals that it can disturb, and its sensor if it is a sensor's."""

    seen_by: tuple[Name, ...]
    sensor: Name | None


class StoredObservers(Record):
    """The observer of a whole plant, and the `bank` of those that ignore some faults, by name.

    `estimated` holds the bounds that the healthy logs gave, by what they bound.
    """

    whole: StoredObserver
    bank: dict[Name, StoredObserver]
    faults: dict[Name, StoredFault]
    estimated: dict[Name, float]
    exact: tuple[Name, ...]
    noisy: tuple[Name, ...]
    period: PositiveFloat | None

    @model_validator(mode="after")
    def _known(self) -> Self:
        for name, observer in self.bank.items():
            if not observer.checked:
                raise ValueError(f"bank.{name}: expected more outputs than unknown inputs")
        for name, fault in self.faults.items():
            if not set(fault.seen_by) <= set(self.bank):
                raise ValueError(f"faults.{name}: expected observers of the bank")
        return self
