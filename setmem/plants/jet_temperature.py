"""The compressor inlet temperature T25 of a turbofan, and a sensor that turns noisy.

The structure, ``x' = a(t) x + b(t)``, is that of Bask and Johansson, "Linear optimization of
parameters in dynamic threshold generators". Their a and b were never published; these are ours.
"""

import math

import numpy as np

from setmem.plants.simulation import Columns, InjectedFault, Scenario, SimulatedPlant
from zonotopes.arrays import Floats

PERIOD = 0.05
CALIBRATION_TIME = 450.0
CHECK_TIME = 130.0
FAULT_TIME = 60.0
PAPER_NOISE = 0.85  # the standard deviation of the added noise, in degrees Rankine

SENSOR_NOISE = 0.3
_LAG_ERROR = 0.15  # the most by which the true lag differs from the model's, as a share
_HEAT_ERROR = 0.2  # the most by which the true b differs from the model's besides, in R/s
_SPOOL_TIME = 1.0


def simulate(seed: int | list[int], duration: float, added_noise: float = 0.0) -> Columns:
    """Simulate a flight in which the pilot moves the lever every 8 to 35 s.

    Parameters
    ----------
    seed
        Chooses the lever's moves, the model's errors and the noise.
    duration
        In seconds.
    added_noise
        The standard deviation of white noise on the sensor from `FAULT_TIME` on.
    """
    rng = np.random.default_rng(seed)
    time = np.round(np.arange(round(duration / PERIOD)) * PERIOD, 6)
    moves = np.cumsum(rng.uniform(8, 35, math.ceil(duration / 8)))
    lever = rng.uniform(0, 1, len(moves) + 1)[np.searchsorted(moves, time)]
    speed = _lag(lever, np.full(len(time), 1 / _SPOOL_TIME))
    a, gas = -(0.4 + 0.6 * speed), 560 + 260 * speed**2

    def wander(size: float) -> Floats:
        angles = 2 * np.pi * (time / rng.uniform(60, 200) + rng.random())
        return size * np.clip(1.5 * np.sin(angles), -1, 1)

    true_rate = -a * (1 + wander(_LAG_ERROR))
    temperature = _lag(gas + wander(_HEAT_ERROR) / true_rate, true_rate)
    reading = temperature + rng.uniform(-SENSOR_NOISE, SENSOR_NOISE, len(time))
    reading += added_noise * rng.normal(size=len(time)) * (time >= FAULT_TIME)
    return {"time": time, "a": a, "b": -a * gas, "T25": reading}


def _lag(target: Floats, rate: Floats) -> Floats:
    """Solve ``x' = rate (target - x)`` from rest, exactly for values held over each period."""
    path = [float(target[0])]
    for goal, share in zip(target[:-1].tolist(), np.exp(-rate * PERIOD).tolist(), strict=False):
        path.append(goal + share * (path[-1] - goal))
    return np.array(path)


def _scenarios(seed: int) -> list[Scenario]:
    fault = InjectedFault(
        "noisy sensor", round(FAULT_TIME / PERIOD), round(CHECK_TIME / PERIOD) - 1
    )
    return [
        Scenario(f"noise of {size} R", simulate([seed, index], CHECK_TIME, size), (fault,))
        for index, size in enumerate((PAPER_NOISE, 0.3), 1)
    ]


PLANT = SimulatedPlant(
    summary="The T25 temperature sensor of a simulated turbofan, which turns noisy after 60 s",
    models={
        "estimated bounds": "jet_temperature.toml",
        "declared bounds": "jet_temperature_declared.toml",
    },
    healthy=lambda seed: simulate(seed, CALIBRATION_TIME),
    scenarios=_scenarios,
)
