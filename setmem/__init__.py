"""Model-based fault detection and isolation with bounded uncertainty.

Each name is imported on first use, so that the command line starts without numpy.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

import setmem.forking
import setmem.moved  # noqa: F401

if TYPE_CHECKING:
    from setmem.adapter import OutlierDetector
    from setmem.diagnosis.results import EpisodeDiagnosis, Hypothesis
    from setmem.errors import CalibrationError, LogError, ModelError, MonitorFileError, SetmemError
    from setmem.linear.plant import LinearPlant
    from setmem.logs import ReadOptions
    from setmem.monitoring.calibration import calibrate
    from setmem.monitoring.checking.results import CheckResult
    from setmem.monitoring.comparison import Comparison, compare
    from setmem.monitoring.engine.answers import Verdict
    from setmem.monitoring.engine.events import Event
    from setmem.monitoring.explaining.deviations import Deviation
    from setmem.monitoring.monitor import Monitor, load
    from setmem.monitoring.screening.exclusion import SuspectStretch
    from setmem.monitoring.screening.outages import Outage
    from setmem.notices import Notice
    from setmem.report import write_report
    from setmem.sets import InverseTest, covering_zonotope, direct_test, identify, inverse_test
    from setmem.suggestion import Suggestion, learn, suggest

__all__ = [
    "CalibrationError",
    "CheckResult",
    "Comparison",
    "Deviation",
    "EpisodeDiagnosis",
    "Event",
    "Hypothesis",
    "InverseTest",
    "LinearPlant",
    "LogError",
    "ModelError",
    "Monitor",
    "MonitorFileError",
    "Notice",
    "Outage",
    "OutlierDetector",
    "ReadOptions",
    "SetmemError",
    "Suggestion",
    "SuspectStretch",
    "Verdict",
    "calibrate",
    "compare",
    "covering_zonotope",
    "direct_test",
    "identify",
    "inverse_test",
    "learn",
    "load",
    "suggest",
    "write_report",
]

_HOMES = {
    "adapter": ("OutlierDetector",),
    "diagnosis.results": ("EpisodeDiagnosis", "Hypothesis"),
    "errors": ("CalibrationError", "LogError", "ModelError", "MonitorFileError", "SetmemError"),
    "linear.plant": ("LinearPlant",),
    "logs": ("ReadOptions",),
    "monitoring.calibration": ("calibrate",),
    "monitoring.comparison": ("Comparison", "compare"),
    "monitoring.engine.events": ("Event",),
    "monitoring.explaining.deviations": ("Deviation",),
    "monitoring.monitor": ("Monitor", "load"),
    "monitoring.checking.results": ("CheckResult",),
    "monitoring.engine.answers": ("Verdict",),
    "monitoring.screening.exclusion": ("SuspectStretch",),
    "monitoring.screening.outages": ("Outage",),
    "notices": ("Notice",),
    "report": ("write_report",),
    "sets": ("InverseTest", "covering_zonotope", "direct_test", "identify", "inverse_test"),
    "suggestion": ("Suggestion", "learn", "suggest"),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            globals()[name] = getattr(import_module(f"setmem.{module}"), name)
            return globals()[name]
    raise AttributeError(f"module 'setmem' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
