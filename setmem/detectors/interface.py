"""The one interface behind every kind of detector.

A `Design` is the part of a model file that one kind of detector owns. Calibrated on healthy logs
it gives a `Detector`, which is plain data. A detector starts any number of `Run` objects, and a
run turns blocks of signals into a `Trace`: one alarm flag per residual and row.

Blocks are C-ordered float arrays with one row per signal and one column per sample. NaN is the
only mark of a gap: the monitor writes it for an empty cell, and inserts one sample that is NaN in
every signal where time jumps. The row of such a sample is minus the most samples that can have been
lost there.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, get_args

import numpy as np
from numpy.typing import NDArray

from parity import Expression
from setmem.diagnosis.equations import Equation
from setmem.display.tables import Table, some
from setmem.errors import CalibrationError, SetmemError
from setmem.notices import Notice
from setmem.records.schema import Record
from zonotopes.arrays import Floats, Ints

Test = Literal["inverse", "zonotope", "direct"]
Timing = Literal["none", "rows", "even", "stated", "logged"]
Motion = Literal["", "stuck", "quiet", "rough"]

UNCHECKED, CONSISTENT, ALARM = 0, 1, 2
OTHER_MODE = -1
"""The status of a residual that is meant for another operating mode. Users see it as UNCHECKED."""

DEFAULT_MARGIN = 1.4
"""An estimated bound, or a statistical threshold, is this many times what healthy logs need."""

_UNSETTLED = 4  # times its median, at which a bound still shows a start


def require_test(test: str) -> None:
    """Refuse a name that is not one of the consistency tests."""
    if test not in get_args(Test):
        raise SetmemError(f"test: expected one of {', '.join(get_args(Test))}, got {test!r}")


@dataclass(frozen=True)
class HealthyLog:
    """One healthy log: a block, and each sample's row in the log and its time, if there is one.

    In a fleet it is the log of one `machine`.
    """

    name: str
    block: Floats
    rows: Ints
    time: Floats | None = None
    machine: str | None = None


@dataclass(frozen=True)
class Residual:
    """What the monitor knows of one residual.

    Attributes
    ----------
    name
        Unique in the monitor. Events call it the relation.
    signals
        The signals whose faults can disturb it.
    guarantee
        "proof" when every bound behind an alarm was declared, "evidence" when one was estimated.
    memory
        How many samples it remembers, at least 1. Alarms no further apart than this belong to one
        episode.
    drivers
        The signals that set its operating point: an alarm that begins while one is outside its
        healthy range shows a new operating point, and need not be a fault. Without any, that takes
        all of its signals to be outside.
    envelope
        Whether it holds signals to their healthy range, and to nothing else.
    outputs
        The signals that it predicts, if it singles any out.
    caveat
        Why it gives evidence, where that is not an estimated bound.
    timing, period
        What its proof assumes of time: "none"; that "rows" are spaced as in the healthy logs; that
        they are "even"; or also that their spacing is the `period` that was "stated", or the one
        that was "logged" in calibration.
    exact, noisy
        The signals that its proof takes as exact, and those for which it has a noise bound.
    held
        Whether it takes a plant's inputs to be held between samples.
    """

    name: str
    signals: tuple[str, ...]
    guarantee: Literal["proof", "evidence"]
    memory: int
    drivers: tuple[str, ...] = ()
    envelope: bool = False
    outputs: tuple[str, ...] = ()
    caveat: str | None = None
    timing: Timing = "none"
    period: float | None = None
    exact: tuple[str, ...] = ()
    noisy: tuple[str, ...] = ()
    held: bool = True


class DesignedFault(NamedTuple):
    """A fault that a detector was designed for: the residuals that it is seen and ignored by.

    It spoils the readings of `signals`; or, `in_plant`, it moves the plant that they belong to.
    """

    seen_by: Sequence[str]
    ignored_by: Sequence[str]
    signals: Sequence[str]
    in_plant: bool


@dataclass(frozen=True)
class Conflict:
    """The samples behind an alarm: no allowed model explains them all.

    Attributes
    ----------
    rows
        Rows of the checked log.
    healthy_rows
        Pairs of a healthy log's name and a row of it.
    view
        The time scale or filter at which the rows conflict.
    motion
        How the signal moved otherwise than it did when healthy, at whatever level; else empty.
    """

    rows: tuple[int, ...]
    healthy_rows: tuple[tuple[str, int], ...] = ()
    view: str = ""
    motion: Motion = field(default="", repr=False)


class Trace(NamedTuple):
    """A run's answer for one block. The arrays have one row per residual, one column per sample.

    `status` is UNCHECKED, OTHER_MODE, CONSISTENT or ALARM. An alarm means ``abs(value) > bound``;
    both are NaN where nothing was checked. `conflicts`, keyed by residual index and log row,
    explains at least the first alarm of each event, for the kinds that can.
    """

    status: NDArray[np.int8]
    value: Floats
    bound: Floats
    conflicts: Mapping[tuple[int, int], Conflict]


class ErrorModel(NamedTuple):
    """How a residual's error, as `Run.errors` gives it, follows from the signals.

    It is the expression `error` times `at_once` in the first row of a change, and times `lasting`
    in the end. A lasting error raises an alarm from the share `sensitivity` of its bound on,
    which is usually `bound`.
    """

    error: Expression
    at_once: float = 1.0
    lasting: float = 1.0
    sensitivity: float = 1.0
    bound: float = 0.0


class Change(Record):
    """`what` accepting did to a relation. It finds a lasting error `growth` times as large.

    It takes so many `levels` for healthy.
    """

    relation: str
    what: str
    growth: float
    levels: int


class Regression(NamedTuple):
    """The samples of one residual, for statistical tests; `places` are their columns in a block."""

    regressors: Floats
    outputs: Floats
    places: Ints


@dataclass(frozen=True)
class ParameterSets:
    """Outlines (vertices as rows) of a residual's set, projected on one or two parameters."""

    residual: str
    parameters: tuple[str, ...]
    outlines: Mapping[str, Floats] = field(default_factory=dict)


class Run(ABC):
    """A detector at work on one log. Its answers do not depend on where the blocks are cut."""

    @abstractmethod
    def feed(self, block: Floats, rows: Ints) -> Trace:
        """Check the next samples; `rows` gives each one's row in the log.

        A residual that meets NaN in a signal it needs is unchecked there, and starts again, with
        its warm-up, when the signal returns.
        """

    @abstractmethod
    def state(self) -> dict[str, np.ndarray]:
        """Return copies of all that the run remembers."""

    @abstractmethod
    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        """Continue from `state()`. Raises ValueError or KeyError when it does not fit."""

    def carry_on(self, state: Mapping[str, np.ndarray]) -> None:
        """Do the same with the state of its detector as that was before an accept."""
        self.restore(state)

    def errors(self) -> tuple[Floats, Floats] | None:
        """Return the last block's errors and bounds in their own units, if its trace has others."""
        return None

    def expect_held_values(self) -> None:  # noqa: B027
        """From now on, take a signal that stands still for one that was not read, not as stuck."""

    def parameter_sets(self) -> Sequence[ParameterSets]:
        """Return the calibrated and the present parameter sets, for the kinds that keep any."""
        return ()

    def estimates(self) -> Mapping[str, Floats]:
        """Return, for each state that it bounds, the lows and the highs over the last block."""
        return {}

    def notices(self) -> Iterable[Notice]:
        """Return what limits its verdict on the rows so far."""
        return ()


class Detector(Record, ABC):
    """A calibrated detector. Its fields are what the monitor file stores.

    Validation must check every shape and index that a kernel relies on, as kernels check none.
    """

    warnings: tuple[str, ...] = ()

    @abstractmethod
    def signals(self) -> tuple[str, ...]:
        """Return the names of the rows of the blocks that its runs take."""

    @abstractmethod
    def residuals(self) -> tuple[Residual, ...]:
        """Return its residuals, in the order of a trace's rows."""

    @abstractmethod
    def start(self, test: Test) -> Run:
        """Begin a log from the calibrated state. Kinds with a single test ignore `test`."""

    @abstractmethod
    def describe(self) -> Sequence[Table]:
        """Return the summary that `calibrate`, `show` and reports print."""

    def outline(self) -> Sequence[Table]:
        """Return a summary of a few lines, for when `describe` is too long for a screen."""
        return self.describe()

    def parts(self) -> Iterator["Detector"]:
        """Yield detectors that together raise the same alarms, and each need less memory."""
        yield self

    def is_static(self) -> bool:
        """Return whether what it checks holds however the rows are spaced in time."""
        return False

    def unjudged(self) -> Run:
        """Begin a log with a run whose residuals no alarm disturbs."""
        return self.start("direct")

    def predictor(self) -> Run:
        """Begin a log with a run whose trace is the errors, and the most that health explains."""
        return self.unjudged()

    def error_model(self, residual: int) -> ErrorModel | None:
        """Return that of a residual, if its error can be put in terms of the signals."""
        return None

    def for_machine(self, machine: str | None, logs: Sequence[HealthyLog] = ()) -> "Detector":
        """Return a fleet's detector as that of one machine. A new one may come with its `logs`."""
        return self

    def accepting(
        self, logs: Sequence[HealthyLog], replaces: bool, expected: Mapping[str, float]
    ) -> tuple["Detector", list[Change]]:
        """Return the detector for which these logs are healthy too, or instead; and the changes.

        `expected` gives the lasting errors that some residuals will have from now on.
        """
        for log in logs:
            status = self.start("inverse").feed(log.block, log.rows).status
            if fired := [
                r.name for r, own in zip(self.residuals(), status, strict=True) if ALARM in own
            ]:
                raise CalibrationError(
                    f"{some(fired)} raised alarms there, and accept can change only relations and "
                    "systems: correct that part of the model file, and calibrate again"
                )
        return self, []

    def regressions(self, block: Floats, rows: Ints) -> Iterator[Regression]:
        """Yield each residual of a whole log with its drivers, once its bound has settled."""
        trace, signals = self.unjudged().feed(block, rows), self.signals()
        for residual, value, bound in zip(self.residuals(), trace.value, trace.bound, strict=True):
            drivers = block[[signals.index(name) for name in residual.drivers]]
            usable = np.isfinite([value, bound, *drivers]).all(axis=0)
            if usable.any():
                usable &= bound <= _UNSETTLED * np.median(bound[usable])
            yield Regression(drivers[:, usable].T, value[usable], np.flatnonzero(usable))

    def faults(self) -> Mapping[str, DesignedFault]:
        """Return the faults that it was designed for."""
        return {}

    def equations(self, block: Floats) -> Sequence[Equation]:
        """Return the residuals that are linear in their unknowns, with bounds that suit `block`."""
        return ()

    def detectable_offsets(self) -> Mapping[tuple[str, str], float]:
        """Return, by residual and signal, the offset that must alarm: see docs/guarantees.md."""
        return {}


class Design(Record, ABC):
    """The tables of a model file that one kind of detector owns; each field is one table."""

    @abstractmethod
    def signals(self) -> tuple[str, ...]:
        """Return the names of the rows of the blocks that it calibrates on."""

    def proved_signals(self) -> tuple[str, ...]:
        """Return the signals that a proof may rest on."""
        return self.signals()

    def sets_aside(self) -> bool:
        """Return whether it asks for the wild values of healthy logs to be made gaps."""
        return False

    def aims_at_a_share(self) -> bool:
        """Return whether its bounds are sized for a share of false alarms."""
        return False

    @abstractmethod
    def calibrate(self, logs: Sequence[HealthyLog], period: float | None) -> Detector:
        """Fit the design. `period` is the logs' sampling period, None without a time column."""
