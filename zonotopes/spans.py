"""Coordinates in which a zonotope is round, whatever its units, and flat directions are apart."""

from typing import NamedTuple

import numpy as np

from zonotopes.arrays import Floats
from zonotopes.factors import orthonormalize_scaled


class Span(NamedTuple):
    """``whitening @ generators == round``, with orthonormal rows; ``across @ generators == 0``."""

    round: Floats
    whitening: Floats
    across: Floats


def span_of(generators: Floats) -> Span:
    """Split the space into the span of the generators and the directions across it."""
    n, r = generators.shape
    radii = np.abs(generators).sum(axis=1)
    radii[radii == 0.0] = 1.0
    rows = np.empty((n, r + n))
    rank = orthonormalize_scaled(generators.flatten(), n, r, radii, rows.ravel(), np.empty(n))
    operations = rows[:, r:] / radii
    return Span(rows[:rank, :r].copy(), operations[:rank], operations[rank:])
