"""Random uncertain plants, simulated between their samples, against their thresholds."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_continuous_are

from setmem.detectors.thresholds import BilinearSystem, Observer, Thresholded, threshold_generator
from zonotopes.arrays import Floats

SUBSTEPS = 3


@dataclass(frozen=True)
class Trial:
    """The outcome on one system, and how its parameters and signals moved."""

    result: Thresholded
    driving: str

    @property
    def closest(self) -> float:
        """The largest share of its threshold that a residual reached."""
        result = self.result
        return float(np.nanmax(np.abs(result.residual) / np.maximum(result.threshold, 1e-300)))


def simulate(
    plant: BilinearSystem, state: Floats, signals: Floats, values: Floats, step: float
) -> Floats:
    """Return the exact outputs, with signals and parameters (one row a step) held for each step."""
    weights = [np.column_stack([np.ones(len(part)), part]) for part in (values, signals)]
    rates = np.einsum("tj,tk,jkil->til", *weights, plant.dynamics, optimize=True)
    exponents = np.pad(rates, ((0, 0), (0, 1), (0, 0))) * step / 16
    steps = identity = np.eye(len(state) + 1)
    for order in range(12, 0, -1):  # all exponentials at once, by their series and squaring
        steps = identity + exponents @ steps / order
    steps = np.linalg.matrix_power(steps, 16)
    path = [np.append(state, 1.0)]
    for matrix in steps[:-1]:
        path.append(matrix @ path[-1])
    readings = np.einsum("tj,tk,jkil->til", *weights, plant.measurement, optimize=True)
    return np.einsum("til,tl->ti", readings, np.array(path))


def random_plant(rng: np.random.Generator) -> BilinearSystem:
    """Return a stable plant of 1 to 4 states in which each parameter has a few effects."""
    states, count, signals = int(rng.integers(1, 5)), int(rng.integers(1, 5)), 2
    outputs = int(rng.integers(1, states + 1))
    dynamics = np.zeros((count + 1, signals + 1, states, states + 1))
    measurement = np.zeros((count + 1, signals + 1, outputs, states + 1))
    A = rng.normal(size=(states, states))
    shift = np.linalg.eigvals(A).real.max() + rng.uniform(0.3, 2)
    dynamics[0, 0, :, :-1] = A - shift * np.eye(states)
    dynamics[0, :, :, -1] = rng.normal(size=(signals + 1, states))
    dynamics[0, 1, :, :-1] = 0.03 * rng.normal(size=A.shape) * (rng.random() < 0.3)
    mixed = rng.normal(size=(outputs, states)) * 0.5 * (rng.random() < 0.5)
    measurement[0, 0, :, :-1] = np.eye(outputs, states) + mixed
    measurement[0, :, :, -1] = rng.normal(size=(signals + 1, outputs))
    for parameter in range(1, count + 1):
        for _ in range(rng.integers(1, 3)):
            array = dynamics if rng.random() < 0.6 else measurement
            column = rng.choice([states, int(rng.integers(states))])
            signal = 0 if array is measurement and column < states else rng.integers(signals + 1)
            array[parameter, signal, :, column] = rng.normal(size=array.shape[2])
    return BilinearSystem(tuple(f"p{index}" for index in range(count)), dynamics, measurement)


def random_observer(plant: BilinearSystem, rng: np.random.Generator) -> Observer:
    """Return a Kalman filter, perhaps with integrators, a residual filter and no substitution."""
    outputs, states = plant.C.shape
    count = rng.integers(outputs + 1)
    entry = rng.normal(size=(states, count))
    A = np.pad(np.hstack([plant.A, entry]), ((0, count), (0, 0)))
    C = np.pad(plant.C, ((0, 0), (0, count)))
    gain = (
        solve_continuous_are(A.T, C.T, rng.uniform(0.3, 5) * np.eye(len(A)), np.eye(outputs)) @ C.T
    )
    return Observer(
        gain[:states],
        gain[states:] if count else None,
        entry,
        "integral" if count and rng.random() < 0.5 else "output",
        ([rng.normal(), 1.0], [1.0, rng.uniform(0.5, 3)]) if rng.random() < 0.3 else None,
        rng.random() < 0.7,
    )


def trial(seed: int, samples: int = 150) -> Trial | None:
    """Check one random plant, driven within its bounds; None if no bounds have a small gain."""
    rng = np.random.default_rng(seed)
    plant = random_plant(rng)
    period = float(10 ** rng.uniform(-1.7, -0.4))
    observer = random_observer(plant, rng) if rng.random() < 0.85 else None
    count, steps, step = len(plant.parameters), samples * SUBSTEPS, period / SUBSTEPS
    monotone = rng.random() < 0.3
    levels = np.repeat(rng.uniform(-2, 2, (samples, 2)), rng.integers(1, 30), axis=0)[: samples + 1]
    levels = np.pad(levels, ((0, samples + 1 - len(levels)), (0, 0)), mode="edge")
    later = rng.integers(2, size=(steps, 1)) * monotone * (np.arange(steps)[:, None] % SUBSTEPS > 0)
    signals = np.take_along_axis(levels, np.arange(steps)[:, None] // SUBSTEPS + later, axis=0)

    driving = str(rng.choice(["switching", "switching", "uniform", "constant", "slow"]))
    holds = np.cumsum(rng.random((steps, count)) < 10 ** rng.uniform(-2, 0), axis=0)
    shapes = rng.choice([-1.0, 1.0], count) * (-1.0) ** holds
    rate = np.inf
    if driving == "uniform":
        shapes = rng.uniform(-1, 1, (steps, count))
    elif driving == "constant":
        shapes, rate = np.tile(shapes[0], (steps, 1)), 0.0
    elif driving == "slow":
        rate = 10 ** rng.uniform(-1.5, 0.5)
        shapes = np.clip(shapes[0] + np.cumsum(shapes, axis=0) * rate * step, -1, 1)

    fitted = "lp" if len(plant.A) < 3 else "triangle"  # a program for each entry is slow
    method = rng.choice(np.array(["delay", "triangle", fitted, "modal"]), p=[0.6, 0.15, 0.15, 0.1])
    evaluation = rng.choice(np.array(["modulus", "exponential", "window"]), p=[0.7, 0.15, 0.15])
    state = rng.choice([-1.0, 1.0], len(plant.A)) * (radius := rng.choice([0.0, 0.3]))
    generator = threshold_generator(
        plant,
        observer,
        period,
        initial=np.tile([-radius, radius], (len(state), 1)),
        between="monotone" if monotone else "held",
        evaluation=evaluation,
        span=None if evaluation == "modulus" else 7 * period,
        method=method,
    )
    sizes = 10 ** rng.uniform(-2, -0.3, count)
    for _ in range(12):
        outputs = simulate(plant, state, signals, shapes * sizes, step)[::SUBSTEPS]
        if observer is not None and len(plant.C) == len(plant.A):
            outputs[samples // 2] = np.nan
        bounds = dict(zip(plant.parameters, sizes, strict=True))
        try:
            rates = {name: rate * size for name, size in bounds.items()}
            return Trial(generator.evaluate(levels[:-1], outputs, bounds, rates), driving)
        except ValueError as error:
            if "small-gain" not in str(error):
                raise
            sizes /= 3
    return None
