"""The 4.8 MW wind turbine of Odgaard, Stoustrup and Kinnaert, in closed loop, with nine faults.

From "Fault tolerant control of wind turbines: a benchmark model". The benchmark's recorded wind and
aerodynamic table are replaced by a synthetic wind and a fitted formula. Pitch is in degrees, and
everything else in SI units.
"""

import math
from collections.abc import Mapping

import numpy as np

from setmem.plants.simulation import Columns, InjectedFault, Scenario, SimulatedPlant
from setmem.plants.wind_turbine_loop import COLUMNS, NOISE_VARIANCES, PERIOD, run_loop
from zonotopes.arrays import Floats

__all__ = ["DURATION", "FAULTS", "PERIOD", "PLANT", "simulate"]

DURATION = 4400.0

FAULTS: Mapping[str, tuple[float, float]] = {
    "f1": (2000, 2100),  # beta1_m1 stuck at 5
    "f2": (2300, 2400),  # beta2_m2 times 1.2
    "f3": (2600, 2700),  # beta3_m1 stuck at 10
    "f4": (1500, 1600),  # omega_r_m1 stuck at 1.4
    "f5": (1000, 1100),  # omega_r_m2 times 1.1, omega_g_m2 times 0.9
    "f6": (2900, 3000),  # pitch actuator 2 slows at once
    "f7": (3500, 3600),  # pitch actuator 3 slows over 30 s, and recovers over the last 30 s
    "f8": (3800, 3900),  # the converter adds 100 N m
    "f9": (4100, 4300),  # the drive train's efficiency falls from 0.97 to 0.92
}
"""When each fault starts and ends in the standard run, in seconds."""

_SIZES = {
    "f1": "5", "f2": "20 %", "f3": "10", "f4": "1.4", "f5": "10 %, -10 %", "f8": "100",
    "f9": "-5.15 %",
}  # fmt: skip
_MEAN_WIND = (  # every 100 s
    6.2, 5.7, 5.1, 5.2, 4.9, 4.9, 5.5, 5.2, 4.8, 5.3, 5.4, 5.6, 5.5, 6.0, 6.6,
    7.3, 7.9, 9.5, 8.3, 9.5, 10.1, 11.0, 13.0, 15.5, 15.5, 16.0, 15.0, 15.5, 17.0, 16.5,
    17.0, 15.0, 16.0, 16.5, 17.5, 16.5, 16.0, 15.5, 17.0, 15.5, 16.5, 15.0, 14.0, 15.0, 15.0,
)  # fmt: skip
_TURBULENCE = 0.09  # standard deviation, as a share of the mean wind
_GUST_SECONDS = (10.0, 1.0)
_RUN_IN = 10_000  # samples of turbulence before the log starts


def simulate(
    random: np.random.Generator,
    faults: Mapping[str, tuple[float, float]] = FAULTS,
    duration: float = DURATION,
) -> Scenario:
    """Simulate the turbine, with a row every 0.01 s.

    Parameters
    ----------
    random
        The source of the turbulence and the noise, neither of which depends on `faults`.
    faults
        The start and end, in seconds, of each of "f1" to "f9" that is to occur. Empty for a
        healthy run.
    duration
        In seconds. After 4,400 s the mean wind stays at 15 m/s.

    Notes
    -----
    The controller reads each row's sensors, and its commands are held until the next. The plant is
    integrated by the classical Runge-Kutta method, since Euler's is unstable on the drive train. A
    fault is dated by its start, although one in the dynamics shows a row later at the earliest.
    """
    if not PERIOD <= duration < math.inf:
        raise ValueError(f"duration: expected a finite time of at least {PERIOD} s, got {duration}")
    samples = round(duration / PERIOD)
    spans = np.zeros((len(FAULTS), 2), dtype=np.int64)
    injected = []
    for name, (start, end) in faults.items():
        if name not in FAULTS:
            raise ValueError(f"faults: expected names among {', '.join(FAULTS)}, got {name!r}")
        if not (0 <= start < end <= duration and round(start / PERIOD) < round(end / PERIOD)):
            raise ValueError(
                f"faults: expected {name} to last a row or more between 0 and {duration:g} s, "
                f"got {start:g} to {end:g} s"
            )
        first, stop = round(start / PERIOD), round(end / PERIOD)
        spans[list(FAULTS).index(name)] = first, stop
        injected.append(InjectedFault(name, first, stop - 1, _SIZES.get(name)))

    time = (np.arange(samples) * PERIOD).round(2)
    mean = np.interp(time, 100 * np.arange(len(_MEAN_WIND)), _MEAN_WIND)
    gusts = _TURBULENCE * mean * _turbulence(random, samples)
    log = random.standard_normal((len(COLUMNS), samples))
    log *= np.sqrt(NOISE_VARIANCES)[:, None]
    run_loop(mean, gusts, spans, log)
    title = ", ".join(faults) if len(faults) < len(FAULTS) else "nine faults"
    columns = {"time": time, **dict(zip(COLUMNS, log, strict=True))}
    return Scenario(title or "healthy", columns, tuple(injected))


def _turbulence(random: np.random.Generator, samples: int) -> Floats:
    """Return white noise after two lags in series, scaled to a variance of 1."""
    from scipy.signal import lfilter

    slow, fast = np.exp(-PERIOD / np.array(_GUST_SECONDS))
    variance = (1 + slow * fast) / ((1 - slow * fast) * (1 - slow**2) * (1 - fast**2))
    white = random.standard_normal(_RUN_IN + samples)
    gusts: Floats = lfilter([variance**-0.5], np.poly([slow, fast]), white)
    return gusts[_RUN_IN:]


def _healthy(seed: int) -> Columns:
    return simulate(np.random.default_rng([seed, 0]), {}).log


def _scenarios(seed: int) -> list[Scenario]:
    return [simulate(np.random.default_rng([seed, 1]))]


PLANT = SimulatedPlant(
    summary="A 4.8 MW wind turbine in a rising wind, with faults in its sensors and actuators",
    models={"ours": "wind_turbine.toml", "paper": "wind_turbine_paper.toml"},
    healthy=_healthy,
    scenarios=_scenarios,
)
