"""Set observers, which bound a plant's state; and classical observers that ignore some inputs."""

from setmem.detectors.observers.calibration.arrays import Observation, observe
from setmem.detectors.observers.mathematics.linear import (
    LinearObserver,
    detection_filter,
    unknown_input_observer,
)

__all__ = ["LinearObserver", "Observation", "detection_filter", "observe", "unknown_input_observer"]
