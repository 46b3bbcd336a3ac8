"""The worst case of measurement noise in a filtered equation error."""

from collections.abc import Mapping
from itertools import product

import numpy as np

from parity.expressions import linear_form
from parity.filters import Filter, impulse_response
from parity.formula import Relation
from parity.intervals import Interval
from zonotopes.arrays import EPSILON, Floats

_VERTEX_WORK = 40_000_000  # products that trying the vertices may take, for each signal
_MOST_ENUMERATED = 8


def filtered_noise_bounds(
    relation: Relation, box: Interval, noise: Mapping[str, float], filter: Filter
) -> Floats:
    """Bound the filtered error of a linear `relation` for all its coefficients in `box`.

    There is one bound for each sample from the filter's start, and the last holds for all later.

    Notes
    -----
    Noise e on a signal enters the equation error as c * e, with c affine in the coefficients. After
    t + 1 samples of a filter h from rest, the error is (h[:t + 1] * c) * e, whose worst case is the
    l1 norm of h[:t + 1] * c. The norm is convex in the coefficients, so it peaks at a vertex of the
    box. The vertices in the widest coefficients are tried, up to eight of them for each signal, and
    any others are covered by the triangle inequality.
    """
    samples, error = impulse_response(filter)
    response = np.pad(samples, (0, relation.order + 1))
    norms = np.cumsum(np.abs(response))
    rounding = (relation.order + len(relation.terms) + 4) * EPSILON * norms[-1]
    middle, radius = box.centred()
    worst = np.zeros(len(response))
    for signal, slopes in _noise_polynomials(relation).items():
        if bound := noise.get(signal, 0.0):
            centre = slopes[0] + middle @ slopes[1:]
            steps = radius[:, None] * slopes[1:]
            size = np.abs(slopes[0]).sum() + (box.magnitude @ np.abs(slopes[1:])).sum()
            worst += bound * (
                _peak_norms(centre, steps, response, norms) + size * (error + rounding)
            )
    return worst * (1 + (2 * len(worst) + len(noise) + 8) * EPSILON)


def _noise_polynomials(relation: Relation) -> dict[str, Floats]:
    """Return each signal's weights by lag: in the output, then in minus each term."""
    shape = (1 + len(relation.terms), relation.order + 1)
    slopes = {name: np.zeros(shape) for name in relation.signals}
    for row, part in enumerate((relation.output, *relation.terms)):
        for signal, slope in (linear_form(part) or {}).items():
            slopes[signal.name][row, signal.lag] = -slope if row else slope
    return slopes


def _peak_norms(centre: Floats, steps: Floats, response: Floats, norms: Floats) -> Floats:
    """Bound |response[:t + 1] * c| for each t, over c = centre + [-1, 1] steps."""
    widths = np.abs(steps).sum(axis=1)
    affordable = int(np.log2(max(_VERTEX_WORK / (len(response) * len(centre)), 1)))
    wide = int(np.count_nonzero(widths > 1e3 * EPSILON * np.abs(centre).sum()))
    tried, others = np.split(np.argsort(-widths), [min(affordable, _MOST_ENUMERATED, wide)])
    peak = np.zeros(len(response))
    for signs in product((-1.0, 1.0), repeat=len(tried)):
        np.maximum(peak, _norms(centre + np.array(signs) @ steps[tried], response), out=peak)
    return peak + widths[others].sum() * norms


def _norms(polynomial: Floats, response: Floats) -> Floats:
    """Return the l1 norm of response[:t + 1] * polynomial for each t."""
    edge = np.zeros(len(response))  # the weight of the noise that precedes the filter's start
    partial = polynomial[-1] * response
    for weight in polynomial[-2::-1]:
        edge += np.abs(partial)
        earlier, partial = partial, weight * response
        partial[1:] += earlier[:-1]
    return np.cumsum(np.abs(partial)) + edge
