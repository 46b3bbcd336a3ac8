"""A relation ready to calibrate."""

from dataclasses import dataclass

import numpy as np

from setmem.detectors.relations.stored.relation import PlantFacts
from setmem.detectors.relations.stored.views import Calibration, Reading, View
from setmem.detectors.relations.table.options import Options
from zonotopes.arrays import Floats


@dataclass(frozen=True, kw_only=True)
class Plan:
    """What a model file asks for one relation.

    Attributes
    ----------
    views, optional_views
        With the second, those that the logs cannot support are left out.
    options
        The keys of its table that need no working out.
    lower, upper
        The prior, infinite where there is none.
    noise, bounds
        The declared bound on its error, and what that implies at each view; None to estimate them.
    stuck
        Asks for the check of a frozen output, with its limit or True to estimate that.
    held_out
        Its bounds are sized together with the others', under `[bounds]`.
    plant, transients, ideal
        For a relation from a system: what it assumes; and by view the excess and its fading, as in
        `CalibratedView`, and the bound if the parameters were known.
    """

    reading: Reading
    views: tuple[View, ...]
    optional_views: bool
    options: Options
    lower: Floats
    upper: Floats
    noise: float | None
    bounds: tuple[float, ...] | None
    drift: Floats | None = None
    stuck: bool | int = False
    held_out: bool = False
    plant: PlantFacts | None = None
    transients: tuple[tuple[float, float], ...] | None = None
    ideal: tuple[float, ...] | None = None

    @property
    def calibration(self) -> Calibration:
        """How its parameters may move."""
        return self.options.calibration if self.drift is None else "drifting"

    @property
    def margin(self) -> float:
        """The factor on an estimated bound. One that is held out has its own caution."""
        given = "margin" in self.options.model_fields_set
        return self.options.margin if given or not self.held_out else 1.0

    def __post_init__(self) -> None:
        if self.calibration == "varying" and not self.reading.terms:
            raise ValueError("calibration = 'varying' needs a term whose coefficient can vary")
        if self.drift is not None and not self.options.accumulate:
            raise ValueError("drift follows the checked samples, so it needs accumulate = true")

    def limits(self, view: View) -> tuple[Floats, Floats]:
        """Return the prior at a view. Stretched lags have other coefficients, and so no prior."""
        if view.scale > 1 and self.reading.order:
            return np.full_like(self.lower, -np.inf), np.full_like(self.upper, np.inf)
        return self.lower, self.upper
