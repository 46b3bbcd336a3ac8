"""What calibration learns and the monitor file stores."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from setmem.detectors.interface import Detector, HealthyLog
from setmem.detectors.kinds import KINDS
from setmem.diagnosis.cells import Holds
from setmem.display.tables import some
from setmem.errors import ModelError, MonitorFileError
from setmem.isolation import Method
from setmem.logs import ReadOptions, Source
from setmem.logs.clock import UNKNOWN_LOSS
from setmem.logs.joining import grouped
from setmem.logs.options import as_table, over
from setmem.logs.pieces import time_names
from setmem.monitoring.model.faults import fault_signatures
from setmem.monitoring.model.reading import Isolation, Settings, dropout_places
from setmem.monitoring.model.signals import Signals
from setmem.monitoring.model.upkeep import Upkeep
from setmem.monitoring.screening.caveats import noisy_inputs
from setmem.monitoring.screening.excerpt import Excerpt
from setmem.monitoring.screening.exclusion import SuspectStretch
from setmem.monitoring.screening.outages import HealthyGaps, healthy_gaps
from setmem.monitoring.screening.timing import Pace, exact_pace
from setmem.monitoring.screening.wild import Wild
from setmem.notices import Notice
from setmem.records.envelope import checksum
from setmem.records.schema import GrownRecord, Record
from setmem.records.validation import blaming, choices, validate

_GAP_IN_MEMORIES = 3
_LEAST_GAP = 30
_MOST_STRANGERS = 100  # whose monitors are kept at hand


class HealthySummary(GrownRecord):
    """The healthy logs: names with row counts, period, and the range of each column.

    `set_aside` lists the wild values that calibration did not use. By residual, `paces` gives
    the spacing of samples that its proof needs, and `caveats` why these logs allow it no proof.
    `restarts` is as in `Signals`. `excerpt` is a short stretch of the columns. `excluded` counts
    the rows that ``[history]`` left out, and `in_alarm` is the share of the others at which a
    monitor with held-out bounds raises an alarm. A fleet has its `machines`.
    """

    added = ("gaps", "suspects", "excluded", "in_alarm", "machines")

    logs: tuple[tuple[str, int], ...]
    period: Annotated[float, Field(gt=0)] | None
    ranges: dict[str, tuple[float, float]]
    warnings: tuple[str, ...] = ()
    set_aside: tuple[Wild, ...] = ()
    restarts: dict[str, Annotated[int, Field(ge=0, le=10**9)]] = Field(default_factory=dict)
    paces: dict[str, Pace] = Field(default_factory=dict)
    caveats: dict[str, str] = Field(default_factory=dict)
    excerpt: Excerpt = Field(default_factory=dict)
    gaps: HealthyGaps | None = None
    suspects: tuple[SuspectStretch, ...] = ()
    excluded: int = 0
    in_alarm: float | None = None
    machines: tuple[str, ...] = ()

    @cached_property
    def restless(self) -> frozenset[str]:
        """The columns that hold no value for a tenth of the excerpt."""
        return frozenset(
            column
            for column, values in self.excerpt.items()
            if 10 * Holds(np.array(values, dtype=float)).longest() < len(values)
        )

    def known_gaps(self) -> HealthyGaps:
        """Return `gaps`. An older file shows only those of its excerpt, and no jump is too long."""
        if self.gaps:
            return self.gaps
        cells: dict[str, int] = {}
        for column, values in self.excerpt.items():
            log = HealthyLog("", np.array([values], dtype=float), np.arange(len(values)))
            cells |= healthy_gaps([column], [log]).cells
        return HealthyGaps(cells=cells, jump=UNKNOWN_LOSS)


class _Content(Record):
    settings: Settings
    experience: HealthySummary
    detectors: Annotated[dict[str, dict[str, Any]], Field(min_length=1)]
    upkeep: Upkeep = Field(default_factory=Upkeep)
    machines: dict[str, dict[str, Any]] = Field(default_factory=dict)


class Calibrated:
    """Calibrated detectors with the settings that bind them into one monitor. Never changed.

    A fleet keeps whole monitors for the machines in `accepted`, which have had rows accepted. A
    monitor that stands in for an unknown machine has a `stranger`'s notice.
    """

    def __init__(
        self,
        settings: Settings,
        healthy: HealthySummary,
        detectors: Mapping[str, Detector],
        upkeep: Upkeep | None = None,
        accepted: Mapping[str, "Calibrated"] | None = None,
        stranger: Notice | None = None,
    ) -> None:
        self.accepted, self.stranger = dict(accepted or {}), stranger
        self._members: dict[str | None, Calibrated] = {}
        self.settings, self.upkeep = settings, upkeep or Upkeep()
        self.healthy = healthy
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
        wanted = [name for each in every for name in each.signals()]
        self.signals = Signals(settings.signals, wanted, healthy.restarts)
        self.dropouts = dropout_places(settings, self.signals.columns)
        self.caveats = healthy.caveats | noisy_inputs(self.residuals, self.signals)
        self.residuals = tuple(
            replace(one, guarantee="evidence", caveat=self.caveats[one.name])
            if one.name in self.caveats
            else one
            for one in self.residuals
        )
        self.paces = {  # a file of version 1 has none, but its thresholds state their period
            one.name: pace
            for one in self.residuals
            if one.guarantee == "proof" and healthy.period
            if (pace := healthy.paces.get(one.name) or (one.period and exact_pace(one.period)))
        }
        self.signatures = fault_signatures(settings.faults, every, self.signals, settings.plants)
        self.warnings = (*healthy.warnings, *(text for each in every for text in each.warnings))
        for caveat in dict.fromkeys(self.caveats.values()):
            names = some([name for name, own in self.caveats.items() if own == caveat])
            self.warnings += (f"an alarm of {names} is evidence and no proof: {caveat}",)
        longest = max(residual.memory for residual in self.residuals)
        usual = min(max(_GAP_IN_MEMORIES * longest, _LEAST_GAP), 10**9)
        self.gap = usual if settings.isolation.gap is None else settings.isolation.gap

    def __reduce__(self) -> tuple[Any, ...]:
        return from_content, (self.content(), "monitor", self.stranger)

    @property
    def machines(self) -> tuple[str, ...]:
        """The machines that it knows, if it is a fleet's."""
        return tuple(dict.fromkeys([*self.healthy.machines, *self.accepted]))

    def for_machine(self, name: str | None) -> "Calibrated":
        """Return the monitor of one machine, which is unknown if it has no `name`."""
        if not self.machines:
            return self
        if name not in self._members:
            if len(self._members) > len(self.machines) + _MOST_STRANGERS:
                self._members.clear()
            own = self.accepted.get(name or "")
            healthy = own.healthy if own else self.healthy.changed(machines=())
            detectors = (
                own.detectors
                if own
                else {kind: one.for_machine(name) for kind, one in self.detectors.items()}
            )
            faults = {"faults": self.upkeep.faults}
            upkeep = (own.upkeep if own else Upkeep()).model_copy(update=faults)
            stranger = None if name in self.machines else _stranger(name, self.machines)
            self._members[name] = Calibrated(
                self.settings, healthy, detectors, upkeep, {}, stranger
            )
        return self._members[name]

    def reading(self, options: ReadOptions) -> ReadOptions:
        """Return how to read a log for which these options were given.

        A monitor that keeps no options at all took every number in the time column for seconds.
        """
        kept = self.settings.log
        return over(options, {"time_format": "s"} if kept is None else kept)

    def logs_in(self, files: Sequence[Source], options: ReadOptions) -> list[Source]:
        """Return the logs that some files make: each its own, unless they are split by signal."""
        time = time_names(self.settings.time)
        signals = [name for name in self.signals.columns if name not in time]
        return grouped(files, self.reading(options), signals)

    def is_static(self) -> bool:
        """Tell whether nothing in it rests on how the rows are spaced in time."""
        signals = self.signals
        remembers = any(signals.lags) or any(one.filter for one in signals.definitions)
        return not remembers and all(one.is_static() for one in self.detectors.values())

    def knowing_names(self, options: ReadOptions | None) -> "Calibrated":
        """Return the monitor that keeps the renamed columns of these options, if there are any."""
        if not (options and options.rename):
            return self
        kept = as_table(self.reading(ReadOptions(rename=options.rename)))
        settings = self.settings.model_copy(update={"log": kept})
        return Calibrated(settings, self.healthy, self.detectors, self.upkeep, self.accepted)

    def taught(self, **fields: Any) -> "Calibrated":
        """Return a copy with other values of some fields of its `upkeep`."""
        upkeep = self.upkeep.model_copy(update=fields)
        return Calibrated(self.settings, self.healthy, self.detectors, upkeep, self.accepted)

    def with_isolation(self, method: Method) -> "Calibrated":
        """Return a copy that isolates by `method`."""
        table = {"method": method, "gap": self.settings.isolation.gap}
        isolation = validate(Isolation, table, "isolation", ModelError)
        settings = self.settings.model_copy(update={"isolation": isolation})
        return Calibrated(settings, self.healthy, self.detectors, self.upkeep, self.accepted)

    def content(self) -> dict[str, Any]:
        """Return the content of the monitor file."""
        upkeep = self.upkeep.model_dump(mode="json", exclude_defaults=True)
        machines = {name: one.content() for name, one in self.accepted.items()}
        added = {"upkeep": upkeep, "machines": machines}
        return self._verdicts_rest_on(False) | {key: own for key, own in added.items() if own}

    def checksums(self) -> tuple[str, str]:
        """Return the name by which state files know it, and that which earlier versions gave it.

        Those knew nothing of the fields that were added since.
        """
        return checksum(self._verdicts_rest_on(False)), checksum(self._verdicts_rest_on(True))

    def _verdicts_rest_on(self, as_read: bool) -> dict[str, Any]:
        how: dict[str, Any] = {"mode": "json", "by_alias": True, "exclude_unset": as_read}
        return {
            "settings": self.settings.model_dump(**how),
            "experience": self.healthy.model_dump(**how),
            "detectors": {kind: one.model_dump(**how) for kind, one in self.detectors.items()},
        }


def _stranger(name: str | None, known: Sequence[str]) -> Notice:
    cause = f"machine {name} is unknown: the monitor has seen only {some(known, 4)}"
    if name is None:
        cause = "the log does not say which machine it is of"
    text = "It is held to the wider bounds of the whole fleet, until accept gets a day of its rows"
    return Notice("machine", f"{cause}. {text}")


def from_content(content: Any, name: str, stranger: Notice | None = None) -> Calibrated:
    """Validate the content of a monitor file."""
    source = f"{name}: the monitor file is damaged"
    stored = validate(_Content, content, source, MonitorFileError)
    accepted = {
        machine: from_content(own | {"machines": {}}, name)
        for machine, own in stored.machines.items()
    }
    detectors = {}
    for kind, fields in stored.detectors.items():
        if kind not in KINDS:
            raise MonitorFileError(f"{source}: unknown detector {kind!r}: {choices(kind, KINDS)}")
        detectors[kind] = validate(KINDS[kind].detector_class(), fields, source, MonitorFileError)
    try:
        with blaming(source, MonitorFileError):
            parts = stored.settings, stored.experience, detectors
            return Calibrated(*parts, stored.upkeep, accepted, stranger)
    except ModelError as cause:
        raise MonitorFileError(str(cause)) from None
