"""A simulated cooling pump with its heat exchanger, logged every ten minutes."""

from collections.abc import Sequence

import numpy as np
from scipy.signal import lfilter

from benchmarks.baselines import Log

DAY = 144
INPUTS = "ambient", "speed", "load"
SENSORS = {"flow": 8.0, "pressure": 0.2, "current": 1.5, "t_bearing": 4.0, "vibration": 0.4}
"""The offset of size 1 of each sensor that can fail."""

FAULTS = "bearing", "impeller", "fouling", "cavitation", *SENSORS


def _slowly(values: np.ndarray, pole: float) -> np.ndarray:
    return values[0] + lfilter([1 - pole], [1, -pole], values - values[0])


def pump(
    seed: int,
    days: int,
    first_day: int = 90,
    faults: Sequence[tuple[str, float, float, float]] = (),
    build: float = 1.0,
) -> Log:
    """Return a log from a day of the year on. A fault is a name, a size, a first and a last day.

    A bearing wears more each day. `build` scales the flow of this one pump.
    """
    random, rows = np.random.default_rng(seed), days * DAY
    day = np.arange(rows) / DAY
    size = {name: np.zeros(rows) for name in FAULTS}
    for name, own, first, last in faults:
        growth = 0.3 + (day - first) / (last - first) if name == "bearing" else 1.0
        size[name] += own * growth * ((first <= day) & (day < last))

    def held(low: float, high: float, length: int) -> np.ndarray:
        return random.uniform(low, high, rows // length + 1).repeat(length)[:rows]

    weather = lfilter([0.2], [1, -0.995], random.normal(size=rows))
    ambient = 11 - 10 * np.cos(2 * np.pi * (first_day + day) / 365) + weather
    ambient -= 4 * np.cos(2 * np.pi * day)
    speed, load = held(60, 95, 30), held(300, 600, 40)
    duty = build * (1 - 0.08 * size["impeller"])
    true: dict[str, tuple[np.ndarray, np.ndarray | float]] = {
        "ambient": (ambient, 0.1),
        "flow": (2 * speed * duty, 1.0),
        "pressure": (1 + 5e-4 * speed**2 * duty, 0.02 + 0.1 * size["cavitation"]),
        "current": (8 + 6e-5 * speed**3 / build, 0.25),
        "t_out": (9 + 0.6 * _slowly(ambient, 0.5) + 0.02 * load + 2 * size["fouling"], 0.1),
        "t_bearing": (_slowly(ambient, 0.5) + 20 * build + 0.25 * speed + 8 * size["bearing"], 0.3),
        "vibration": (1 + 0.02 * speed + size["bearing"], 0.06 + 0.2 * size["cavitation"]),
    }
    log = {name: x + noise * random.normal(size=rows) for name, (x, noise) in true.items()}
    log |= {name: log[name] + unit * size[name] for name, unit in SENSORS.items()}
    return {"time": 86_400 * (first_day + day), "speed": speed, "load": load, **log}
