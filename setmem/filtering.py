"""The per-sample recursion of a linear filter."""

from zonotopes.arrays import Floats
from zonotopes.compiled import lean_kernel


@lean_kernel
def filter_block(
    numerator: Floats, denominator: Floats, state: Floats, values: Floats, count: int
) -> None:
    """Filter ``values[:count]`` in place, and advance `state`.

    Parameters
    ----------
    numerator, denominator
        Coefficients in powers of the unit delay, of equal length, with ``denominator[0] == 1``.
    state
        The delays of the transposed direct form II, as in `scipy.signal.lfilter`. Only the first
        ``len(numerator) - 1`` entries are used.
    values
        The input, overwritten by the output.
    count
        How many values to filter.
    """
    order = len(numerator) - 1
    if order == 0:
        for k in range(count):
            values[k] *= numerator[0]
        return
    head = state[0]  # held in a register, as every output waits for it
    for k in range(count):
        given = values[k]
        output = numerator[0] * given + head
        head = numerator[1] * given + (state[1] if order > 1 else 0.0) - denominator[1] * output
        for i in range(1, order):
            later = state[i + 1] if i + 1 < order else 0.0
            state[i] = numerator[i + 1] * given + later - denominator[i + 1] * output
        values[k] = output
    state[0] = head
