"""`l1_bound` against the true gains of random uncertain systems."""

import time
from itertools import product

import numpy as np

from setmem.detectors.estimators import UnstablePlantError, l1_bound, peak_gain
from setmem.display.progress import progress
from setmem.display.tables import Cell, Table
from zonotopes.arrays import Floats, spectral_radius

_VARIANTS = {
    "default": (1, 8),
    "splits=0": (1, 0),
    "power=inf": (np.inf, 8),
}
_INNER_POINTS = 8


def _random_box(random: np.random.Generator) -> tuple[Floats, ...]:
    order, count = random.integers(1, 7), random.integers(1, 5)
    inputs, outputs = random.integers(1, 4, 2)
    A = random.normal(size=(order, order))
    A *= random.uniform(0.2, 0.98) / spectral_radius(A)
    shapes = (order, inputs), (outputs, order), (order, count), (count, order)
    reach = 10 ** random.uniform(-2, -0.5)
    ends = -reach * random.random(count), reach * random.random(count)
    return A, *(random.normal(size=shape) for shape in shapes), *ends


def looseness(systems: int) -> Table:
    """Draw boxes until `systems` of them are stable, and compare each bound with true gains."""
    random = np.random.default_rng(0)
    ratios: list[Floats] = []
    seconds, refused, confirmed = [], 0, 0
    with progress("Random systems", systems) as advance:
        while len(ratios) < systems:
            A, D, E, H, G, lower, upper = _random_box(random)
            bounds, clock = [], [time.process_time()]
            try:
                for power, splits in _VARIANTS.values():
                    bounds.append(l1_bound(A, D, E, H, G, lower, upper, power=power, splits=splits))
                    clock.append(time.process_time())
            except UnstablePlantError as error:
                refused += 1
                confirmed += bool(spectral_radius(A - H * error.parameters @ G) >= 1)
                continue
            inner = random.uniform(lower, upper, (_INNER_POINTS, len(lower)))
            plants = np.vstack([list(product(*zip(lower, upper, strict=True))), inner])
            true = max(peak_gain(A - H * values @ G, D, E).lower for values in plants)
            ratios.append(np.array(bounds) / true)
            seconds.append(np.diff(clock))
            advance(1)
    rows: list[tuple[Cell, ...]] = [
        (
            name,
            int((ratio < 1).sum()),
            *np.percentile(ratio, [0, 50, 90, 100]).tolist(),
            *np.percentile(spent, [50, 100]).tolist(),
        )
        for name, ratio, spent in zip(
            _VARIANTS, np.transpose(ratios), np.transpose(seconds), strict=True
        )
    ]
    return Table(
        f"l1_bound over the largest true gain, on {systems} random systems",
        ("options", "below true", "least", "median", "90%", "most", "median (s)", "longest (s)"),
        rows,
        [
            f"True gains at every corner and {_INNER_POINTS} inner points. Target: median under 2.",
            f"{refused} more boxes were refused; {confirmed} of the named plants are unstable.",
        ],
    )
