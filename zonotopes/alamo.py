"""Alamo's step: enclose the intersection of a zonotope and a strip with one more generator.

For any gain L, the set p + H[-1, 1]^r cut by |c'x - d| <= s lies in the zonotope with centre
p + L(d - c'p) and generators [(I - Lc')H, sL] (Alamo, Bravo and Camacho, "Guaranteed state
estimation by zonotopes"). The strip is first clipped to the set, as in Bravo's step.
"""

import math

import numpy as np

from zonotopes.arrays import Floats
from zonotopes.bravo import clip_strip, round_outward
from zonotopes.convex import check_limit
from zonotopes.errors import SolverError
from zonotopes.faces import hyperplanes, volume
from zonotopes.lp import LinearProgram
from zonotopes.spans import span_of

MAX_GAIN_VARIABLES = 10**5


def alamo_update(
    center: Floats, generators: Floats, normal: Floats, target: float, half_width: float, gain: str
) -> tuple[Floats, Floats] | None:
    """Return the centre and generators for the "segment" or the "volume" gain; None if empty."""
    n, r = generators.shape
    extents = np.empty(r)
    shift, half, _ = clip_strip(
        center, generators, normal, target, half_width, extents, np.empty(n)
    )
    if half < 0.0:
        return None
    reach = np.abs(extents).sum()
    if not half < reach:
        return center, generators
    round_generators = span_of(generators).round
    if gain == "segment":
        mix = extents / reach / (np.sum((extents / reach) ** 2) + (half / reach) ** 2)
    else:
        mix = _least_volume(round_generators, extents / reach, half / reach)
    if not mix.any():
        return center, generators

    along = generators @ mix / reach
    moved = center + shift * along
    widened = np.column_stack([generators - np.outer(along, extents), half * along])
    widened = np.ascontiguousarray(widened)
    scales = np.abs(moved) + np.abs(widened).sum(axis=1) + 2.0 * reach * np.abs(along)
    work = np.empty(n * (n + r + 1)), np.empty(n), np.empty(r + 1)
    if round_outward(widened.ravel(), n, scales, len(round_generators), *work):
        return moved, widened
    return center, generators


def _least_volume(round_generators: Floats, extents: Floats, half: float) -> Floats:
    """Return the gain of least volume, as a combination of the generators.

    The volume is |1 - c'L| V + s sum |det [H_S, L]| over the choices S of n - 1 generators. It is
    least at L = 0 or on c'L = 1, where it is a problem of least absolute values. The paper
    minimises it by a general search; this solves the dual linear program.
    """
    n, r = round_generators.shape
    check_limit("the volume gain", math.comb(r, n - 1), MAX_GAIN_VARIABLES, 'use method="segment"')
    normals, heights = hyperplanes(round_generators)
    cofactors = normals * heights.prod(axis=1, keepdims=True)
    normal = round_generators @ extents
    program = LinearProgram(
        len(cofactors) + 1,
        np.append(-np.ones(len(cofactors)), -np.inf),
        np.append(np.ones(len(cofactors)), np.inf),
    )
    program.add_rows(np.column_stack([cofactors.T / np.abs(cofactors).max(), -normal]), 0.0, 0.0)
    solution = program.minimize(np.append(np.zeros(len(cofactors)), -1.0))
    if solution.status != "optimal":
        raise SolverError(f"the program for the volume gain came out {solution.status}")
    gain = solution.multipliers / (normal @ solution.multipliers)
    shrinks = half * np.abs(cofactors @ gain).sum() < volume(round_generators / 2.0)
    return round_generators.T @ gain * shrinks
