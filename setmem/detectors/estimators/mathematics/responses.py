"""What an estimator really does to each signal, plant by plant."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from setmem.detectors.estimators.mathematics.gains import peak_gain
from setmem.detectors.estimators.mathematics.system import Estimator, Source, System, entry, stacked
from zonotopes.arrays import Floats, finite_array


@dataclass(frozen=True)
class FrequencyResponse:
    """Magnitudes of a residual, with one value for each frequency.

    Attributes
    ----------
    faults
        From each fault at unit size, by name.
    disturbances
        One row for each component of w, then one for each output with a noise bound.
    """

    faults: Mapping[str, Floats]
    disturbances: Floats


def frequency_response(
    system: System, estimator: Estimator, frequencies: ArrayLike, values: ArrayLike | None = None
) -> FrequencyResponse:
    """Return the magnitude of the residual for sinusoidal faults and disturbances.

    Parameters
    ----------
    system
        The system that the estimator watches.
    estimator
        Any estimator for it.
    frequencies
        In radians per sample, from 0 to pi.
    values
        The plant's parameters, in the system's order. The middle of the box when left out.
    """
    box = system.matrices
    values = box.middle if values is None else finite_array("values", values, len(box.names))
    step, output = system.joined(box.at(values), estimator)
    shifts = np.exp(1j * finite_array("frequencies", frequencies, None))[:, None, None]
    drive, direct = entry(stacked([*system.faults.values(), *system.disturbances])[0], estimator)
    response = direct + output @ np.linalg.solve(shifts * np.eye(len(step)) - step, drive)
    faults, disturbances = np.split(np.linalg.norm(response, axis=1).T, [len(system.faults)])
    return FrequencyResponse(dict(zip(system.faults, faults, strict=True)), disturbances)


def true_gains(system: System, estimator: Estimator, source: Source, values: Floats) -> Floats:
    """Return the true peak gain from a source to the residual, for each row of parameters."""
    drive, direct = entry(source, estimator)
    plants = zip(*system.joined(system.matrices.at(values), estimator), strict=True)
    return np.array([peak_gain(step, drive, output, direct).lower for step, output in plants])


def steady_gains(step: Floats, drive: Floats, output: Floats, direct: Floats) -> Floats:
    """Return the final value of the step response, for a stack of scalar systems."""
    return (direct + output @ np.linalg.solve(np.eye(step.shape[-1]) - step, drive))[:, 0, 0]
