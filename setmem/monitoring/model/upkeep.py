"""What a monitor has been taught since its calibration."""

from typing import Annotated

from pydantic import Field, NonNegativeInt

from setmem.detectors.interface import Change
from setmem.records.fields import Name
from setmem.records.schema import Record

MAX_EXAMPLES, MAX_LISTED = 5, 20

Pattern = dict[str, tuple[float, ...]]
"""By relation: how unusual an episode's mean error, its errors' size and its first error were."""


class RememberedFault(Record):
    """A fault by name, with the patterns of its latest episodes. `shown` is the last in words."""

    name: Name
    shown: str
    examples: Annotated[tuple[Pattern, ...], Field(min_length=1, max_length=MAX_EXAMPLES)]


class AcceptedStretch(Record):
    """Rows that were accepted as healthy, with what was off in them.

    `alarms` counts those in alarm before that, and after. They may have `added` a machine.
    """

    log: str
    rows: NonNegativeInt
    when: str | None
    replace: bool
    added: bool = False
    deviations: tuple[str, ...]
    alarms: tuple[NonNegativeInt, NonNegativeInt]


class Upkeep(Record):
    """`origin` holds the checksums of the monitor as it was calibrated, once it has been changed.

    `accepted` lists the latest of all `accepts`, and `changes` what the last one did. A fleet
    has only the names of the `machines` that the last one was for.
    """

    origin: tuple[str, ...] = ()
    accepts: NonNegativeInt = 0
    accepted: Annotated[tuple[AcceptedStretch, ...], Field(max_length=MAX_LISTED)] = ()
    changes: tuple[Change, ...] = ()
    machines: tuple[str, ...] = ()
    faults: tuple[RememberedFault, ...] = ()
