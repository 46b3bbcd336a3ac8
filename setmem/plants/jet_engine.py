"""The linearised turbofan of Curry and Collins, with wear and drifting sensors.

From "Robust fault detection and isolation using robust l1 estimation". The matrices are those of
models/jet_engine.toml. The paper gives no inputs: ours are random steps within the declared bounds.
"""

import tomllib
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from setmem.detectors.estimators.table import BankSection
from setmem.plants.simulation import Columns, InjectedFault, Scenario, SimulatedPlant, model_text
from zonotopes.arrays import Floats

__all__ = ["CASES", "PLANT", "Case", "simulate"]

PERIOD = 0.01
SAMPLES = 6000
DRIFT = 0.1
"""The growth of a sensor fault in one sample."""

_VARIANCES = (0.05, 0.08, 0.03)
_HOLD = 200  # samples between steps of the inputs
_RUN_IN = 1000  # samples before the log starts, so that it does not start from rest


@dataclass(frozen=True)
class Case:
    """An engine: `wear` holds a1, a2, a3, c1, c2 and c3, and `drifts` the time in seconds at which
    each faulty sensor starts to drift."""

    title: str
    wear: tuple[float, ...]
    drifts: Mapping[str, float]


NEW = Case("new engine", (0.0,) * 6, {})
CASES = (
    Case("high-speed sensor drifts", (0.004217, -0.011812, 0.007793, 0, 0, 0), {"high_speed": 20}),
    Case(
        "low-speed sensor drifts",
        (-0.000386, -0.007753, 0.003931, -0.010086, 0.011859, -0.000169),
        {"low_speed": 30},
    ),
    Case(
        "temperature sensor drifts",
        (0.003415, -0.009804, 0.006159, -0.012755, 0.018581, 0.001494),
        {"temperature": 40},
    ),
    Case(
        "all three sensors drift",
        (-0.010360, -0.007485, -0.000564, -0.009738, -0.001702, -0.004532),
        {"high_speed": 25, "low_speed": 10, "temperature": 40},
    ),
)
"""The columns of the paper's Table 1, with the faults of its Figures 6 to 9."""


def section() -> BankSection:
    """Return the engine's table of the robust model file."""
    tables = tomllib.loads(model_text(PLANT.models["robust"]))
    return BankSection.model_validate(tables["estimators"]["engine"])


def simulate(case: Case, random: np.random.Generator, excitation: float = 1) -> Scenario:
    """Simulate 60 s of an engine.

    Parameters
    ----------
    case
        Its wear and its faults.
    random
        The source of the inputs and of the disturbance. That is Gaussian with the paper's
        variances; the few samples of a norm above 1 are scaled back to it.
    excitation
        The range of the inputs, as a share of their bounds.
    """
    model = section()
    system, total = model.system(), _RUN_IN + SAMPLES
    A, C = np.split(system.matrices.at(np.array(case.wear)), 2)
    steps = random.uniform(-excitation, excitation, (total // _HOLD, 3))
    inputs = np.repeat(steps, _HOLD, axis=0) * system.input_bounds
    noise = random.normal(0, np.sqrt(_VARIANCES), (total, 3))
    noise /= np.maximum(np.linalg.norm(noise, axis=1, keepdims=True), 1)
    (disturbance,) = system.disturbances

    states = np.zeros((total, 3))
    forcing = inputs @ system.B.T + noise @ disturbance.states.T
    for k in range(1, total):
        states[k] = A @ states[k - 1] + forcing[k - 1]
    outputs = states @ C.T + inputs @ system.D.T + noise @ disturbance.outputs.T

    rows = np.arange(SAMPLES)
    signals = np.hstack([inputs, outputs])[_RUN_IN:].T.copy()
    log: dict[str, Floats] = {"time": np.round(rows * PERIOD, 2).astype(np.float64)}
    log |= zip(model.plant.inputs + model.plant.outputs, signals, strict=True)
    faults = []
    for sensor, time in case.drifts.items():
        start = round(time / PERIOD)
        log[sensor] += DRIFT * np.maximum(rows - start, 0)
        faults.append(InjectedFault(sensor, start + 1, SAMPLES - 1))
    return Scenario(case.title, log, tuple(faults))


def _healthy(seed: int) -> Columns:
    return simulate(NEW, np.random.default_rng([seed, 0])).log


def _scenarios(seed: int) -> list[Scenario]:
    return [simulate(case, np.random.default_rng([seed, k])) for k, case in enumerate(CASES, 1)]


PLANT = SimulatedPlant(
    summary="A turbofan with six uncertain parameters, in four states of wear, whose sensors drift",
    models={"robust": "jet_engine.toml", "nominal": "jet_engine_nominal.toml"},
    healthy=_healthy,
    scenarios=_scenarios,
)
