"""A DC motor that positions a shaft against a load torque which nothing measures."""

import numpy as np

from setmem.plants.simulation import Columns, InjectedFault, Scenario, SimulatedPlant
from zonotopes.arrays import Floats

PERIOD = 0.005
ROWS = 2400
ONSET = 1200
FAULTS = ("tachometer", "ammeter", "encoder")

_NOISE = np.array([0.001, 0.05, 0.02])  # of the angle, the speed and the current
_INDUCTANCE, _CONSTANT, _INERTIA = 0.01, 0.1, 0.002
_MOST_LOAD, _LOAD_RATE, _SUPPLY = 0.15, 0.5, 12.0


def simulate(seed: int | list[int], fault: str | None = None) -> tuple[Columns, Floats]:
    """Return a log in closed loop, and the true angle, speed, current and load as rows.

    Parameters
    ----------
    seed
        Chooses the motor within its tolerances, the set points, the load and the noise.
    fault
        From row `ONSET`, the "tachometer" reads 10 % high, the "ammeter" 0.5 A high, or the
        "encoder" has slipped by 0.02 rad. The controller acts on those readings.
    """
    from scipy.linalg import expm

    if fault not in (None, *FAULTS):
        raise ValueError(f"fault: expected one of {', '.join(FAULTS)}, got {fault!r}")
    random = np.random.default_rng(seed)
    resistance, friction = random.uniform(1.98, 2.02), random.uniform(0.0009, 0.0011)
    rates = np.zeros((6, 6))  # of the four states; the voltage and the load's slope are held
    rates[0, 1] = rates[3, 5] = 1.0
    rates[1, 1:4] = np.array([-friction, _CONSTANT, -1]) / _INERTIA
    rates[2, [1, 2, 4]] = np.array([-_CONSTANT, -resistance, 1]) / _INDUCTANCE
    step = expm(rates * PERIOD)[:4]
    targets = np.repeat(random.uniform(-4, 4, ROWS // 160), 160)
    loads = np.repeat(random.uniform(-_MOST_LOAD, _MOST_LOAD, ROWS // 240), 240)
    readings = random.uniform(-1, 1, (ROWS, 3)) * _NOISE
    states, voltage = np.zeros((ROWS + 1, 4)), np.zeros(ROWS)
    for k, reading in enumerate(readings):
        reading += states[k, :3]
        if k >= ONSET:
            reading[0] += 0.02 * (fault == "encoder")
            reading[1] *= 1 + 0.1 * (fault == "tachometer")
            reading[2] += 0.5 * (fault == "ammeter")
        voltage[k] = np.clip(6 * (targets[k] - reading[0]) - 0.6 * reading[1], -_SUPPLY, _SUPPLY)
        slope = np.clip((loads[k] - states[k, 3]) / PERIOD, -_LOAD_RATE, _LOAD_RATE)
        states[k + 1] = step @ [*states[k], voltage[k], slope]
    log = {"time": np.round(np.arange(ROWS) * PERIOD, 3), "voltage": voltage}
    return log | dict(zip(("angle", "speed", "current"), readings.T, strict=True)), states[:-1].T


def _scenarios(seed: int) -> list[Scenario]:
    return [
        Scenario(
            f"faulty {name}",
            simulate([seed, index], name)[0],
            (InjectedFault(name, ONSET, ROWS - 1),),
        )
        for index, name in enumerate(FAULTS, 1)
    ]


PLANT = SimulatedPlant(
    summary="A DC servo under an unknown load torque, with a fault in each of its sensors",
    models={"load as a state": "servo.toml", "load without a bound": "servo_unbounded.toml"},
    healthy=lambda seed: simulate(seed)[0],
    scenarios=_scenarios,
)
