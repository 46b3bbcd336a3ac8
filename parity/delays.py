"""Taking the pure delay of each input out of a discrete model, with the states that hold it."""

import numpy as np

from zonotopes.arrays import Bools, Floats

Fractions = list[list[tuple[Floats, Floats]]]
"""By output and input: a numerator and a denominator of equal lengths, by increasing lag."""

_FEWEST_STATES = 3  # a shorter delay stays in the state, with the model as its author wrote it


def fraction_delays(fractions: Fractions) -> tuple[Fractions, list[int]]:
    """Return transfer functions without the delay that each input has to all outputs, and those."""
    columns, delays = [], []
    for column in zip(*fractions, strict=True):
        delay = max(min((int(np.argmax(t != 0)) for t, _ in column if t.any()), default=0) - 1, 0)
        shorter = []
        for top, bottom in column:
            pair = np.array([np.roll(top, -delay), bottom])
            pair = pair[:, : np.flatnonzero(pair.any(axis=0))[-1] + 1]
            shorter.append((pair[0], pair[1]))
        saved = max(len(old[0]) - len(new[0]) for old, new in zip(column, shorter, strict=True))
        columns.append(shorter if saved >= _FEWEST_STATES else list(column))
        delays.append(delay * (saved >= _FEWEST_STATES))
    return [list(row) for row in zip(*columns, strict=True)], delays


def state_space_delays(
    A: Floats, B: Floats, C: Floats, D: Floats
) -> tuple[tuple[Floats, Floats, Floats, Floats], list[int]]:
    """Return the matrices without the states that only delay, and the delay of each input.

    Notes
    -----
    If the first d terms ``C A**k B`` are zero, the model is a delay of d and the same model with
    ``A**d B``, or with ``C A**d``. A line of states at the input, or at the output, is then cut off
    from the rest. Whichever leaves fewer states is taken.
    """
    ahead, delays = B.astype(np.float64), np.zeros(B.shape[1], dtype=np.int64)
    for _ in A:
        silent = ~(C @ ahead).any(axis=0) & ~D.any(axis=0) & ahead.any(axis=0)
        ahead[:, silent] = A @ ahead[:, silent]
        delays += silent
    common = np.full_like(delays, delays.min(initial=len(A)))
    forms = [(ahead, C, delays), (B, C @ np.linalg.matrix_power(A, common.max(initial=0)), common)]
    live = [_reached(A, b) & _reached(A.T, c.T) for b, c, _ in forms]
    best = int(np.argmin(np.sum(live, axis=1)))
    (b, c, delays), kept = forms[best], live[best]
    if not (delays.any() and 0 < kept.sum() <= len(A) - _FEWEST_STATES):
        return (A, B, C, D), [0] * len(delays)
    return (A[np.ix_(kept, kept)], b[kept], c[:, kept], D), delays.tolist()


def _reached(A: Floats, B: Floats) -> Bools:
    states = np.count_nonzero(B, axis=1) > 0
    for _ in A:
        states = states | A[:, states].any(axis=1)
    return states
