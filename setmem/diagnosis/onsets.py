"""Every onset at once: the first sample that a fault reaches bounds its size.

Until then the fault has touched no other lag, so that sample says the same whatever follows. It is
all that bounds an offset on a signal that integrates.
"""

import numpy as np

from parity import Signal, signal_names
from parity.affine import Value
from parity.expressions import lagged_signals
from setmem.diagnosis.bands import CompensatedEquation
from setmem.diagnosis.cutting import sample_ranges
from setmem.diagnosis.equations import Equation
from setmem.diagnosis.forms import Suspect
from zonotopes.arrays import Floats

_FORMS = ("offset", "gain", "actuator_offset", "actuator_gain", "coefficient")


def shows_at_once(suspect: Suspect) -> bool:
    """Tell whether a fault has one size, all of which acts at the first sample that it reaches."""
    return suspect.form in _FORMS and len(suspect.subjects) == 1 and not suspect.between_samples


def by_onset(compensated: CompensatedEquation, index: int) -> tuple[Floats, int] | None:
    """Return the (low, high) of a size for each onset, and the lag at which the equation tells.

    In the effect of `compensated`, which this uses up, that fault must act at every sample. Returns
    None if the equation has no such sample that stands alone.
    """
    equation, (suspect, column, _) = compensated.equation, compensated.effect.parts[index]
    claim = next((one for one in equation.claims if not equation.remembers(one)), None)
    lag = 0 if suspect.form == "coefficient" else _first_lag(compensated, equation, column)
    if claim is None or lag is None:
        return None
    if suspect.form != "coefficient":
        faulty, logged = compensated.read, compensated.case.window.reader({})

        def read(signal: Signal) -> Value:
            return (logged if signal.name == column and signal.lag > lag else faulty)(signal)

        compensated.read = read
    (band,) = compensated.bands([claim])
    ranges = np.full((2, len(band.error)), [[-np.inf], [np.inf]])
    ranges[:, 1 : max(len(band.error) - lag, 1)] = np.array(sample_ranges(band, index))[
        :, lag + 1 :
    ]
    return ranges, lag


def _first_lag(compensated: CompensatedEquation, equation: Equation, column: str) -> int | None:
    """Return a column's least lag, if the equation reads it in its sides and nowhere else."""
    derived = compensated.case.window.downstream([column]) - {column}
    if derived.intersection(equation.signals) or any(
        column in signal_names(extra) for extra in equation.extras
    ):
        return None
    lags = [x.lag for side in equation.sides for x in lagged_signals(side) if x.name == column]
    return min(lags, default=None)
