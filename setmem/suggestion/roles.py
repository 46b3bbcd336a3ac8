"""What kind of signal a column is, as far as its values show."""

import numpy as np

from zonotopes.arrays import Floats

_LARGEST_STATE = 16
_RARELY = 0.05  # of the rows
_RECURRING, _BRIEF, _FEW_VALUES = 3, 3, 10
_JUMP = 0.1  # of the range


def is_state(levels: Floats) -> bool:
    """Tell whether the few values of a signal number the states of a switch, or are off and on."""
    small = (levels == np.rint(levels)).all() and np.abs(levels).max() <= _LARGEST_STATE
    return bool(small or (len(levels) == 2 and levels[0] == 0))


def is_set_point(values: Floats) -> bool:
    """Tell whether a signal is set, not measured: it seldom changes, and then by a large step."""
    steps = np.abs(np.diff(values))
    steps = steps[steps > 0]
    rare = 0 < len(steps) < _RARELY * len(values)
    return bool(rare and np.median(steps) > _JUMP * np.ptp(values))


def is_direction(values: Floats) -> bool:
    """Tell whether a signal is an angle in degrees that wraps round, at 360 or at 180.

    It spans the circle, and each of its leaps is a short step across the seam.
    """
    low, high = values.min(), values.max()
    if not ((0 <= low < 15 and 345 < high <= 360) or (-180 <= low < -165 and 165 < high <= 180)):
        return False
    steps = np.abs(np.diff(values))
    leaps, others = steps[steps > 180], steps[steps <= 180]
    if not len(leaps) or np.mean(values == low) > _RARELY:  # that is a machine at a stop
        return False
    return bool(np.median(360 - leaps) <= 3 * np.quantile(others, 0.99))


def is_counter(steps: Floats) -> bool:
    """Tell from its steps whether a signal counts up something, such as time or energy.

    It moves one way, or it does so by small steps and then starts again. A quantity that
    settles, such as the voltage of a charging cell, also moves one way, but ever more slowly.
    """
    steps = steps[steps != 0]
    if len(steps) < 2:
        return False
    forward = np.sign(steps) == np.sign(np.median(steps))
    ahead, back = np.abs(steps[forward]), np.abs(steps[~forward])
    if len(back):
        return bool(len(ahead) >= 50 * len(back) and back.min() > 20 * ahead.mean())
    if len(steps) < 20:
        return bool(np.mean(np.isclose(ahead, 1.0)) > 0.9)
    paces = [part.mean() for part in np.array_split(ahead, 5)]
    return not (np.diff(paces) < -0.02 * np.array(paces[1:])).all()


def dropping_out(block: Floats) -> list[int]:
    """Return the signals that fall to exactly 0 again and again, for a row or so, from far above.

    That is a logger without a value. A machine that stops stays there for longer.
    """
    found = []
    for place, values in enumerate(block):
        zero = values == 0
        runs = int(np.count_nonzero(zero[1:] > zero[:-1]))
        if runs >= _RECURRING and np.count_nonzero(zero) <= min(_BRIEF * runs, _RARELY * len(zero)):
            rest = np.unique(np.abs(values[~zero & np.isfinite(values)]))
            if len(rest) > _FEW_VALUES and rest[0] > 0.1 * rest[-1]:
                found.append(place)
    return found
