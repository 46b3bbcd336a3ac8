"""Calibrated relations, as the monitor file stores them."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    Field,
    NonNegativeFloat,
    PositiveFloat,
    SerializationInfo,
    SerializerFunctionWrapHandler,
    field_serializer,
    field_validator,
    model_validator,
)

from parity.expressions import has_condition, signal_names
from setmem.detectors.relations.kernel.stuck import StuckCheck
from setmem.detectors.relations.kernel.unions import MAX_SETS
from setmem.detectors.relations.stored.views import MAX_VIEWS, Calibration, Count, Reading, View
from setmem.records.schema import Array, GrownRecord, Record
from setmem.records.shapes import require_shape
from setmem.sets.regions import parallelotope_region
from setmem.sets.store import Region
from zonotopes.arrays import Floats

MIN_MEMORY = 10

Place = tuple[Count, Count]
"""A healthy sample: the index of its log, and its row there."""


class HeldOutRate(Record):
    """The share of healthy rows that may be in alarm, and the share of held-out rows that were."""

    allowed: NonNegativeFloat
    found: NonNegativeFloat


class LastingOffset(Record):
    """The `size` from which a lasting offset of a signal shows, and the relation that shows it."""

    size: NonNegativeFloat
    relation: str


class PlantFacts(Record):
    """What a relation that was derived from a system assumes, beside its bounds.

    `period` is the one that it was discretised at. `exact` are the inputs without a noise bound,
    and `noisy` the signals with one. `noise` holds those bounds.
    """

    period: PositiveFloat | None
    exact: tuple[str, ...]
    noisy: tuple[str, ...]
    noise: dict[str, NonNegativeFloat] = Field(default_factory=dict)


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
        require_shape("center", self.center, parameters)
        require_shape("witness", self.witness, min(dimension, parameters))
        require_shape("axes", self.axes, dimension, parameters)
        require_shape("strips", self.strips, len(self.sources), parameters + 2)
        return self

    def moved(self, step: Floats) -> "StoredPolytope":
        """Return the set moved by `step`. Its strips are then those of no healthy sample."""
        center, axes, witness, strips = self.region()
        strips[:, -3] += strips[:, :-3] @ step
        return StoredPolytope(
            center=center + step,
            axes=axes,
            witness=witness,
            strips=strips[:, :-1],
            sources=(None,) * len(strips),
        )

    def region(self) -> Region:
        """Return the set with the tag -1 - i on strip i."""
        count, parameters = len(self.sources), self.center.size
        strips = np.column_stack(
            [self.strips.reshape(count, parameters + 2), -1.0 - np.arange(count)]
        )
        axes = self.axes.reshape(self.witness.size, parameters)
        return Region(self.center.ravel(), axes, self.witness.ravel(), strips)


class CalibratedView(View, GrownRecord):
    """A view with its noise bound, ``bound * weight + floor``, and its set of parameters.

    `center` and `generators` (stored as rows) are a zonotope round the set, and `polytope` is the
    set itself where the parameters are constant. `spread` bounds how far two members' predictions
    differed on a healthy sample, and `largest_bound` is the largest noise bound there.

    Roughness is `usual` on average, and lies between `lowest` and `bound`. `slopes` gives the most
    that a unit of each signal moves the error, where the bound is to allow for coarser logs.
    After each warm-up the bound is larger by `excess`, which fades by the factor `fading` a sample.

    The set moved by any row of `others` is healthy too. `moments` is the upper triangle of R, such
    that a change d of the parameters moves the predictions of the healthy samples by ``|R d|``, in
    the root mean square. Only the first held-out view of each scale has it; and in a fleet, the
    step from its set to that of each of the `machines`.
    """

    added = ("others", "moments", "machines")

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
    excess: NonNegativeFloat = 0.0
    fading: Annotated[float, Field(ge=0, le=1)] = 0.0
    usual: float = 0.0
    lowest: float = 0.0
    slopes: dict[str, NonNegativeFloat] = Field(default_factory=dict)
    others: Annotated[tuple[Array, ...], Field(max_length=MAX_SETS - 1)] = ()
    moments: Array | None = None
    machines: dict[str, Array] = Field(default_factory=dict)

    @property
    def limit(self) -> float:
        """The error that it usually allows: its noise bound, and half of what its set spans."""
        return self.bound + self.floor + self.spread / 2

    def moved(self, step: Floats) -> Self:
        """Return the view with its set moved by `step`, and its `others` where they were."""
        fields: dict[str, Any] = {
            name: getattr(self, name).ravel() + step for name in ("center", "lower", "upper")
        }
        if self.polytope is not None and step.any():
            fields["polytope"] = self.polytope.moved(step)
        if self.others:
            fields["others"] = tuple(other - step for other in self.others)
        return self.changed(**fields)

    def wider(self, by: float) -> Self:
        """Return the view with a bound that is larger `by` so much, unless it is of roughness."""
        if not by or self.roughness:
            return self
        return self.changed(bound=self.bound + by, largest_bound=self.largest_bound + by)

    def columns(self) -> Floats:
        """Return the zonotope's generators as columns."""
        return self.generators.reshape(len(self.generators), self.center.size).T


class CalibratedRelation(Reading):
    """A relation with its views. `drift` is the most that each parameter moves per sample.

    With `noise` "held-out", each view's zonotope is its set itself, and has independent generators.
    `suspects` are healthy samples that alone set an estimated bound. A `caveat` says why a declared
    bound gives no proof.
    """

    noise: Literal["declared", "estimated", "held-out"]
    calibration: Calibration
    margin: float | None
    drift: Array | None
    memory: Annotated[Count, Field(ge=MIN_MEMORY)]
    stuck: StuckCheck | None
    outliers: tuple[Place, ...]
    suspects: tuple[Place, ...] = ()
    accumulate: bool = True
    plant: PlantFacts | None = None
    caveat: str | None = None
    views: Annotated[tuple[CalibratedView, ...], Field(min_length=1, max_length=MAX_VIEWS)]

    @field_serializer("views", mode="wrap")
    def _once(self, views: Any, dump: SerializerFunctionWrapHandler, how: SerializationInfo) -> Any:
        """A polytope that an earlier view has too is stored as the index of that view."""
        dumped = dump(views)
        polytopes = (
            [] if how.exclude_unset or how.mode != "json" else [one["polytope"] for one in dumped]
        )
        for place, polytope in enumerate(polytopes):
            if polytope and (first := polytopes.index(polytope)) < place:
                dumped[place]["polytope"] = first
        return dumped

    @field_validator("views", mode="before")
    @classmethod
    def _shared(cls, views: Any) -> Any:
        found: list[Any] = []
        for view in views if isinstance(views, list | tuple) else ():
            first = view.get("polytope") if isinstance(view, dict) else None
            if type(first) is int and 0 <= first < len(found) and isinstance(found[first], dict):
                view = view | {"polytope": found[first].get("polytope")}
            found.append(view)
        return found or views

    @model_validator(mode="after")
    def _shaped(self) -> Self:
        width = len(self.terms)
        if self.drift is not None:
            require_shape("drift", self.drift, width)
        for one in filter(None, (self.stuck, self.stuck and self.stuck.witness)):
            if one.signal not in self.all_signals():
                raise ValueError(f"stuck: the relation does not read {one.signal}")
        for view in self.views:
            self.reach(view)
            for name in ("center", "lower", "upper"):
                require_shape(name, getattr(view, name), width)
            require_shape("generators", view.generators, len(np.atleast_1d(view.generators)), width)
            if self.noise == "held-out" and width and not view.roughness:
                require_shape("generators", view.generators, width, width)
            if set(view.slopes) - set(self.read):
                raise ValueError("slopes: expected only signals that the formula reads")
            for other in (*view.others, *view.machines.values()):
                require_shape("a step of the parameters", other, width)
            if view.moments is not None:
                require_shape("moments", view.moments, width * (width + 1) // 2)
            if view.polytope is not None:
                require_shape("polytope.center", view.polytope.center, width)
        return self

    @property
    def kind(self) -> str:
        """In a word: whether it has lags, relates signals without any, or holds one to a range."""
        if self.order:
            return "dynamic"
        alone = len(self.read) == 1 and not any(map(signal_names, self.sides[:-1]))
        return "envelope" if alone or has_condition(self.sides[-1]) else "static"

    def exact_set(self, view: CalibratedView) -> Region | None:
        """Return a view's set for the exact test; None if it only has a zonotope round it."""
        if view.polytope is not None:
            return view.polytope.region()
        if self.noise == "held-out" and self.accumulate and self.terms and not view.roughness:
            return parallelotope_region(view.center.ravel(), view.columns())
        return None

    def all_signals(self) -> tuple[str, ...]:
        """Return the signals that any of its views reads."""
        return tuple(dict.fromkeys(name for view in self.views for name in self.signals(view)))
