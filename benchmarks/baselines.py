"""The monitors that an engineer would try first, to hold setmem against."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
from scipy.signal import lfilter

from zonotopes.arrays import Bools, Floats

Log = Mapping[str, Floats]
Alarms = Callable[[Log], Bools]
Statistics = Callable[[Floats], Floats]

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


def _smoothed(table: Floats) -> Floats:
    """Return the columns beside their moving averages, with 0 in a gap."""
    table = np.nan_to_num(table)
    return np.hstack([table, lfilter([0.1], [1, -0.9], table, axis=0)])


def _held_out(tables: Sequence[Floats], fit: Callable[[Floats], Statistics]) -> Statistics:
    """Return the statistics over their limits, from four blocks of time that are held out in turn.

    Each is scaled by its spread, and the largest of a row may exceed the limit in 0.2 % of them.
    """
    rows = np.vstack(tables)
    blocks = np.array_split(np.arange(len(rows)), 4)
    found = np.vstack([fit(np.delete(rows, block, axis=0))(rows[block]) for block in blocks])
    scales = np.sqrt((found**2).mean(axis=0)) + 1e-12
    limit, statistics = np.quantile((found / scales).max(axis=1), 0.998), fit(rows)
    return lambda table: statistics(table) / scales / limit


def dynamic_pca(healthy: Sequence[Log], names: Sequence[str]) -> Alarms:
    """Watch the Mahalanobis distance of a row with the two before it, and of its moving average."""

    def lagged(log: Log) -> Floats:
        table = _table(log, names)
        return np.hstack([np.r_[table[:1].repeat(k, 0), table][: len(table)] for k in range(3)])

    def fit(rows: Floats) -> Statistics:
        rows = rows[np.isfinite(rows).all(axis=1)]
        mean, spread = rows.mean(axis=0), np.where(rows.std(axis=0) > 0, rows.std(axis=0), 1.0)
        strengths, axes = np.linalg.eigh(np.cov((rows - mean) / spread, rowvar=False))
        whiten = axes / np.sqrt(np.maximum(strengths, 1e-6))

        def distances(table: Floats) -> Floats:
            parts = np.hsplit(_smoothed((table - mean) / spread @ whiten), 2)
            return np.column_stack([np.linalg.norm(part, axis=1) for part in parts])

        return distances

    shares = _held_out([lagged(log) for log in healthy], fit)
    return lambda log: shares(lagged(log)).max(axis=1) > 1


def boosting(healthy: Sequence[Log], names: Sequence[str]) -> Alarms:
    """Predict each signal from the others by boosted trees; watch each error and its average."""
    from sklearn.ensemble import HistGradientBoostingRegressor

    def others(table: Floats, column: int) -> Floats:
        return np.c_[np.delete(table, column, axis=1), np.zeros(len(table))]

    def fit(rows: Floats) -> Statistics:
        trees = []
        for column in range(len(names)):
            own = rows[np.isfinite(rows[:, column])]
            model = HistGradientBoostingRegressor(
                max_iter=40, max_leaf_nodes=15, early_stopping=False, random_state=0
            )
            trees.append(model.fit(others(own, column), own[:, column]))

        def errors(table: Floats) -> Floats:
            found = [tree.predict(others(table, column)) for column, tree in enumerate(trees)]
            return np.abs(_smoothed(table - np.column_stack(found)))

        return errors

    shares = _held_out([_table(log, names) for log in healthy], fit)
    return lambda log: shares(_table(log, names)).max(axis=1) > 1
