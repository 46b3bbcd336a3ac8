"""Why an alarm is no proof although every bound behind it was declared."""

from collections.abc import Mapping, Sequence

import numpy as np

from setmem.detectors.interface import Residual
from setmem.monitoring.model.signals import Signals
from setmem.monitoring.screening.timing import Pace, Timekeeper
from setmem.records.shapes import Arrays, restore_arrays

ESTIMATED = "a bound behind it was estimated from healthy logs"
HELD = "the log was put on a grid, and a held value is not a measurement"


def noisy_inputs(residuals: Sequence[Residual], signals: Signals) -> dict[str, str]:
    """Find the residuals that take as exact what the model file itself calls noisy."""
    noisy = {name for residual in residuals for name in residual.noisy}
    noisy |= {own[0] for name in noisy if len(own := signals.sources([name])) == 1}
    return {
        residual.name: (
            f"it takes {name} as an exact input, though the model gives it noise. Log the input "
            "itself, or write that term with the state"
        )
        for residual in residuals
        for name in signals.behind(residual.exact)
        if residual.guarantee == "proof" and name in noisy
    }


def reading_caveat(residual: Residual, held: bool, disjoint: bool) -> str | None:
    """Say why a log allows no proof: its values are `held`, or its rows may be `disjoint`."""
    if disjoint and residual.timing != "none":
        return "the log's rows may not follow each other, and its time does not show where"
    return HELD if held else None


class Caveats:
    """The caveats of one log's events, by the row at which each begins.

    `seam` is the first row after the last resumption that had no time to tell whether rows were
    lost. `held` and `disjoint` are as for `reading_caveat`, and `cut` is a row whose last value
    may have lost digits. `untimed` counts the rows that had values but no time.
    """

    def __init__(self, paces: Mapping[str, Pace]) -> None:
        self.timekeeper = Timekeeper(paces)
        self.seam: int | None = None
        self.held = self.disjoint = False
        self.cut: int | None = None
        self.untimed = 0

    def state(self) -> dict[str, np.ndarray]:
        """Return all that it remembers, but for what the reader says again."""
        marks = [self.untimed, self.held, -1 if self.seam is None else self.seam]
        return {"marks": np.array(marks, dtype=np.int64), "stamps": self.timekeeper.states}

    def restore(self, state: Arrays) -> None:
        """Continue from `state()`. Raises ValueError when it does not fit."""
        restore_arrays(own := self.state(), {**own, **state}, {})
        self.untimed, held, seam = own["marks"].tolist()
        self.held, self.seam = self.held or bool(held), None if seam < 0 else seam

    def proved(self, residuals: Sequence[Residual], first: int, stop: int, now: int) -> set[str]:
        """Return the residuals against whose proofs nothing was found in some rows, as of `now`."""
        unsure = self.untimed or (self.seam is not None and self.seam > first)
        return {
            one.name
            for one in residuals
            if self.of(one, stop - 1, now) is None and not (unsure and one.timing != "none")
        }

    def of(self, residual: Residual, row: int, now: int, stamped: bool = True) -> str | None:
        """Say why an event that began at `row` is no proof, as of the row `now`; else None."""
        if residual.guarantee != "proof":
            return residual.caveat or ESTIMATED
        if caveat := reading_caveat(residual, self.held, self.disjoint):
            return caveat
        if row == self.cut:
            return "the log's last line has no line end, and may have been cut short"
        near = self.seam is not None and 0 <= row - self.seam <= residual.memory
        if near and residual.timing != "none":
            return (
                f"the stream resumed at row {self.seam}, and without a time column nothing shows "
                "that no row was lost there"
            )
        return self.timekeeper.caveat(residual.name, row, now, stamped)
