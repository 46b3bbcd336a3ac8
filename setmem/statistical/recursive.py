"""Recursive least squares, with a test on its parameters.

After Bask, "Dynamic threshold generators for robust fault detection", sections 3.3 and 4.1.4.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from zonotopes.arrays import Floats, finite_array

_CELLS = 2**20  # of the information matrices that are held at a time


@dataclass(frozen=True, eq=False)
class RecursiveFit:
    """The fit after each sample.

    Attributes
    ----------
    parameters
        A row for each sample.
    statistic
        Their squared distance from the nominal ones, weighted by the information in the samples.
        Over the variance of the noise, it stays near half their number while the plant is healthy.
    """

    parameters: Floats
    statistic: Floats


def recursive_least_squares(
    regressors: ArrayLike,
    outputs: ArrayLike,
    nominal: ArrayLike | None = None,
    forgetting: float = 0.99,
    trust: float = 1e-6,
) -> RecursiveFit:
    """Follow the parameters of ``outputs = regressors @ parameters + noise``.

    Parameters
    ----------
    regressors, outputs
        A row and a number for each sample.
    nominal
        The healthy parameters; zero if left out.
    forgetting
        The weight of a sample falls by this factor with each later one.
    trust
        The weight of the nominal parameters. It is never forgotten, so the estimate does not wind
        up while the regressors rest.

    Notes
    -----
    The recursion is on the information matrix, at a cost of n^3 a sample for n parameters.
    """
    from scipy.signal import lfilter

    terms = finite_array("regressors", regressors, None, None)
    count, width = terms.shape
    start = np.zeros(width) if nominal is None else finite_array("nominal", nominal, width)
    if not (0 < forgetting <= 1 and 0 < trust < np.inf):
        raise ValueError(
            f"expected a forgetting above 0 and at most 1, and a positive trust, got {forgetting} "
            f"and {trust}"
        )
    sides = np.column_stack([terms, finite_array("outputs", outputs, count) - terms @ start])
    changes, statistic = np.empty((count, width)), np.empty(count)
    carried, step = np.zeros((1, width, width + 1)), _CELLS // (width + 1) ** 2 + 1
    for part in (slice(first, first + step) for first in range(0, count, step)):
        products = terms[part, :, None] * sides[part, None, :]
        sums, carried = lfilter([1.0], [1.0, -forgetting], products, axis=0, zi=carried)
        information = sums[..., :-1]
        floor = trust + 1e-13 * np.einsum("kii->ki", information)  # or rounding swallows the trust
        information += floor[..., None] * np.eye(width)
        changes[part] = np.linalg.solve(information, sums[..., -1:])[..., 0]
        statistic[part] = (changes[part] * sums[..., -1]).sum(axis=1)
    return RecursiveFit(start + changes, statistic)
