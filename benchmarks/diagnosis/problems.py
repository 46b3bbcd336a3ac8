"""Random plants with declared bounds, each with one fault of known form, size and onset.

The simulation shares no code with the product: terms are Python functions beside their formulas.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import expm
from scipy.signal import lfilter, lfilter_zi

from zonotopes.arrays import Floats

Log = dict[str, Floats]
SIGNAL_FORMS = ("offset", "gain", "drift", "stuck", "actuator_offset", "actuator_gain")

# In the output y, the inputs u and v, and the filtered input s, at the sample k.
_TERMS: dict[str, Callable[[Log, int], float]] = {
    "u[-1]": lambda x, k: x["u"][k - 1],
    "v": lambda x, k: x["v"][k],
    "u[-3]": lambda x, k: x["u"][k - 3],
    "s": lambda x, k: x["s"][k],
    "1": lambda x, k: 1.0,
    "sqrt(v[-1])": lambda x, k: x["v"][k - 1] ** 0.5,
    "u*v[-2]": lambda x, k: x["u"][k] * x["v"][k - 2],
    "u[-2]**2": lambda x, k: x["u"][k - 2] ** 2,
    "tanh(y[-1])": lambda x, k: np.tanh(x["y"][k - 1]),
    "log(v)": lambda x, k: np.log(x["v"][k]),
    "max(u, 0)/v": lambda x, k: max(x["u"][k], 0) / x["v"][k],
}
_SMOOTHING = [0.5, -0.2], [1, -0.9, 0.2]


class Fault(NamedTuple):
    """It acts on the samples from `onset` up to `end`. `subject` is a column, term or parameter."""

    form: str
    subject: str
    size: float
    onset: int
    end: int

    def table(self) -> dict[str, Any]:
        return {self.form: {"r": self.subject} if self.form == "coefficient" else self.subject}


@dataclass(frozen=True)
class Problem:
    """A model whose fault "true" is in the `faulty` log; `fault` counts the rows of that log."""

    model: dict[str, Any]
    healthy: Log
    faulty: Log
    fault: Fault


Simulator = Callable[[int, Fault | None], Log]


def problem(seed: int) -> Problem:
    """Draw a plant, a fault, two rival faults, and gaps."""
    random = np.random.default_rng(seed)
    model, simulate, subjects, noise = (_plant if seed % 4 == 3 else _formulas)(random)
    rows = int(random.choice([300, 600, 1600], p=[0.5, 0.4, 0.1]))

    def draw() -> Fault:
        form = str(random.choice(list(subjects)))
        subject = str(random.choice(subjects[form]))
        size = random.choice([-1, 1]) * noise * 10 ** random.uniform(0.3, 2)
        if form == "parameter":
            size = np.mean(model["plants"]["p"]["parameters"][subject]) * 3 ** random.uniform(-1, 1)
        elif "gain" in form or form == "coefficient":
            size = -1.0 if random.random() < 0.05 else max(size, -1.5)
        onset = int(random.integers(0, 3) if random.random() < 0.1 else random.integers(rows - 30))
        end = onset + int(random.integers(1, rows)) if random.random() < 0.3 else rows
        return Fault(form, subject, float(size) / (30 if form == "drift" else 1), onset, end)

    fault = draw()
    model["faults"] = {"rival": draw().table(), "true": fault.table(), "other": draw().table()}
    faulty, acts = simulate(rows, fault), _acting(rows, fault)
    if fault.form in SIGNAL_FORMS[:4]:
        values, since = faulty[fault.subject], np.arange(rows) - fault.onset + random.integers(2)
        if fault.form == "stuck":
            fault = fault._replace(
                size=float(values[max(fault.onset, 3)] + random.integers(2) * fault.size)
            )
        spoiled: dict[str, Any] = {
            "offset": values + fault.size,
            "gain": values * (1 + fault.size),
            "drift": values + fault.size * since,
            "stuck": fault.size,
        }
        faulty[fault.subject] = np.where(acts, spoiled[fault.form], values)
    kept = np.ones(rows, dtype=bool)
    for start in random.integers(20, rows - 20, random.choice([0, 0, 1, 4])):
        gap = slice(start, start + random.integers(1, 8))
        if random.random() < 0.5:
            kept[gap] = False
        else:
            faulty[str(random.choice(["u", "y"]))][gap] = np.nan
    fault = fault._replace(onset=int(kept[: fault.onset].sum()), end=int(kept[: fault.end].sum()))
    return Problem(model, simulate(400, None), {n: x[kept] for n, x in faulty.items()}, fault)


def _acting(rows: int, fault: Fault | None, *forms: str) -> np.ndarray:
    samples = np.arange(rows)
    if fault is None or (forms and fault.form not in forms):
        return samples < 0
    return (fault.onset <= samples) & (samples < fault.end)


def _held(random: np.random.Generator, rows: int, low: float, high: float) -> Floats:
    hold = int(random.choice([1, 5, 25]))
    return np.repeat(random.uniform(low, high, rows // hold + 1), hold)[:rows]


def _errors(random: np.random.Generator, rows: int) -> Floats:
    """Return noise within 1: uniform, always at its bound, or there for long stretches."""
    kinds = random.uniform(-1, 1, rows), random.choice([-1.0, 1.0], rows)
    return (*kinds, np.sign(_held(random, rows, -1, 1)))[random.integers(3)]


def _delivered(command: Floats, fault: Fault | None) -> Floats:
    size, rows = fault.size if fault else 0.0, len(command)
    gain = 1 + size * _acting(rows, fault, "actuator_gain")
    return gain * command + size * _acting(rows, fault, "actuator_offset")


def _formulas(random: np.random.Generator) -> tuple[dict, Simulator, dict[str, list[str]], float]:
    """Return a model of formulas, its simulator, what each form can befall, and the noise."""
    terms = ["u[-1]", *random.choice(list(_TERMS)[1:], random.integers(3), replace=False).tolist()]
    weights = random.uniform(0.3, 1, len(terms)) * random.choice([-1, 1], len(terms))
    pole, noise = random.choice([0, 0.5, 0.9, 1.0]), 10 ** random.uniform(-3, -1.5)
    table: dict[str, Any] = {"formula": f"y ~ y[-1] + {' + '.join(terms)}", "noise": noise}
    options: list[dict[str, Any]] = [
        {},
        {"lowpass": [0, 0.8, 0.95]},
        {"lowpass": [0.7]},
        {"prefilter": {"numerator": [1, -0.3], "denominator": [1, 0.5]}},
        {"noise_follows": "v", "lowpass": [0, 0.8]},
        {"when": "v > 0.8", "settle": 2},
        {"accumulate": False},
        {
            "drift": {"u[-1]": noise / 100},
            "prior": {t: [w - 0.01, w + 0.01] for t, w in zip(terms, weights, strict=True)}
            | {"y[-1]": pole},
        },
    ]
    table |= options[random.integers(len(options))]
    model: dict[str, Any] = {"time": "time", "relations": {"r": table}}
    if "s" in terms:
        smoothing = dict(zip(("numerator", "denominator"), _SMOOTHING, strict=True))
        model["signals"] = {"s": {"expression": "u*v", "filter": smoothing, "warmup": 0}}
    if random.random() < 0.5:
        model["relations"]["twin"] = {"formula": "z ~ y + v", "noise": noise}
    reads_v = "twin" in model["relations"] or "s" in terms or any("v" in term for term in terms)

    def simulate(rows: int, fault: Fault | None) -> Log:
        command, v = _held(random, rows, -1, 1), _held(random, rows, 0.5, 2)
        x = {"u": _delivered(command, fault), "v": v, "y": np.zeros(rows)}
        product = x["u"] * v
        x["s"] = lfilter(*_SMOOTHING, product, zi=lfilter_zi(*_SMOOTHING) * product[0])[0]
        errors = noise * _errors(random, rows) * (v if "noise_follows" in table else 1)
        errors += (v <= 0.8) * random.normal(0, 1, rows) * ("when" in table)
        moved = np.cumsum(_errors(random, rows)) * noise / 100 * ("drift" in table)
        changing = _acting(rows, fault, "coefficient")
        for k in range(3, rows):
            x["y"][k] = pole * x["y"][k - 1] + errors[k]
            for term, weight in zip(terms, weights, strict=True):
                gain = 1 + fault.size if fault and changing[k] and term == fault.subject else 1
                x["y"][k] += gain * (weight + moved[k] * (term == "u[-1]")) * _TERMS[term](x, k)
        x["y"][:3] = np.nan
        z = 2 * x["y"] - v + noise * _errors(random, rows)
        return {"time": np.arange(float(rows)), "u": command, "v": v, "y": x["y"], "z": z}

    subjects = {form: ["u", "y", "v"][: 2 + reads_v] for form in SIGNAL_FORMS[:4]}
    subjects |= {"actuator_offset": ["u"], "actuator_gain": ["u"], "coefficient": terms}
    return model, simulate, subjects, noise


def _plant(random: np.random.Generator) -> tuple[dict, Simulator, dict[str, list[str]], float]:
    """The same for a plant table with noisy sensors, under one of three kinds of detector."""
    true = {"a": random.uniform(0.5, 2), "lag": random.uniform(0.3, 1), "b": random.uniform(1, 3)}
    ranges = {
        name: (value * (1 + random.uniform(0, 0.03, 2) * [-1, 1])).tolist()
        for name, value in true.items()
    }
    noise, period = 10 ** random.uniform(-3.5, -2.5), 0.1
    plant: dict[str, Any] = {
        "inputs": ["u"],
        "outputs": ["y", "z"],
        "A": [["-a", 1], [-0.5, "-1/lag"]],
        "B": [[0], ["b"]],
        "continuous": True,
        "period": period,
        "parameters": ranges,
    }
    delay, input_noise = int(random.choice([0, 0, 4])), noise * (random.random() < 0.3)
    plant |= {"delays": {"u": delay}, "noise": {"y": noise, "z": noise, "u": input_noise}}
    kind = random.choice(["systems", "systems", "observers", "thresholds"])

    def step(a: float, lag: float, b: float) -> Floats:
        return expm(period * np.array([[-a, 1, 0], [-0.5, -1 / lag, b], [0, 0, 0]]))[:2]

    def simulate(rows: int, fault: Fault | None) -> Log:
        command, changing = _held(random, rows, -1, 1), _acting(rows, fault, "parameter")
        steps = [step(**true)] * 2
        if fault and fault.form == "parameter":
            steps[1] = step(**true | {fault.subject: fault.size})
        u, states = _delivered(command, fault), np.zeros((rows, 2))
        for k in range(1, rows):
            states[k] = steps[int(changing[k])] @ [*states[k - 1], u[k - 1 - delay] * (k > delay)]
        command = command + input_noise * _errors(random, rows)
        y, z = (state + noise * _errors(random, rows) for state in states.T)
        return {
            "time": np.linspace(0, period * rows, rows, endpoint=False),
            "u": command,
            "y": y,
            "z": z,
        }

    subjects = {form: ["y", "z"] for form in SIGNAL_FORMS[:4]}
    subjects |= {"actuator_offset": ["u"], "actuator_gain": ["u"], "parameter": list(true)}
    model = {"time": "time", "plants": {"p": plant}, str(kind): {"d": {"plant": "p"}}}
    return model, simulate, subjects, 10 * noise
