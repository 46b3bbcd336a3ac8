"""What calibration learns and the monitor file stores."""

from collections import Counter
from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import Field

from setmem.detector import Detector
from setmem.errors import ModelError, MonitorFileError
from setmem.isolation import Method
from setmem.monitoring.faults import fault_signatures
from setmem.monitoring.kinds import KINDS
from setmem.monitoring.model import Isolation, Settings
from setmem.monitoring.signals import Signals
from setmem.monitoring.validation import blaming, choices, validate
from setmem.monitoring.wild import Wild
from setmem.schema import Record

_GAP_IN_MEMORIES = 3
_LEAST_GAP = 30


class Experience(Record):
    """The healthy logs: names with row counts, period, and the range of each column.

    `set_aside` lists the wild values that calibration did not use.
    """

    logs: tuple[tuple[str, int], ...]
    period: Annotated[float, Field(gt=0)] | None
    ranges: dict[str, tuple[float, float]]
    warnings: tuple[str, ...] = ()
    set_aside: tuple[Wild, ...] = ()


class _Content(Record):
    settings: Settings
    experience: Experience
    detectors: Annotated[dict[str, dict[str, Any]], Field(min_length=1)]


class Calibrated:
    """Calibrated detectors with the settings that bind them into one monitor. Never changed."""

    def __init__(
        self, settings: Settings, experience: Experience, detectors: Mapping[str, Detector]
    ) -> None:
        self.settings = settings
        self.experience = experience
        self.detectors = dict(detectors)
        every = list(detectors.values())
        self.residuals = tuple(residual for each in every for residual in each.residuals())
        self.names = tuple(residual.name for residual in self.residuals)
        if not self.names:
            raise ModelError("nothing to monitor: there is no residual")
        for name, count in Counter(self.names).items():
            if count > 1:
                raise ModelError(
                    f"expected a name of its own for each relation, got {name!r} twice"
                )
        self.signals = Signals(settings.signals, [n for each in every for n in each.signals()])
        self.signatures = fault_signatures(settings.faults, every, self.signals)
        self.warnings = (*experience.warnings, *(text for each in every for text in each.warnings))
        longest = max(residual.memory for residual in self.residuals)
        usual = min(max(_GAP_IN_MEMORIES * longest, _LEAST_GAP), 10**9)
        self.gap = usual if settings.isolation.gap is None else settings.isolation.gap

    def __reduce__(self) -> tuple[Any, ...]:
        return from_content, (self.content(), "monitor")

    def with_isolation(self, method: Method) -> "Calibrated":
        """Return a copy that isolates by `method`."""
        table = {"method": method, "gap": self.settings.isolation.gap}
        isolation = validate(Isolation, table, "isolation", ModelError)
        settings = self.settings.model_copy(update={"isolation": isolation})
        return Calibrated(settings, self.experience, self.detectors)

    def content(self, as_read: bool = False) -> dict[str, Any]:
        """Return the content of the monitor file; `as_read` adds no field that it did not have."""
        how: dict[str, Any] = {"mode": "json", "by_alias": True, "exclude_unset": as_read}
        return {
            "settings": self.settings.model_dump(**how),
            "experience": self.experience.model_dump(**how),
            "detectors": {kind: one.model_dump(**how) for kind, one in self.detectors.items()},
        }


def from_content(content: Any, source: str) -> Calibrated:
    """Validate the content of a monitor file."""
    source = f"{source}: the monitor file is damaged"
    stored = validate(_Content, content, source, MonitorFileError)
    detectors = {}
    for kind, fields in stored.detectors.items():
        if kind not in KINDS:
            raise MonitorFileError(f"{source}: unknown detector {kind!r}: {choices(kind, KINDS)}")
        detectors[kind] = validate(KINDS[kind].detector_class(), fields, source, MonitorFileError)
    try:
        with blaming(source, MonitorFileError):
            return Calibrated(stored.settings, stored.experience, detectors)
    except ModelError as cause:
        raise MonitorFileError(str(cause)) from None
