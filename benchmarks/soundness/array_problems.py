"""Seeded regression problems with a known true parameter, made to be hard on floating point."""

from dataclasses import dataclass

import numpy as np

from zonotopes import Zonotope
from zonotopes.arrays import Floats

TRAITS = (
    "noise at its bound",
    "no noise",
    "flat prior",
    "oblique prior",
    "wide prior",
    "collinear",
    "offset of 1e6",
    "units 1e-9 to 1e9",
    "long run",
    "many parameters",
)


@dataclass(frozen=True)
class Problem:
    """Samples whose errors stay within `noise` at the parameters `truth`, a point of `prior`."""

    regressors: Floats
    outputs: Floats
    noise: float
    prior: Zonotope
    truth: Floats
    traits: tuple[str, ...]


def random_problem(seed: int, long_run: int = 20_000) -> Problem:
    """Draw a problem with random traits: 1 to 7 parameters, or one time in ten 8 to 16."""
    rng = np.random.default_rng(seed)
    chances = (0.4, 0.15, 0.3, 0.25, 0.15, 0.3, 0.25, 0.3, 0.03)
    traits = tuple(trait for trait, p in zip(TRAITS[:-1], chances, strict=True) if rng.random() < p)
    traits += TRAITS[-1:] * (seed % 10 == 9)
    width = int(rng.integers(8, 17) if "many parameters" in traits else rng.integers(1, 8))
    count = long_run if "long run" in traits else int(rng.integers(20, 400))
    count += 20 * ("many parameters" in traits)

    regressors = rng.normal(size=(count, width))
    if "collinear" in traits:
        regressors = regressors[:, :1] + 10 ** rng.uniform(-10, -3) * regressors
    if "offset of 1e6" in traits:
        regressors += 1e6 * (rng.random(width) < 0.7)
    if rng.random() < 0.5:
        regressors[:, -1] = 1.0
    units = 10 ** rng.uniform(-9, 9, width) if "units 1e-9 to 1e9" in traits else np.ones(width)
    output_unit = 10 ** rng.uniform(-9, 9) if "units 1e-9 to 1e9" in traits else 1.0
    regressors *= units * output_unit

    generators = np.diag(rng.uniform(0.1, 2, width))
    if "oblique prior" in traits:
        generators = rng.normal(size=(width, width + int(rng.integers(0, 3))))
    if "flat prior" in traits:
        generators = generators * (rng.random(generators.shape[1]) < 0.6)
    center, generators = rng.normal(size=width) / units, generators / units[:, None]
    corner = rng.random() < 0.3
    weights = rng.uniform(-1, 1, generators.shape[1])
    truth = center + generators @ (np.sign(weights) if corner else weights)
    if "wide prior" in traits:
        generators = generators * 10 ** rng.uniform(3, 7)
    prior = Zonotope(center, generators)

    noise = 0.0 if "no noise" in traits else 10 ** rng.uniform(-4, 0) * output_unit
    errors = rng.uniform(-1, 1, count)
    if "noise at its bound" in traits:
        errors = np.sign(errors)
    return Problem(regressors, regressors @ truth + noise * errors, noise, prior, truth, traits)
