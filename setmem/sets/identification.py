"""Sets of parameters from healthy samples."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from setmem.errors import CalibrationError, SetmemError
from setmem.sets.consistency import inverse_test
from setmem.sets.feasible import FeasibleSet, ParameterSet, as_feasible_set, lift, run_exact
from setmem.sets.fitting import Regression
from setmem.sets.regions import settled_region
from setmem.sets.samples import Samples, checked_samples
from setmem.sets.store import new_store
from zonotopes import Zonotope
from zonotopes.arrays import finite_array


def identify(
    regressors: ArrayLike,
    outputs: ArrayLike,
    noise: ArrayLike,
    prior: ParameterSet,
    method: Literal["exact", "bravo"] = "exact",
    *,
    drift: ArrayLike | None = None,
) -> FeasibleSet | Zonotope:
    """Return the parameters of the prior that explain every sample within the noise bound.

    Parameters
    ----------
    regressors, outputs, noise, prior
        As for `inverse_test`.
    method : {"exact", "bravo"}
        "exact" gives the polytope itself, as a FeasibleSet, and never drops a strip that shapes
        it. "bravo" gives an enclosing Zonotope, by the recursion of Bravo, Alamo and Camacho.
    drift : float or array_like, optional
        For "bravo", the most that each parameter moves per sample. The set then holds the
        parameters at the last sample.

    Raises
    ------
    CalibrationError
        When no parameters do. It names the conflicting rows and the smallest bound that would do.
    """
    start = as_feasible_set(prior) if method == "exact" and drift is None else None
    if start is None:
        outcome = inverse_test(regressors, outputs, noise, prior, method, drift=drift)
        if outcome.first_alarm is None:
            return outcome.parameters
        if drift is not None:
            raise CalibrationError(
                f"no drifting parameters explain the samples up to row {outcome.first_alarm}: "
                "raise the noise bound or the drift, or widen the prior"
            )
        start = as_feasible_set(prior)

    samples = checked_samples(regressors, outputs, noise, start.dimension)
    lifted = lift(start, samples)
    store = new_store([start.region], 2 * samples.outputs.size)
    consistent, conflicts = run_exact(store, lifted, stop=True)
    if consistent.all():
        return FeasibleSet(settled_region(store), start.embedding)
    rows = ", ".join(str(row) for row in np.unique(conflicts) if row >= 0)
    raise CalibrationError(
        f"no parameters of the prior explain rows {rows} within the noise bound; "
        + _advice(start, samples)
    )


def _advice(start: FeasibleSet, samples: Samples) -> str:
    """Find by bisection the smallest bound, or multiple of uneven bounds, that would do."""
    even = np.ptp(samples.noise) == 0 or not samples.noise.all()
    unit = np.ones_like(samples.noise) if even else samples.noise
    low = 0.0
    high = float((np.abs(samples.outputs - samples.regressors @ start.witness) / unit).max())
    for _ in range(60):
        middle = (low + high) / 2
        trial = lift(start, samples._replace(noise=middle * unit))
        store = new_store([start.region], 2 * samples.outputs.size)
        low, high = (low, middle) if run_exact(store, trial, stop=True)[0].all() else (middle, high)
        if high - low < 1e-6 * high:
            break
    return f"the smallest bound that would do is {rounded_up(high)}" + (
        "" if even else " times the given one"
    )


def rounded_up(value: float) -> str:
    """Spell a bound to four digits, no smaller than it is, so that the user can copy it."""
    text = f"{value:.4g}"
    if float(text) >= value:
        return text
    return f"{float(text) + 10 ** (np.floor(np.log10(value)) - 3):.4g}"


def covering_zonotope(
    regressors: ArrayLike, outputs: ArrayLike, noise: float, directions: ArrayLike | None = None
) -> Zonotope:
    """Return the smallest zonotope in which each sample finds parameters that explain it.

    This is the calibration for parameters that vary freely. Check new samples with `direct_test`.

    Parameters
    ----------
    regressors, outputs
        As for `inverse_test`.
    noise : float
        The bound on the error.
    directions : array_like, shape (parameters, generators), optional
        The generators, whose scales are fitted along with the centre. By default the axes.

    Notes
    -----
    One linear program. "Smallest" means the least mean width of the predicted interval, which
    does not depend on the units of the parameters.
    """
    if np.ndim(noise):
        raise SetmemError(f"noise: expected one number, got shape {np.shape(noise)}")
    normals, targets, _ = checked_samples(regressors, outputs, noise).flat()
    if len(targets) == 0:
        raise CalibrationError("expected at least one sample")
    width = normals.shape[1]
    shape = (
        np.eye(width) if directions is None else finite_array("directions", directions, width, None)
    )
    cover = Regression(normals, targets).covering(shape, float(noise))
    if cover is None:
        raise CalibrationError(
            "some samples exceed the noise bound where no direction moves the prediction: "
            "raise the bound or add a direction"
        )
    return Zonotope(cover[0], shape * cover[1])
