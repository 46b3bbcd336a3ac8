"""Two tanks in series, each with its own pump: the upper one, 2, drains into 1.

Source: Blesa, Puig, Saludes and Fernández-Cantí, "Set-membership parity space approach for fault
detection in linear uncertain dynamic systems", section 6. The paper gives neither the excitation
nor the noise. Lengths are in cm, time in s, and the pumps' inputs in V.
"""

import math
from collections.abc import Sequence

import numpy as np

from setmem.plants.simulation import Columns, InjectedFault, Scenario, SimulatedPlant

__all__ = ["PLANT", "simulate"]

OUTLET, AREA, GRAVITY = 0.071, 28.0, 981.0
PUMPS = 2.33, 1.34
LEVELS = 12.48, 1.52
SWING, HOLD, NOISE = 0.35, 15, 0.01


def simulate(
    seed: int | Sequence[int],
    samples: int = 3000,
    *,
    onset: int = 0,
    sensor_offset: float = 0.0,
    outlet_change: float = 0.0,
    pump_change: float = 0.0,
) -> Columns:
    """Simulate the nonlinear plant by Euler steps of 1 s, as the paper does.

    Parameters
    ----------
    seed
        For the inputs, uniform within 0.35 V of the operating point and held for 15 s, and for the
        sensor noise, uniform within 0.01 cm.
    samples
        The length of the log.
    onset
        The first sample that a fault affects.
    sensor_offset
        Added to the reading of `h1`, in cm.
    outlet_change
        Added to the area of tank 1's outlet, in cm2.
    pump_change
        The share by which pump 1 grows stronger.
    """
    rng = np.random.default_rng(seed)
    lower, upper = LEVELS
    steady = (_flow(lower) - _flow(upper)) / PUMPS[0], _flow(upper) / PUMPS[1]
    swings = rng.uniform(-SWING, SWING, (samples // HOLD + 1, 2))
    inputs = steady + np.repeat(swings, HOLD, axis=0)[:samples]
    levels = np.empty((samples, 2))
    for k, (first, second) in enumerate(inputs.tolist()):
        levels[k] = lower, upper
        outflow = _flow(lower) * (1 + outlet_change / OUTLET if k + 1 >= onset else 1)
        inflow = PUMPS[0] * first * (1 + pump_change if k + 1 >= onset else 1)
        lower += (inflow + _flow(upper) - outflow) / AREA
        upper += (PUMPS[1] * second - _flow(upper)) / AREA
    levels += rng.uniform(-NOISE, NOISE, levels.shape)
    levels[onset:, 0] += sensor_offset
    (v1, v2), (h1, h2) = inputs.T, levels.T
    return {"time": np.arange(float(samples)), "v1": v1, "v2": v2, "h1": h1, "h2": h2}


def _flow(level: float) -> float:
    return OUTLET * math.sqrt(2 * GRAVITY * max(level, 0.0))


def _scenarios(seed: int) -> list[Scenario]:
    samples = 1000
    cases = [("h1 reads 0.25 cm high", "sensor1", 250, "0.25", {"sensor_offset": 0.25})]
    for area in (0.053, 0.002, 0.0002):
        title, size = f"outlet 1 narrows by {area} cm2", f"{-100 * area / OUTLET:.4g} %"
        cases.append((title, "outlet1", 400, size, {"outlet_change": -area}))
    cases.append(("pump 1 grows 4 % stronger", "pump1", 400, "4 %", {"pump_change": 0.04}))
    return [
        Scenario(
            title,
            simulate([seed, index + 1], samples, onset=row, **change),
            (InjectedFault(name, row, samples - 1, size),),
        )
        for index, (title, name, row, size, change) in enumerate(cases)
    ]


PLANT = SimulatedPlant(
    "Two simulated water tanks in series, with two pumps and two noisy level sensors.",
    {"ours": "two_tank.toml", "paper": "two_tank_paper.toml"},
    simulate,
    _scenarios,
)
