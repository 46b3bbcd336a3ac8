"""Random points of a zonotope about the origin."""

import numpy as np

from zonotopes.arrays import Floats
from zonotopes.containment import contains_points
from zonotopes.errors import LimitError
from zonotopes.spans import span_of

METHODS = ("coefficients", "uniform", "vertices")

_BATCH = 4096
_LEAST_YIELD = 1e-3


def sample_points(
    generators: Floats, count: int, random: np.random.Generator, method: str
) -> Floats:
    """Return `count` points as rows."""
    generators = generators[:, generators.any(axis=0)]
    round_generators = span_of(generators).round
    rank, r = round_generators.shape
    if method == "vertices":
        return np.sign(random.normal(size=(count, rank)) @ round_generators) @ generators.T
    if method == "coefficients" or rank == r:
        return random.uniform(-1.0, 1.0, (count, r)) @ generators.T

    radii = np.abs(round_generators).sum(axis=1)
    batches, found = [np.empty((0, rank))], 0
    while found < count:
        if found + 4 < _LEAST_YIELD * _BATCH * (len(batches) - 1):
            raise LimitError(
                f"uniform sampling in {rank} dimensions keeps under {_LEAST_YIELD:g} of its "
                'trials: use method="coefficients"'
            )
        trials = random.uniform(-radii, radii, (_BATCH, rank))
        batches.append(trials[contains_points(np.zeros(rank), round_generators, trials, 0.0)])
        found += len(batches[-1])
    return np.vstack(batches)[:count] @ (generators @ round_generators.T).T
