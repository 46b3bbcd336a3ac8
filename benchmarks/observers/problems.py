"""Random plants with their true states, simulated here with no code of the product."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import expm, solve_discrete_are
from scipy.optimize import linprog

from zonotopes.arrays import Floats

KINDS = ("stable", "integrating", "unstable")
FEATURES = ("continuous", "parameters", "scheduling", "unknown input", "slow sensor", "gaps")

PERIOD = 0.1
_SUBSTEPS = 4  # a continuous plant's disturbance changes this often between two samples


@dataclass(frozen=True)
class Problem:
    """A plant: `matrix` = [[A, B, E, F], [C, D, 0, 0]], with a slope for each range.

    E takes one disturbance for each state, and F the unknown input. `initial` says whether its
    table gives the box that it starts in.
    """

    kind: str
    features: frozenset[str]
    matrix: Floats
    slopes: Floats
    noise: Floats
    initial: bool

    @property
    def order(self) -> int:
        return len(self.matrix) - len(self.noise)

    @property
    def table(self) -> dict[str, Any]:
        """What a model file would say of it."""
        matrix, slopes, order, features = self.matrix, self.slopes, self.order, self.features
        continuous = "continuous" in features

        def entries(rows: slice, columns: slice) -> list[list[str]]:
            return [
                [
                    repr(x) + "".join(f" + {s!r} * p{i}" for i, s in enumerate(own) if s)
                    for x, own in zip(row, np.transpose(layers).tolist(), strict=True)
                ]
                for row, layers in zip(
                    matrix[rows, columns].tolist(),
                    slopes[:, rows, columns].swapaxes(0, 1),
                    strict=True,
                )
            ]

        x, y, u = slice(order), slice(order, None), slice(order, order + 1)
        ranges = {f"p{index}": [-1, 1] for index in range(len(slopes))}
        return {
            "inputs": ["u"],
            "outputs": [f"y{j}" for j in range(len(self.noise))],
            **{"A": entries(x, x), "B": entries(x, u), "C": entries(y, x), "D": entries(y, u)},
            "disturbance": matrix[x, order + 1 : -1].tolist(),
            "scheduling": {"p0": ranges.pop("p0")} if "scheduling" in features else None,
            "parameters": ranges,
            "noise": {f"y{j}": bound for j, bound in enumerate(self.noise.tolist())},
            "unknown_inputs": matrix[x, -1:].tolist() if "unknown input" in features else None,
            "initial": [[-1, 1]] * order if self.initial else None,
            "continuous": continuous,
            "period": PERIOD if continuous else None,
        }

    def simulate(
        self,
        random: np.random.Generator,
        rows: int,
        extreme: bool = True,
        fixed: Floats | None = None,
    ) -> tuple[dict[str, Floats], Floats]:
        """Return a log and the true states, under feedback from the true state.

        With `extreme`, noise, disturbances and parameters jump between the ends of their ranges.
        The parameters stay at `fixed`, if that is given.
        """

        def draw(count: int, length: int = rows) -> Floats:
            if not extreme:
                return random.uniform(-1, 1, (length, count))
            hold = random.choice([1, 1, 7, 60, length])
            return np.repeat(random.choice([-1.0, 1.0], (length, count)), hold, 0)[:length]

        order, sensors = self.order, len(self.noise)
        parts = _SUBSTEPS if "continuous" in self.features else 1
        values, shocks = draw(len(self.slopes)), draw(order, rows * parts).reshape(rows, parts, -1)
        values = values if fixed is None else np.tile(fixed, (rows, 1))
        if "scheduling" in self.features:
            values[:, 0] = np.sin(np.arange(rows) / 9 + random.uniform(0, 6))
        demand = np.repeat(random.uniform(-1, 1, rows), 25)[:rows]
        load = 10 ** random.uniform(-1, 1) * draw(1)[:, 0] * ("unknown input" in self.features)
        feedback = self.feedback()
        states, inputs, outputs = np.zeros((rows, order)), np.zeros(rows), np.zeros((rows, sensors))
        x = draw(order)[0]
        steps: dict[bytes, Floats] = {}
        for k in range(rows):
            matrix = self.matrix + np.tensordot(values[k], self.slopes, 1)
            states[k], inputs[k] = x, demand[k] - feedback @ x
            outputs[k] = matrix[order:, : order + 1] @ np.r_[x, inputs[k]]
            if (key := values[k].tobytes()) not in steps:
                steps[key] = self._step(matrix, parts)
            for shock in shocks[k]:
                x = steps[key] @ np.r_[x, inputs[k], shock, load[k]]
        outputs += self.noise * draw(sensors)
        if "slow sensor" in self.features:
            outputs[np.arange(rows) % 5 > 0, -1] = np.nan
        log = {"u": inputs, **{f"y{j}": outputs[:, j] for j in range(sensors)}}
        log |= {"p0": values[:, 0]} if "scheduling" in self.features else {}
        for start in random.integers(0, rows, 3 * ("gaps" in self.features)):
            log[random.choice([*log])][start : start + random.choice([1, 30])] = np.nan
        return log, states

    def feedback(self) -> Floats:
        """Return the gain of the regulator that closes its loop."""
        A, B = np.split(self._step(self.matrix, 1)[:, : self.order + 1], [self.order], axis=1)
        cost = solve_discrete_are(A, B, np.eye(self.order), np.eye(1))
        return np.linalg.solve(B.T @ cost @ B + 1, B.T @ cost @ A)[0]

    def _step(self, matrix: Floats, parts: int) -> Floats:
        order = self.order
        if "continuous" not in self.features:
            return matrix[:order]
        square = np.zeros((matrix.shape[1],) * 2)
        square[:order] = matrix[:order] * PERIOD / parts
        return expm(square)[:order]


def random_problem(seed: int, features: frozenset[str] | None = None) -> Problem:
    """Return a plant of 1 to 4 states, each of which starts within 1 of zero."""
    random = np.random.default_rng([seed, 13])
    if features is None:
        features = frozenset(name for name in FEATURES if random.random() < 0.4)
    needed = 1 + len(features & {"unknown input", "slow sensor"})
    kind, order = KINDS[seed % len(KINDS)], int(random.integers(min(needed, 2), 5))
    sensors = max(int(random.integers(1, order + 1)), needed)
    rates = random.normal(size=(order, order))
    lead = {"stable": -random.uniform(0.1, 2), "integrating": 0, "unstable": random.uniform(0.1, 2)}
    rates = 2 * rates - (2 * np.linalg.eigvals(rates).real.max() - lead[kind]) * np.eye(order)
    if kind == "integrating":
        fastest = np.linalg.eigvals(rates[1:, 1:]).real.max(initial=-9)
        rates[1:, 1:] -= (fastest + 0.3) * np.eye(order - 1)
        rates[:, 0] = 0
    continuous = "continuous" in features
    pace = 1.0 if continuous else PERIOD
    matrix = np.zeros((order + sensors, 2 * order + 2))
    matrix[:order, :order] = rates if continuous else expm(rates * PERIOD)
    matrix[:order, [order, -1]] = 5 * pace * random.normal(size=(order, 2))
    matrix[order:, :order] = random.normal(size=(sensors, order))
    matrix[order:, order] = random.normal(size=sensors) * (random.random() < 0.2)
    noise = 10 ** random.uniform(-3, -1) * random.uniform(0.5, 2, sensors)
    matrix[:order, order + 1 : -1] = (
        10 * pace * noise[0] * 10 ** random.uniform(-1.5, 0) * random.normal(size=(order, order))
    )
    count = 2 * ("parameters" in features) + ("scheduling" in features)
    slopes = np.zeros((count, *matrix.shape))
    for index, slope in enumerate(slopes):
        size = 0.2 if index == 0 and "scheduling" in features else 0.02
        slope[:, : order + 1] = random.normal(size=(len(slope), order + 1)) * size
        slope[:order] *= pace
        slope[order:] /= 4
        slope *= random.random(slope.shape) < 0.4

    return Problem(kind, features, matrix, slopes, noise, random.random() < 0.5 or not features)


def exact_intervals(problem: Problem, log: dict[str, Floats], row: int) -> Floats:
    """Return each state's (low, high) at a row, by a program over all disturbances until then.

    The plant must have no features.
    """
    order = problem.order
    A, B, E = np.split(problem.matrix[:order, :-1], [order, order + 1], axis=1)
    C, D = problem.matrix[order:, :order], problem.matrix[order:, order]
    center, effects = np.zeros(order), np.eye(order, order * (row + 1))
    outputs, sides, limits = problem.table["outputs"], [], []
    for k in range(row + 1):
        y = np.array([log[name][k] for name in outputs])
        error = (y - C @ center - D * log["u"][k]) / problem.noise
        sides += [C @ effects / problem.noise[:, None], -C @ effects / problem.noise[:, None]]
        limits += [1 + error, 1 - error]
        if k < row:
            center, effects = A @ center + B[:, 0] * log["u"][k], A @ effects
            effects[:, order * (k + 1) : order * (k + 2)] = E
    program = np.vstack(sides), np.concatenate(limits)
    return center[:, None] + [
        [sign * linprog(sign * cost, *program, bounds=(-1, 1)).fun for sign in (1, -1)]
        for cost in effects
    ]
