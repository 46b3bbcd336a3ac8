"""A `[relations.NAME]` table: one relation, given by a formula."""

from typing import Annotated, Self

from pydantic import Field, NonNegativeFloat, StrictBool, model_validator

from setmem.detectors.relations.stored.views import Pole, Scale
from setmem.detectors.relations.table.options import Options
from setmem.records.fields import Coefficients, Range

ROUGHNESS_NEEDS = (
    "roughness needs a [bounds] table, and a relation with none of noise, prior, correlate, "
    "noise_follows and calibration = 'varying'"
)


class RelationSection(Options):
    """One `[relations.NAME]` table."""

    formula: str
    noise: NonNegativeFloat | None = None
    scales: Annotated[tuple[Scale, ...], Field(min_length=1)] | None = None
    prefilter: Coefficients | None = None
    prior: dict[str, Range] = Field(default_factory=dict)
    drift: dict[str, NonNegativeFloat] = Field(default_factory=dict)
    stuck: StrictBool | Annotated[int, Field(ge=1, le=10**12)] | None = None
    roughness: tuple[Annotated[Pole, Field(gt=0)], ...] | None = None

    @property
    def can_hold_out(self) -> bool:
        """Whether a `[bounds]` table would size its bounds."""
        special = self.prior or self.correlate or self.noise_follows
        return self.noise is None and self.calibration == "constant" and not special

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        if self.roughness and not self.can_hold_out:
            raise ValueError(ROUGHNESS_NEEDS)
        moving = self.drift or self.calibration == "varying"
        if self.noise is not None:
            self.refuse_without_proof(self.prefilter)
            if set(self.scales or [1]) != {1}:
                raise ValueError(
                    "a declared noise bound says nothing of other scales: use lowpass instead"
                )
            if moving and (self.prefilter or self.lowpass):
                raise ValueError(
                    "filters keep a declared bound only if the parameters are constant"
                )
        if self.drift and (self.calibration == "varying" or self.outliers):
            raise ValueError(
                "drift cannot be combined with outliers or with calibration = 'varying'"
            )
        return self
