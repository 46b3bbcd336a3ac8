"""Dynamic thresholds for observers of plants with bilinear uncertainty."""

from setmem.thresholds.generator import Thresholded, ThresholdGenerator, threshold_generator
from setmem.thresholds.impulse import ImpulseBound, impulse_bound
from setmem.thresholds.observer import Observer, error_system, place_observer
from setmem.thresholds.program import DesignedBounds, design_bounds
from setmem.thresholds.system import BilinearSystem, bilinear_system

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
