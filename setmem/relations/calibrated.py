"""Calibrated relations, as the monitor file stores them."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, NonNegativeFloat, model_validator

from setmem.relations.stuck import StuckCheck
from setmem.relations.views import MAX_VIEWS, Calibration, Count, Reading, View
from setmem.schema import Array, Record
from setmem.sets.store import Region
from zonotopes.arrays import Floats

MIN_MEMORY = 10

Place = tuple[Count, Count]
"""A healthy sample: the index of its log, and its row there."""


def _check_shape(name: str, array: Floats, *shape: int) -> None:
    """JSON cannot tell one empty shape from another, so readers reshape."""
    if array.shape != shape and not array.size == np.prod(shape) == 0:
        raise ValueError(f"{name}: expected shape {shape}, got {array.shape}")


class StoredPolytope(Record):
    """The exact set: see `setmem.sets.store`.

    A row of `strips` is a normal, a target and a half-width. `sources` gives each strip's healthy
    sample, or None for a face of the prior.
    """

    center: Array
    axes: Array
    witness: Array
    strips: Array
    sources: tuple[Place | None, ...]

    @model_validator(mode="after")
    def _shaped(self) -> Self:
        parameters, dimension = self.center.size, self.witness.size
        _check_shape("center", self.center, parameters)
        _check_shape("witness", self.witness, min(dimension, parameters))
        _check_shape("axes", self.axes, dimension, parameters)
        _check_shape("strips", self.strips, len(self.sources), parameters + 2)
        return self

    def region(self) -> Region:
        """Return the set with the tag -1 - i on strip i."""
        count, parameters = len(self.sources), self.center.size
        strips = np.column_stack(
            [self.strips.reshape(count, parameters + 2), -1.0 - np.arange(count)]
        )
        axes = self.axes.reshape(self.witness.size, parameters)
        return Region(self.center.ravel(), axes, self.witness.ravel(), strips)


class CalibratedView(View):
    """A view with its noise bound, ``bound * weight + floor``, and its set of parameters.

    `center` and `generators` (stored as rows) are a zonotope round the set, and `polytope` is the
    set itself where the parameters are constant. `spread` bounds how far two members' predictions
    differed on a healthy sample, and `largest_bound` is the largest noise bound there.
    """

    bound: NonNegativeFloat
    floor: NonNegativeFloat
    center: Array
    generators: Array
    polytope: StoredPolytope | None
    lower: Array
    upper: Array
    unexcited: tuple[str, ...]
    samples: Count
    held_out_blocks: Count
    held_out_failures: Count
    spread: NonNegativeFloat
    largest_bound: NonNegativeFloat

    def columns(self) -> Floats:
        """Return the zonotope's generators as columns."""
        return self.generators.reshape(len(self.generators), self.center.size).T


class CalibratedRelation(Reading):
    """A relation with its views. `drift` is the most that each parameter moves per sample."""

    noise: Literal["declared", "estimated"]
    calibration: Calibration
    margin: float | None
    drift: Array | None
    memory: Annotated[Count, Field(ge=MIN_MEMORY)]
    stuck: StuckCheck | None
    outliers: tuple[Place, ...]
    views: Annotated[tuple[CalibratedView, ...], Field(min_length=1, max_length=MAX_VIEWS)]

    @model_validator(mode="after")
    def _shaped(self) -> Self:
        width = len(self.terms)
        if self.drift is not None:
            _check_shape("drift", self.drift, width)
        if self.stuck and self.stuck.signal not in self.all_signals():
            raise ValueError(f"stuck: the relation does not read {self.stuck.signal}")
        for view in self.views:
            self.reach(view)
            for name in ("center", "lower", "upper"):
                _check_shape(name, getattr(view, name), width)
            _check_shape("generators", view.generators, len(np.atleast_1d(view.generators)), width)
            if view.polytope is not None:
                _check_shape("polytope.center", view.polytope.center, width)
        return self

    def all_signals(self) -> tuple[str, ...]:
        """Return the signals that any of its views reads."""
        return tuple(dict.fromkeys(name for view in self.views for name in self.signals(view)))
