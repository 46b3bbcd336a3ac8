"""A random plant, declared to a monitor of any kind, and logs of it that are hard but admissible.

The plant is simulated here by its exact step, with no code of the product.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import expm
from scipy.signal import lfilter, lfilter_zi

from zonotopes.arrays import Floats

KINDS = (
    "formula",
    "drift",
    "filtered signal",
    "system",
    "threshold",
    "bank",
    "named plant",
    "mixed",
    "observer",
)
HARDSHIPS = ("gaps", "lost rows", "resuming", "change of level", "rounded stamps", "uneven stamps")

ROWS = 900
ONSET = 700
"""A fault begins here. No hardship but the stamps and the level lasts beyond row 450."""

_SHARES = np.array([3, 2, 2, 4, 4, 0.5, 3, 0.5, 3])  # a bank takes seconds to design
_FILTER = [0.3], [1.0, -0.7]
_BANK: dict[str, Any] = {
    "input_bounds": {"u": 1},
    "faults": {"leak": {"states": [0, -1], "size": 0.3}, "gauge": {"sensor": "x1", "size": 0.01}},
}

Log = dict[str, Floats]


@dataclass(frozen=True)
class Problem:
    """Two lags in series, ``x1' = -a x1 + u`` and ``x2' = x1 - b x2``, and static gains on u.

    `a` is the true value, within 2 % of the `nominal` one.
    """

    kind: str
    period: float
    nominal: float
    a: float
    b: float
    noise: float
    model: dict[str, Any]

    def step(self, span: float) -> Floats:
        return expm(np.array([[-self.a, 0, 1], [1, -self.b, 0], [0, 0, 0]]) * span)[:2]

    def log(self, rng: np.random.Generator, hardships: set[str], fault: bool = False) -> Log:
        """Simulate from rest. A `fault` is a leak of the second state, or a change of the gains."""
        spans, rows = np.full(ROWS, self.period), np.arange(ROWS)
        if "uneven stamps" in hardships:
            spans *= (
                rng.choice([1.002, 0.97]) if rng.random() < 0.5 else rng.uniform(0.99, 1.01, ROWS)
            )
        u = np.repeat(rng.choice([-1.0, 1.0, 0.3], ROWS), rng.choice([1, 7, 40]))[:ROWS]
        if "change of level" in hardships:
            u = u + (rows >= 100) * (0.0 if "estimators" in self.model else 10 ** rng.uniform(1, 4))
        steps = {span: self.step(span) for span in set(spans.tolist())}
        states, broken = np.zeros((ROWS, 2)), fault * (rows >= ONSET)
        for k in range(ROWS - 1):
            states[k + 1] = steps[spans[k]] @ [*states[k], u[k]] - [0, 0.3 * broken[k]]
        gain = 1.02 + 1e-4 * rows if rng.random() < 0.5 else 0.98 - 1e-4 * rows
        settled = lfilter(*_FILTER, u, zi=lfilter_zi(*_FILTER) * u[0])[0]
        exact = {"x1": states[:, 0], "x2": states[:, 1], "drifting": gain * u * (1 + broken)}
        exact |= {"static": (self.a * u - np.r_[0, u[:-1]]) * (1 + broken)}
        exact |= {"lagging": self.a * settled * (1 + broken)}
        log = {name: values + self._worst_noise(rng) for name, values in exact.items()}
        time = (
            np.r_[0, np.cumsum(spans[:-1])] if "uneven stamps" in hardships else rows * self.period
        )
        digits = int(np.ceil(-np.log10(self.period))) + 1 if "rounded stamps" in hardships else 12
        log |= {"u": u, "t": time.round(digits)}
        for start in rng.integers(5, 400, 4 * ("gaps" in hardships)):
            log[rng.choice([*exact, "u"])][start : start + rng.choice([1, 40])] = np.nan
        kept = np.ones(ROWS, dtype=bool)
        for start in rng.integers(40, 400, 2 * ("lost rows" in hardships)):
            kept[start : start + rng.choice([1, 45])] = False
        return {name: values[kept] for name, values in log.items()}

    def healthy(self, rng: np.random.Generator) -> Log:
        """Return a log to calibrate on, with as many outliers as the model allows for."""
        log = self.log(rng, {"gaps", "lost rows"} if rng.random() < 0.5 else set())
        if count := self.model.get("relations", {}).get("r", {}).get("outliers", 0):
            inside = self.a * log["u"] - np.r_[0, log["u"][:-1]]
            calm = np.abs(log["static"] - inside) < 2 * self.noise
            log["static"][calm] = inside[calm] + 0.2 * (log["static"] - inside)[calm]
            log["static"][rng.integers(450, 700, count)] += self.noise * rng.choice([1.5, -1.5, 50])
        return log

    def _worst_noise(self, rng: np.random.Generator) -> Floats:
        hold = rng.choice([1, 1, 5, 60, ROWS])
        signs = np.repeat(rng.choice([-1.0, 1.0], ROWS), hold)[:ROWS]
        return self.noise * signs * (rng.choice([1, -1]) ** np.arange(ROWS))


def random_problem(seed: int) -> Problem:
    """Return a problem of the kind that the seed picks; the first seeds give one of each."""
    rng = np.random.default_rng([seed, 2])
    kind = KINDS[seed] if seed < len(KINDS) else str(rng.choice(KINDS, p=_SHARES / _SHARES.sum()))
    period = float(rng.choice([0.1, 0.25, 1 / 3, 1 / 30]))
    nominal, b = rng.uniform(0.5, 2, 2).tolist()
    a = nominal * float(rng.choice([0.98, 1.02, rng.uniform(0.98, 1.02)]))
    problem = Problem(kind, period, nominal, a, b, float(10 ** rng.uniform(-4, -2)), {"time": "t"})
    parts = {"mixed": ("bank", "system", "threshold")}.get(kind, (kind,))
    for part in parts:
        problem.model.update(_tables(part, problem, rng))
    return problem


def _tables(kind: str, problem: Problem, rng: np.random.Generator) -> dict[str, Any]:
    noise, span = problem.noise, [0.98 * problem.nominal, 1.02 * problem.nominal]
    filters: list[dict[str, Any]] = [{}, {"lowpass": [0, 0.9]}, {"lowpass": [0.999]}]
    if kind == "formula":
        filters += [{"prefilter": {"denominator": np.poly([0.99] * 3).tolist()}, "warmup": 20}]
        filters += [{"when": "u > 0", "settle": 0}]
        keys = filters[rng.integers(len(filters))] | {"outliers": int(rng.choice([0, 0, 1, 3]))}
        return {"relations": {"r": {"formula": "static ~ u + u[-1]", "noise": noise} | keys}}
    if kind == "drift":
        keys = {"noise": noise, "prior": {"u": [0.98, 1.02]}, "drift": {"u": 1e-4}}
        return {"relations": {"r": {"formula": "drifting ~ u"} | keys}}
    if kind == "filtered signal":
        smooth = {"expression": "u", "filter": {"numerator": _FILTER[0], "denominator": _FILTER[1]}}
        relation = {"formula": "lagging ~ smooth", "noise": noise}
        return {"signals": {"smooth": smooth}, "relations": {"r": relation}}
    seen = ["x1", "x2"] if kind == "bank" or rng.random() < 0.5 else ["x2"]
    plant: dict[str, Any] = {
        "inputs": ["u"],
        "outputs": seen,
        "A": [["-a", 0], [1, -problem.b]],
        "B": [[1], [0]],
        "C": np.eye(2)[-len(seen) :].tolist(),
        "parameters": {"a": span},
        "noise": dict.fromkeys(seen, noise),
    }
    if kind == "named plant":
        return _named(plant, problem, rng)
    if kind == "observer":
        plant |= {"continuous": True, "period": problem.period}
        plant |= {"initial": [[0, 0], [0, 0]]} if rng.random() < 0.5 else {}
        method = str(rng.choice(["strips", "gain", "interval", "constrained"]))
        return {"observers": {"o": {"plant": plant, "method": method}}}
    if kind == "system":
        filters += [{"prefilter": "output-error", "warmup": 50}]
        keys = filters[rng.integers(len(filters))] | {"period": problem.period}
        return {
            "systems": {
                "s": plant | keys | {"form": str(rng.choice(["minimal", "characteristic"]))}
            }
        }
    if kind == "threshold":
        poles = [-0.3 / problem.period, -0.4 / problem.period]
        keys = {"poles": poles, "initial": [[0, 0], [0, 0]], "period": problem.period}
        return {"thresholds": {"o": plant | keys}}
    step = problem.step(problem.period)
    plant |= {"A": [["p", 0], step[1, :2].tolist()], "B": step[:, 2:].tolist()}
    plant["parameters"] = {"p": [step[0, 0] - 0.002, step[0, 0]]}
    return {"estimators": {"b": plant | _BANK}}


def _named(plant: dict[str, Any], problem: Problem, rng: np.random.Generator) -> dict[str, Any]:
    """Declare the plant once, with an entry that is not affine, and leave all else to default."""
    low, high = plant["parameters"]["a"]
    plant |= {"A": [["-1/lag", 0], [1, -problem.b]], "parameters": {"lag": [1 / high, 1 / low]}}
    plant |= {"continuous": True, "period": problem.period, "initial": [[0, 0], [0, 0]]}
    if rng.random() < 0.5:
        step = problem.step(problem.period)
        plant |= {"A": [[f"exp(-{problem.period}/lag)", 0], step[1, :2]], "continuous": False}
        plant |= {"B": step[:, 2:]}
    kinds = ["systems", "thresholds", "observers", "estimators"]
    kind = str(rng.choice(kinds, p=[0.3, 0.3, 0.3, 0.1]))
    if kind == "estimators":
        plant |= {"outputs": ["x1", "x2"], "C": None}
        plant |= {"noise": dict.fromkeys(plant["outputs"], problem.noise)}
    return {
        "plants": {"p": plant},
        kind: {"d": {"plant": "p"} | (_BANK if kind == "estimators" else {})},
    }
