"""Random plants that are declared as formulas.

The simulation shares no code with the product: terms are Python functions beside their formulas.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.signal import lfilter, lfilter_zi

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

# In the output y, the inputs u and v, and the filtered input s, at the sample k. An earlier u
# has acted for a whole period, so its mean counts.
_TERMS: dict[str, Callable[[Log, int], float]] = {
    "u[-1]": lambda x, k: x["mean"][k - 1],
    "v": lambda x, k: x["v"][k],
    "u[-3]": lambda x, k: x["mean"][k - 3],
    "s": lambda x, k: x["s"][k],
    "1": lambda x, k: 1.0,
    "sqrt(v[-1])": lambda x, k: x["v"][k - 1] ** 0.5,
    "u*v[-2]": lambda x, k: x["u"][k] * x["v"][k - 2],
    "u[-2]**2": lambda x, k: x["mean"][k - 2] ** 2,
    "tanh(y[-1])": lambda x, k: np.tanh(x["y"][k - 1]),
    "log(v)": lambda x, k: np.log(x["v"][k]),
    "max(u, 0)/v": lambda x, k: max(x["u"][k], 0) / x["v"][k],
}
_SMOOTHING = [0.5, -0.2], [1, -0.9, 0.2]

# A second relation, whose error is the noise of the sensor z; with its derived signals.
_TWINS: dict[str, tuple[str, dict[str, str]]] = {
    "linear": ("z ~ y + v", {}),
    "delayed": ("late ~ y[-4] + v[-4]", {"late": "z[-4]"}),
    "curved": ("tanh(z) ~ v", {}),
    "curved and derived": ("bent ~ v", {"bent": "tanh(z)"}),
}


def formula_plant(random: np.random.Generator) -> Plant:
    """Draw the terms and the options of one relation, and perhaps a second one."""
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
        {"outliers": 2},
        {
            "drift": {"u[-1]": noise / 100},
            "prior": {t: [w - 0.01, w + 0.01] for t, w in zip(terms, weights, strict=True)}
            | {"y[-1]": pole},
        },
    ]
    table |= options[random.integers(len(options))]
    model: dict[str, Any] = {"time": "time", "relations": {"r": table}, "signals": {}}
    if "s" in terms:
        smoothing = dict(zip(("numerator", "denominator"), _SMOOTHING, strict=True))
        model["signals"]["s"] = {"expression": "u*v", "filter": smoothing, "warmup": 0}
    twin = str(random.choice(list(_TWINS))) if random.random() < 0.6 else ""
    if twin:
        model["relations"]["twin"] = {"formula": _TWINS[twin][0], "noise": noise}
        model["signals"] |= _TWINS[twin][1]

    def simulate(rows: int, fault: Fault) -> Log:
        time, v = np.arange(float(rows)), held(random, rows, 0.5, 2)
        command = held(random, rows, -1, 1)
        parts = [fault.delivered("u", command, time + step / STEPS) for step in range(STEPS)]
        x = {"u": parts[0], "mean": np.mean(parts, axis=0), "v": v, "y": np.zeros(rows)}
        product = x["u"] * v
        x["s"] = lfilter(*_SMOOTHING, product, zi=lfilter_zi(*_SMOOTHING) * product[0])[0]
        error = noise * errors(random, rows) * (v if "noise_follows" in table else 1)
        error += (v <= 0.8) * random.normal(0, 1, rows) * ("when" in table)
        moved = np.cumsum(errors(random, rows)) * noise / 100 * ("drift" in table)
        changing = fault.acting(time) & (fault.form == "coefficient")
        for k in range(3, rows):
            x["y"][k] = pole * x["y"][k - 1] + error[k]
            for term, weight in zip(terms, weights, strict=True):
                gain = 1 + changing[k] * fault.sizes.get(term, 0.0)
                x["y"][k] += gain * (weight + moved[k] * (term == "u[-1]")) * _TERMS[term](x, k)
        x["y"][:3] = np.nan
        z = np.arctanh(0.4 * v) if "curved" in twin else 2 * x["y"] - v
        z = z + random.normal(0, 1, rows) * fault.acting(time) * bool(fault.disturbs)
        log = {"u": command, "v": v, "y": x["y"]}
        log = {name: fault.read(name, values) for name, values in log.items()}
        return log | {"time": time, "z": fault.read("z", z, noise * errors(random, rows))}

    reads_v = twin or "s" in terms or any("v" in term for term in terms)
    columns = ["u", "y", "v", "z"][: 4 if twin else 3 if reads_v else 2]
    subjects = dict.fromkeys(SENSOR_FORMS, columns) | {form: ["u"] for form in ACTUATOR_FORMS}
    return Plant(model, simulate, subjects | {"coefficient": terms}, noise, {"formulas"})
