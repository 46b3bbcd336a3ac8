"""Random plants that are declared as matrices, under every kind of detector.

The simulation shares no code with the product. It takes a continuous plant through each period in
several exact steps, so that faults, disturbances and inputs can change between two samples.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from scipy.linalg import expm
from scipy.signal import lfilter

from benchmarks.diagnosis.faults import (
    ACTUATOR_FORMS,
    SENSOR_FORMS,
    STEPS,
    Fault,
    Log,
    Plant,
    errors,
    held,
)
from zonotopes.arrays import Floats

_ENTRIES: dict[str, Callable[[dict[str, float]], float]] = {
    "-a": lambda p: -p["a"],
    "-a*v": lambda p: -p["a"] * p["v"],
    "-1/lag": lambda p: -1 / p["lag"],
    "b": lambda p: p["b"],
    "c": lambda p: p["c"],
    "-far": lambda p: -p["far"],
}
_KINDS = {"systems": 0.3, "observers": 0.45, "thresholds": 0.22, "estimators": 0.03}
_INLINE = ("inputs", "outputs", "A", "B", "C", "D", "parameters", "noise")
_SCHEDULE = 0.8, 1.2
_ONE_KIND_ONLY = {"parameters that vary", "ramps", "scheduling", "a bank of observers"}


def matrix_plant(random: np.random.Generator) -> Plant:
    """Draw a chain of one to three lags, with any of the keys that its detector takes."""
    kind = str(random.choice(list(_KINDS), p=list(_KINDS.values())))
    traits = {kind}

    def has(trait: str, share: float, *kinds: str) -> bool:
        if random.random() < share and kind in (kinds or _KINDS):
            traits.add(trait)
        return trait in traits

    continuous, inline = has("continuous", 0.65), has("own matrices", 0.25, "systems")
    order, period = int(random.choice([1, 2, 2, 3])), float(random.choice([0.02, 0.1, 0.5]))
    size, noise = order + has("a state that none shows", 0.2), 10 ** random.uniform(-3.5, -2.5)
    small = 10 * noise
    noise /= 1e4 if has("precise sensors", 0.3) else 1
    A = (np.eye(size, k=1) - random.choice([0, 0.5]) * np.eye(size, k=-1) - np.eye(size)).tolist()
    B: list[list[Any]] = np.zeros((size, 1)).tolist()
    C = np.eye(size)[[0, order - 1]].tolist()
    A[order - 1][order - 1], B[order - 1][0] = "-1/lag", "b"
    A[0][0] = "-a*v" if has("scheduling", 0.08, "observers") else "-a"
    if size > order:
        A[order - 1][order], A[order][order - 1 :] = 0, [1, "-far"]
    if has("an uncertain sensor", 0.2):
        C[0][0] = "c"
    outputs = ["y", "z"][: 1 if has("one sensor", 0.3, *list(_KINDS)[:3]) else 2]
    texts = {x for row in A + B + C for x in row if isinstance(x, str)}
    spans = {"a": (0.5, 2), "lag": (0.5, 1), "b": (1, 3), "c": (0.8, 1.2), "far": (1, 2)}
    spread = random.choice([0.003, 0.03])
    ranges = {
        name: (random.uniform(*span) * (1 + random.uniform(0, spread, 2) * [-1, 1])).tolist()
        for name, span in spans.items()
        if any(name == text.strip("-1/*v") for text in texts)
    }
    if has("a known parameter", 0.2):
        ranges["b"][1] = ranges["b"][0]
    table: dict[str, Any] = {
        "inputs": ["u"],
        "outputs": outputs,
        "A": A,
        "B": B,
        "C": C[: len(outputs)],
        "D": [[0], [0.3 * has("feedthrough", 0.15)]][: len(outputs)],
        "parameters": ranges,
        "noise": dict.fromkeys(outputs, noise) | {"u": noise * has("input noise", 0.3)},
        "continuous": continuous,
        "period": period,
    }
    if not inline and has("a delay", 0.25):
        table["delays"] = {"u": int(random.choice([4, 40]))}
    if not inline and has("a disturbance", 0.25):
        table["disturbance"] = (5 * noise * np.eye(size)[:, [random.integers(order)]]).tolist()
    if not inline and len(outputs) > 1 and has("an unknown input", 0.15, "systems", "observers"):
        table["unknown_inputs"] = np.eye(size)[:, :1].tolist()
    if kind in ("thresholds", "estimators") or (not inline and random.random() < 0.3):
        table["initial"] = [[-0.1, 0.1]] * size
    if "scheduling" in traits:
        table["scheduling"] = {"v": _SCHEDULE}
    options = _options(random, kind, has, traits)
    declared = table if continuous else _by_euler(table)
    model: dict[str, Any] = {"time": "time", "plants": {"p": declared}}
    model[kind] = {"d": {"plant": "p"} | options}
    if inline:
        own = {key: declared[key] for key in (*_INLINE, *["period"] * continuous)}
        model = {"time": "time", kind: {"d": own | options}}
    elif not traits & _ONE_KIND_ONLY:
        if "initial" not in table and has("filtered signals", 0.35, "systems", "observers"):
            model |= _behind_a_filter(declared)
        if has("several kinds", 0.15, "observers", "thresholds"):
            model["systems"] = {"s": {"plant": "p"}}
    if len(outputs) > 1:
        has("sensors of two rates", 0.15, "observers")
    subjects = {form: [*outputs, "u"] for form in SENSOR_FORMS}
    subjects |= {form: ["u"] for form in ACTUATOR_FORMS}
    unseen = {}
    if not (inline or "scheduling" in traits or "rate" in options):
        subjects["parameter"] = [name for name in ranges if name != "far"]
        unseen = {"unseen": {"parameter": "far"}} if size > order else {}
    simulate, delay = _Simulator(random, table, traits), table.get("delays", {}).get("u", 0)
    return Plant(model, simulate, subjects, small, traits, unseen, delay)


def _behind_a_filter(table: dict[str, Any]) -> dict[str, Any]:
    """Return the tables that declare a plant on low-passed signals, which obey it too."""
    smoothing = {"filter": {"numerator": [0.5], "denominator": [1, -0.5]}, "warmup": 55}
    renamed = {key: [f"{name}f" for name in table[key]] for key in ("inputs", "outputs")}
    keyed = {
        key: {f"{x}f": size for x, size in table.get(key, {}).items()}
        for key in ("noise", "delays")
    }
    signals = {f"{name}f": {"expression": name} | smoothing for name in table["noise"]}
    return {"signals": signals, "plants": {"p": table | renamed | keyed}}


def _options(
    random: np.random.Generator, kind: str, has: Callable[..., bool], traits: set[str]
) -> dict[str, Any]:
    if kind == "observers":
        has("parameters that vary", 0.7)
        spare = not traits & {"one sensor", "an unknown input"}
        bank = {"gauge": {"sensor": "y"}} if spare and has("a bank of observers", 0.15) else {}
        method = random.choice(["strips", "strips", "gain", "constrained", "interval"])
        return {"method": str(method), "faults": bank}
    if kind == "thresholds":
        found = {"rate": "any"} if has("parameters that vary", 0.15) else {}
        ramps = "continuous" in traits and has("ramps", 0.3)
        return found | ({"between": "monotone"} if ramps else {})
    if kind == "estimators":
        return {"input_bounds": {"u": 1.1}}
    choices: list[dict[str, Any]] = [
        {},
        {"lowpass": [0, 0.9]},
        {"prefilter": "output-error", "warmup": 20},
    ]
    return choices[random.choice(3, p=[0.6, 0.25, 0.15])]


def _by_euler(table: dict[str, Any]) -> dict[str, Any]:
    """Return the table of the discrete plant that takes one Euler step in each period."""
    found = dict(table)
    for key in {"A", "B", "disturbance", "unknown_inputs"} & table.keys():
        found[key] = [
            [f"{int(key == 'A' and i == j)} + {table['period']}*({x})" for j, x in enumerate(row)]
            for i, row in enumerate(table[key])
        ]
    return found


class _Simulator:
    """The plant of a table, whose matrices are those of continuous time."""

    def __init__(self, random: np.random.Generator, table: dict[str, Any], traits: set[str]):
        self._random, self._table, self._traits = random, table, traits
        self._steps = STEPS if table["continuous"] else 1
        self._points = [
            {name: random.choice([*ends, random.uniform(*ends)]) for name, ends in ranges}
            for ranges in [table["parameters"].items()] * 8
        ]
        self._matrices = cache(self._evaluate)

    def __call__(self, rows: int, fault: Fault) -> Log:
        random, table, steps = self._random, self._table, self._steps
        instants, delay = np.arange(rows * steps) / steps, table.get("delays", {}).get("u", 0)
        command, v = held(random, rows, -1, 1), random.choice(_SCHEDULE, rows)
        u = np.repeat(command, steps)
        if "ramps" in self._traits:
            u = np.interp(instants, np.arange(rows), command)
        u = np.r_[np.zeros(delay * steps), fault.delivered("u", u, instants)]
        drive = [u[: len(instants)], errors(random, len(instants))]
        pushes = np.array([*drive, np.repeat(held(random, rows, -3, 3), steps)]).T
        points = held(random, rows, 0, len(self._points)) * ("parameters that vary" in self._traits)
        failed = fault.acting(instants) & (fault.form == "parameter")
        x = random.uniform(-0.1, 0.1, len(table["A"]))
        if "a state that none shows" in self._traits and "initial" not in table:
            x[-1] = 1e9
        states, outputs = [], []
        for k, push in enumerate(pushes):
            changes = tuple(fault.sizes.items()) if failed[k] else ()
            step, sensors = self._matrices(int(points[k // steps]), v[k // steps], changes)
            if k % steps == 0:
                states.append(x)
                outputs.append(sensors @ [*x, push[0]])
            x = step @ [*x, *push]
        true = dict(zip(table["outputs"], np.transpose(outputs), strict=True)) | {"u": command}
        log = {
            name: fault.read(name, values, table["noise"][name] * errors(random, rows))
            for name, values in true.items()
        }
        if "sensors of two rates" in self._traits:
            log["z"][::4] = np.nan
        if "filtered signals" in self._traits:
            states = lfilter([0.5], [1, -0.5], states, axis=0)
        log |= {f"d.x{i}": values for i, values in enumerate(np.transpose(states), 1)}
        return log | {"v": v, "time": (table["period"] * np.arange(rows)).round(9)}

    def _evaluate(self, point: int, v: float, changes: tuple) -> tuple[Floats, Floats]:
        """Return the matrices of one step and of the sensors."""
        table, values = self._table, self._points[point] | {"v": v} | dict(changes)
        order = len(table["A"])
        A, B, C, D, *others = (
            np.array([[_ENTRIES[x](values) if x in _ENTRIES else x for x in row] for row in matrix])
            for key in ("A", "B", "C", "D", "disturbance", "unknown_inputs")
            for matrix in [table.get(key, [[0.0]] * order)]
        )
        rates = np.pad(np.hstack([A, B, *others]), [(0, 3), (0, 0)]) * table["period"] / self._steps
        step = expm(rates) if table["continuous"] else np.eye(order + 3) + rates
        return step[:order], np.hstack([C, D])
