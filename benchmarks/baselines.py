"""The monitors that an engineer would write in ten lines, to hold setmem against."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from zonotopes.arrays import Bools, Floats

Log = Mapping[str, Floats]
Alarms = Callable[[Log], Bools]

MARGIN = 1.2


def _table(log: Log, names: Sequence[str]) -> Floats:
    return np.column_stack([log[name] for name in names])


def pca(healthy: Sequence[Log], names: Sequence[str]) -> Alarms:
    """Keep 90 % of the variance; alarm when T2 or the squared error is 1.2 times its largest."""
    rows = np.vstack([_table(log, names) for log in healthy])
    rows = rows[np.isfinite(rows).all(axis=1)]
    mean, spread = rows.mean(axis=0), np.where(rows.std(axis=0) > 0, rows.std(axis=0), 1.0)
    _, strengths, axes = np.linalg.svd((rows - mean) / spread, full_matrices=False)
    kept = int(np.searchsorted(np.cumsum(strengths**2) / (strengths**2).sum(), 0.9)) + 1

    def statistics(table: Floats) -> Floats:
        scaled = (table - mean) / spread
        scores = scaled @ axes[:kept].T
        errors = ((scaled - scores @ axes[:kept]) ** 2).sum(axis=1)
        return np.column_stack([((scores / strengths[:kept]) ** 2).sum(axis=1), errors])

    limits = MARGIN * statistics(rows).max(axis=0) + [0, 1e-9]
    return lambda log: (statistics(_table(log, names)) > limits).any(axis=1)


def least_squares(healthy: Sequence[Log], inputs: Sequence[str], outputs: Sequence[str]) -> Alarms:
    """Fit each output to its last two values, and to the present and the last value of each input.

    The alarm is an error of over 1.2 times the largest healthy one.
    """

    def sides(log: Log, output: str) -> Floats:
        y = log[output]
        lagged = [log[name][2 - lag : len(y) - lag] for name in inputs for lag in (0, 1)]
        return np.column_stack([y[1:-1], y[:-2], *lagged, np.ones(len(y) - 2), y[2:]])

    fits = {}
    for output in outputs:
        rows = np.vstack([sides(log, output) for log in healthy])
        rows = rows[np.isfinite(rows).all(axis=1)]
        weights = np.r_[np.linalg.lstsq(rows[:, :-1], rows[:, -1])[0], -1.0]
        fits[output] = weights, MARGIN * np.abs(rows @ weights).max()

    def alarms(log: Log) -> Bools:
        found = [np.abs(sides(log, y) @ weights) > limit for y, (weights, limit) in fits.items()]
        return np.r_[False, False, np.any(found, axis=0)]

    return alarms
