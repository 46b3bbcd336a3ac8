"""Why an alarm is no proof although every bound behind it was declared."""

from collections.abc import Mapping, Sequence

from setmem.detectors.interface import Residual
from setmem.monitoring.model.signals import Signals
from setmem.monitoring.screening.timing import Pace, Timekeeper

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
    may have lost digits.
    """

    def __init__(self, paces: Mapping[str, Pace]) -> None:
        self.timekeeper = Timekeeper(paces)
        self.seam: int | None = None
        self.held = self.disjoint = False
        self.cut: int | None = None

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
