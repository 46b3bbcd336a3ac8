"""Outlines of parameter sets, for plots."""

from typing import Any, Protocol

import numpy as np

from zonotopes import Zonotope
from zonotopes.arrays import Floats


class _Set(Protocol):
    @property
    def dimension(self) -> int: ...

    def support(self, direction: Any) -> Any: ...

    def to_zonotope(self) -> Zonotope: ...


def outline(shape: _Set, shown: list[int]) -> Floats:
    """Return the vertices of a projection: exact for a zonotope, from 96 supports otherwise."""
    flat = shape.to_zonotope().project(shown)
    axes = np.eye(shape.dimension)[shown]
    if isinstance(shape, Zonotope):
        return flat.vertices()
    if len(shown) == 1:
        return np.array([-np.asarray(shape.support(-axes)), shape.support(axes)])
    # Spread the directions evenly round the set, however thin it is.
    sizes = flat.interval_hull().radius
    left, lengths, _ = np.linalg.svd(flat.generators / sizes[:, None], full_matrices=False)
    if len(lengths) < 2 or lengths[1] < 1e-9 * lengths[0]:
        return flat.vertices()
    whiten = (left / lengths).T / sizes
    angles = np.linspace(0, 2 * np.pi, 96, endpoint=False)
    normals = np.column_stack([np.cos(angles), np.sin(angles)])
    levels = shape.support(normals @ whiten @ axes) - normals @ whiten @ flat.center
    pairs = np.stack([normals, np.roll(normals, -1, axis=0)], axis=1)
    corners = np.linalg.solve(pairs, np.column_stack([levels, np.roll(levels, -1)])[..., None])
    return flat.center + np.linalg.solve(whiten, corners[..., 0].T).T
