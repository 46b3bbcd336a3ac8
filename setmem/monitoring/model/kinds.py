"""The kinds of detector. Each is imported only when a file uses it."""

from importlib import import_module
from typing import NamedTuple

from setmem.detector import Design, Detector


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
        "setmem.relations.calibration.design:RelationDesign",
        "setmem.relations.detector:RelationDetector",
    ),
    "thresholds": Kind(
        ("thresholds",),
        "setmem.thresholds.calibration.design:ThresholdDesign",
        "setmem.thresholds.detector:ThresholdDetector",
    ),
    "estimators": Kind(
        ("estimators",),
        "setmem.estimators.calibration:EstimatorDesign",
        "setmem.estimators.detector:EstimatorDetector",
    ),
    "observers": Kind(
        ("observers",),
        "setmem.observers.calibration.design:ObserverDesign",
        "setmem.observers.detector:ObserverDetector",
    ),
}


def _find(place: str) -> type:
    module, name = place.split(":")
    found: type = getattr(import_module(module), name)
    return found
