"""Dynamic thresholds for observers of plants with bilinear uncertainty."""

from setmem.detectors.thresholds.mathematics.generator import (
    Thresholded,
    ThresholdGenerator,
    threshold_generator,
)
from setmem.detectors.thresholds.mathematics.impulse import ImpulseBound, impulse_bound
from setmem.detectors.thresholds.mathematics.observer import Observer, error_system, place_observer
from setmem.detectors.thresholds.mathematics.system import BilinearSystem, bilinear_system
from setmem.detectors.thresholds.mathematics.tightest_bounds import DesignedBounds, design_bounds

__all__ = [
    "BilinearSystem",
    "DesignedBounds",
    "ImpulseBound",
    "Observer",
    "ThresholdGenerator",
    "Thresholded",
    "bilinear_system",
    "design_bounds",
    "error_system",
    "impulse_bound",
    "place_observer",
    "threshold_generator",
]
