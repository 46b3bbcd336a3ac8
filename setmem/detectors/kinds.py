"""The kinds of detector. Each is imported only when a file uses it."""

from importlib import import_module
from typing import NamedTuple

from setmem.detectors.interface import Design, Detector


class Kind(NamedTuple):
    """The tables of a model file that a kind owns, and its classes as ``module:name``."""

    tables: tuple[str, ...]
    design: str
    detector: str

    def design_class(self) -> type[Design]:
        return _find(self.design)

    def detector_class(self) -> type[Detector]:
        return _find(self.detector)


KINDS = {
    "relations": Kind(
        ("relations", "systems", "bounds"),
        "setmem.detectors.relations.calibration.design:RelationDesign",
        "setmem.detectors.relations.detector:RelationDetector",
    ),
    "thresholds": Kind(
        ("thresholds",),
        "setmem.detectors.thresholds.calibration.design:ThresholdDesign",
        "setmem.detectors.thresholds.detector:ThresholdDetector",
    ),
    "estimators": Kind(
        ("estimators",),
        "setmem.detectors.estimators.calibration:EstimatorDesign",
        "setmem.detectors.estimators.detector:EstimatorDetector",
    ),
    "observers": Kind(
        ("observers",),
        "setmem.detectors.observers.calibration.design:ObserverDesign",
        "setmem.detectors.observers.detector:ObserverDetector",
    ),
}


def _find(place: str) -> type:
    module, name = place.split(":")
    found: type = getattr(import_module(module), name)
    return found
