"""The keys that `[relations]` and `[systems]` share, and the views that they ask for."""

import math
from collections.abc import Sequence
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, StrictBool, model_validator

from parity import Relation, parse_expression, signal_names
from parity.filters import Filter
from setmem.detectors.interface import DEFAULT_MARGIN
from setmem.detectors.relations.stored.relation import MIN_MEMORY
from setmem.detectors.relations.stored.views import (
    MAX_VIEWS,
    Count,
    Pole,
    Reading,
    View,
)
from setmem.records.fields import Coefficients, ExpressionText
from setmem.records.schema import Record
from setmem.series.filtering import needs_precision

DEFAULT_FALSE_ALARMS = 0.002
FALSE_ALARMS = 1e-9, 0.2  # the range of that share


class BoundsSection(Record):
    """The table `[bounds]`, which has estimated bounds sized from held-out errors."""

    false_alarms: Annotated[float, Field(ge=FALSE_ALARMS[0], le=FALSE_ALARMS[1])] = (
        DEFAULT_FALSE_ALARMS
    )
    set_aside: StrictBool = True


class Options(Record):
    """The keys that relations and systems share; docs/model-file.md explains each."""

    margin: Annotated[float, Field(ge=1, le=1e6)] = DEFAULT_MARGIN
    outliers: Annotated[int, Field(ge=0, le=1000)] = 0
    calibration: Literal["constant", "varying"] = "constant"
    lowpass: Annotated[tuple[Pole, ...], Field(min_length=1)] | None = None
    correlate: tuple[ExpressionText, ...] = ()
    noise_follows: ExpressionText | None = None
    warmup: Count | None = None
    memory: Annotated[Count, Field(ge=MIN_MEMORY)] | None = None
    accumulate: StrictBool = True
    when: ExpressionText | None = None
    settle: Count = 0

    @model_validator(mode="after")
    def _has_mode(self) -> Self:
        if self.settle and self.when is None:
            raise ValueError("settle counts the rows after a condition turns true: give when too")
        if self.when is not None and not signal_names(parse_expression(self.when)):
            raise ValueError(f"when: expected a condition on signals, got {self.when}")
        return self

    def views(
        self,
        scales: Sequence[int],
        poles: Sequence[float],
        prefilter: Coefficients | None,
        declared: bool,
    ) -> tuple[View, ...]:
        """Return a view for each pole, for each correlation at each pole, and for each scale."""
        if self.correlate and not any(poles):
            raise ValueError("correlate needs a pole above 0 in lowpass, to average the product")
        wanted: list[tuple[int, float, str | None]] = [(1, pole, None) for pole in poles]
        wanted += [(1, pole, text) for text in self.correlate for pole in poles if pole]
        wanted += [(scale, 0.0, None) for scale in sorted(scales)]
        if len(wanted) > MAX_VIEWS:
            raise ValueError(f"expected at most {MAX_VIEWS} scales and filters, got {len(wanted)}")
        views = []
        for scale, pole, text in dict.fromkeys(wanted):
            warmup = _warmup(prefilter, pole, declared) if self.warmup is None else self.warmup
            views.append(View(scale=scale, lowpass=pole, correlate=text, warmup=warmup + scale - 1))
        return tuple(views)

    def refuse_without_proof(self, prefilter: Coefficients | None) -> None:
        """Refuse the options under which a declared bound implies no bound on a view."""
        if self.correlate or (self.noise_follows and prefilter):
            key = "correlate" if self.correlate else "noise_follows with a prefilter"
            raise ValueError(f"{key} needs an estimated bound: remove noise")


def _warmup(prefilter: Coefficients | None, pole: float, declared: bool) -> int:
    """Return how long a view takes to forget that its filters started from zero.

    With sensor noise, errors cancel from one sample to the next, but the first has none before it
    to cancel against. That can double the filtered error. A declared bound covers it; an estimated
    one would rest on the one start that each healthy log has.
    """
    if prefilter:
        return (prefilter.filter() * Filter.lowpass(pole)).settling()
    return 0 if declared or not pole else math.ceil(math.log(0.05, pole))


def whole_filter(prefilter: Coefficients | None, view: View) -> Filter:
    """Return the prefilter and a view's low-pass filter in series."""
    smoothing = Filter.lowpass(view.lowpass)
    return prefilter.filter() * smoothing if prefilter else smoothing


def reading_of(
    name: str, relation: Relation, options: Options, prefilter: Coefficients | None, declared: bool
) -> Reading:
    """Return a relation's expressions as text. Only a declared bound needs a precise prefilter."""
    denominator = np.array(prefilter.filter().denominator) if prefilter and declared else None
    return Reading(
        name=name,
        output=str(relation.output),
        terms=tuple(map(str, relation.terms)),
        parameters=relation.parameters,
        prefilter=prefilter,
        precise=denominator is not None and needs_precision(denominator),
        noise_follows=options.noise_follows,
        when=options.when,
        settle=options.settle,
    )
