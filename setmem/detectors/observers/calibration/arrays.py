"""A set observer on arrays, with no monitor round it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from setmem.detectors.interface import ALARM, HealthyLog
from setmem.detectors.observers.calibration.design import plant_models
from setmem.detectors.observers.calibration.tuning import follow, tuned
from setmem.detectors.observers.mathematics.conditions import unbounded_states
from setmem.detectors.observers.stored import Method
from setmem.detectors.observers.table import ObserverSection
from setmem.errors import ModelError, SetmemError
from setmem.linear.plant import LinearPlant
from setmem.records.validation import validate
from zonotopes.arrays import Bools, Floats


@dataclass(frozen=True, eq=False)
class Observation:
    """Where a plant's states are, with a row for each sample.

    Attributes
    ----------
    lower, upper
        A column for each state. They are infinite until the sensors have shown it.
    alarms
        Where no state explains the sensors. The set is then rebuilt from that row on.
    """

    lower: Floats
    upper: Floats
    alarms: Bools


def observe(
    plant: LinearPlant,
    inputs: ArrayLike | None,
    outputs: ArrayLike,
    *,
    scheduling: ArrayLike | None = None,
    method: Method = "strips",
    generators: int | None = None,
) -> Observation:
    """Bound every state of a plant at every sample, given the samples up to it.

    Parameters
    ----------
    plant
        With a noise bound for each output.
    inputs, outputs, scheduling
        A row for each sample and a column for each of the plant's signals; None where it has none.
        NaN is a missing value.
    method, generators
        As in `[observers.NAME]`.

    Raises
    ------
    ModelError
        If the set cannot stay bounded, with the cause.
    """
    table = {"plant": plant, "method": method, "generators": generators}
    section = validate(ObserverSection, table, "observe", ModelError)
    if missing := [name for name in plant.outputs if name not in plant.noise]:
        raise ModelError(f"noise: expected a bound for {missing[0]!r}; a monitor can estimate it")
    y = _columns("outputs", outputs, len(plant.outputs), None)
    u = _columns("inputs", inputs, len(plant.inputs), y.shape[1])
    for row, name in zip(u, plant.inputs, strict=True):
        row[:] = np.r_[np.full(plant.delays.get(name, 0), np.nan), row][: len(row)]
    logged = _columns("scheduling", scheduling, len(plant.scheduling), y.shape[1])
    signals = section.signals
    own = [
        row
        for row, name in zip(logged, plant.scheduling, strict=True)
        if name not in signals[: len(u) + len(y)]
    ]
    log = HealthyLog("", np.array([*u, *y, *own]), np.arange(y.shape[1]))
    noise = np.array([plant.noise[name] for name in plant.outputs])
    one = plant_models(section, signals, [log]).observer(noise, np.zeros(len(plant.A)))
    trace, states = follow(tuned(one, signals, [log], generators), signals, log)
    present = np.array([np.isfinite(y[plant.outputs.index(name)]).any() for name in one.outputs])
    states[unbounded_states(one, present)] = [[-np.inf], [np.inf]]
    return Observation(states[:, 0].T, states[:, 1].T, (trace.status == ALARM).any(axis=0))


def _columns(name: str, values: ArrayLike | None, count: int, samples: int | None) -> Floats:
    try:
        array = np.empty((samples or 0, 0)) if values is None else np.array(values, np.float64)
    except (TypeError, ValueError) as cause:
        raise SetmemError(f"{name}: expected an array of numbers ({cause})") from None
    array = array[:, None] if array.ndim == 1 else array
    if array.ndim != 2 or not len(array) or array.shape != (samples or len(array), count):
        wanted = f"({samples or 'samples'}, {count})"
        raise SetmemError(f"{name}: expected shape {wanted}, got {array.shape}")
    return array.T.copy()
