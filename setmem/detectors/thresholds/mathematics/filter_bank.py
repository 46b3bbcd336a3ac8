"""A bound on a sampled impulse response, realised as a recursive filter with delayed taps."""

import math
import warnings

import numpy as np

from setmem.detectors.thresholds.mathematics.impulse import (
    Form,
    ImpulseBound,
    Method,
    impulse_bound,
)
from setmem.detectors.thresholds.mathematics.modes import Modes
from setmem.detectors.thresholds.stored.observer import LONGEST_DELAY, FilterBank
from zonotopes.arrays import Floats

_FAST = 0.01  # a pole below this has no useful logarithm; its response gets one tap a sample
_EXCESS = 0.005  # delays are spent until the tail adds no more than this share of the area
_MOST_SWITCHES = 64

Taps = dict[tuple[int, int, int], Floats]


def filter_bank(A: Floats, B: Floats, C: Floats, method: Method, form: Form | None) -> FilterBank:
    """Return a filter whose impulse response is at least ``|C A**k B|`` for every k >= 0.

    Notes
    -----
    The powers of A are samples of exp(log(A) t), so the continuous bounds apply. The state of
    each input's filter holds the modes of the bound, and last of all the input itself.
    """
    slow, head = _split(A, B, C)
    transition, entry = np.zeros((1, 1)), np.ones(1)
    taps: Taps = {}
    if slow is not None:
        transition, entry, taps = _realise(impulse_bound(*slow, method, form))
    latest = np.eye(len(entry))[-1]
    for delay, row, column in np.argwhere(head).tolist():
        key = row, column, delay
        taps[key] = taps.get(key, 0) + head[delay, row, column] * latest
    taps = {key: row for key, row in sorted(taps.items()) if row.any()} or {(0, 0, 0): 0 * latest}
    weights = np.array(list(taps.values()))
    return FilterBank(transition=transition, entry=entry, taps=tuple(taps), weights=weights)


def _split(A: Floats, B: Floats, C: Floats) -> tuple[tuple[Floats, Floats, Floats] | None, Floats]:
    """Return the slow part as a continuous system, and the modulus of the fast part's response."""
    from scipy.linalg import expm, logm, matrix_balance, schur, solve_sylvester

    A, (scale, _) = matrix_balance(A, permute=False, separate=True)
    B, C = B / scale[:, None], C * scale
    head = np.zeros((0, len(C), B.shape[1]))
    sizes = np.abs(np.linalg.eigvals(A))
    if sizes.min() < _FAST:
        edges = np.sort(np.concatenate([[_FAST, 0.2], sizes[(sizes > _FAST) & (sizes < 0.2)]]))
        widest = np.argmax(np.diff(edges))
        cut = edges[widest : widest + 2].mean()
        T, Q, count = schur(A, sort=lambda real, imaginary: math.hypot(real, imaginary) > cut)
        A, fast = T[:count, :count], T[count:, count:]
        link = np.zeros((0, len(fast)))
        if count:
            link = solve_sylvester(A, -fast, -T[:count, count:])
        B, C = Q.T @ B, C @ Q
        seen, driven = C[:, :count] @ link + C[:, count:], B[count:]
        B, C = B[:count] - link @ driven, C[:, :count]
        steps = len(fast) * 2 + math.ceil(math.log(1e-17) / math.log(max(cut, _FAST)))
        head = np.abs([seen @ np.linalg.matrix_power(fast, k) @ driven for k in range(steps)])
        head[head < 1e-17 * head.max(axis=0)] = 0
        if not count:
            return None, head
    with warnings.catch_warnings():  # its accuracy is checked below
        warnings.simplefilter("ignore")
        logarithm = logm(A)
    if not np.abs(expm(logarithm) - A).max() <= 1e-11 * np.abs(A).max():
        raise ValueError("the sampled observer rings at half the sampling rate: lower its gains")
    if np.iscomplexobj(logarithm):
        real, imaginary = logarithm.real, logarithm.imag
        logarithm = np.block([[real, -imaginary], [imaginary, real]])
        B, C = np.vstack([B, 0 * B]), np.hstack([C, 0 * C])
    return (logarithm, B, C), head


def _realise(bound: ImpulseBound) -> tuple[Floats, Floats, Taps]:
    """Return the transition, the entry and the taps that sample the bound at whole times."""
    response, tail = bound._response, bound._tail
    # Taps at different delays cancel each other, so the slowest mode also covers their rounding.
    error = bound._error.weighted(bound._error.weights + 1e-12 * np.abs(tail.weights).sum(axis=0))
    every = tail + error + response if bound.horizon else tail + error
    slots: dict[tuple[complex, int, bool], int] = {}
    for pole in np.unique(every.poles).tolist():
        for power in range(every.powers[every.poles == pole].max() + 1):
            for imaginary in (False, True)[: 1 + (pole.imag != 0)]:
                slots[pole, power, imaginary] = len(slots)
    transition, entry = np.zeros((len(slots) + 1, len(slots) + 1)), np.ones(len(slots) + 1)
    for (pole, power, imaginary), slot in slots.items():
        entry[slot] = power == 0 and not imaginary
        for lower in range(power + 1):
            step = np.exp(pole) * (-pole.real) ** (power - lower) / math.factorial(power - lower)
            transition[slot, slots[pole, lower, imaginary]] = step.real
            if pole.imag:
                other = slots[pole, lower, not imaginary]
                transition[slot, other] = step.imag if imaginary else -step.imag

    def on_slots(modes: Modes) -> Floats:
        rows = np.zeros((*modes.weights.shape[1:], len(entry)))
        for pole, power, weights in zip(modes.poles, modes.powers, modes.weights, strict=True):
            rows[..., slots[pole, power, False]] += weights.real
            if pole.imag:
                rows[..., slots[pole, power, True]] -= weights.imag
        return rows

    late, always = on_slots(tail), on_slots(error)
    taps = {(i, j, 0): late[i, j] + always[i, j] for i, j in np.ndindex(*late.shape[:2])}
    if bound.horizon:
        exact = on_slots(response)
        times = np.arange(min(math.ceil(bound.horizon), LONGEST_DELAY), dtype=np.float64)
        values, rounding = response(times), error(times).sum(axis=0)
        excess = np.cumsum((tail(times) - np.abs(values))[::-1], axis=0)[::-1]
        worth = excess > _EXCESS * np.abs(values).sum(axis=0) + 1e3 * rounding
        for row, column in np.argwhere(worth[0]).tolist():
            signs = np.where(values[: worth[:, row, column].sum(), row, column] < 0, -1, 1)
            starts = [0, *(np.flatnonzero(np.diff(signs)) + 1).tolist(), len(signs)]
            starts = starts[: _MOST_SWITCHES + 2]
            before = late[row, column]
            for start in starts:
                after = (
                    late[row, column] if start == starts[-1] else signs[start] * exact[row, column]
                )
                change = (after - before) @ np.linalg.matrix_power(transition, start)
                taps[row, column, start] = taps.get((row, column, start), 0) + change
                before = after
    return transition, entry, taps
