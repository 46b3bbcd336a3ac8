"""Two seeded searches for the genes of least cost.

Each takes a cost of many rows of genes at once, rows to start from, the reach of each gene and a
random generator. It calls `advance` with shares of its work that sum to 1.
"""

from collections.abc import Callable
from typing import Literal

import numpy as np

from zonotopes.arrays import Floats, Ints

Method = Literal["scipy", "genetic"]
BatchCost = Callable[[Floats], Floats]
Advance = Callable[[float], None]

_DESCENTS = 3
_POPULATION = 60
_GENERATIONS = 200
_ELITE = 4
_MUTATION_RANGE = 0.2
_MUTATION_PRECISION = 12


def descend(
    cost: BatchCost, starts: Floats, reach: Floats, random: np.random.Generator, advance: Advance
) -> Floats:
    """Run SciPy's SLSQP from the best starts, and from a disturbed copy of the best result."""
    from scipy.optimize import Bounds, minimize

    costs = cost(starts)
    best, least = starts[costs.argmin()], costs.min()

    def value(genes: Floats) -> float:
        nonlocal best, least
        found = cost(genes[None])[0]
        if found < least:
            best, least = genes.copy(), found
        return float(found)

    def slope(genes: Floats) -> Floats:
        near = cost(genes + np.vstack([np.zeros(len(genes)), 1e-7 * np.eye(len(genes))]))
        return np.clip((near[1:] - near[0]) / 1e-7, -1e3, 1e3)

    chosen = starts[np.argsort(costs)[:_DESCENTS]]
    for index in range(len(chosen) + 1):
        if index < len(chosen):
            start = chosen[index]
        else:
            nearby = np.clip(best + reach * random.normal(0, 0.03, (32, len(best))), -reach, reach)
            start = nearby[cost(nearby).argmin()]
        options = {"maxiter": int(np.clip(1500 // len(reach), 15, 60)), "ftol": 1e-5}
        minimize(
            value, start, jac=slope, method="SLSQP", bounds=Bounds(-reach, reach), options=options
        )
        advance(1 / (len(chosen) + 1))
    return best


def evolve(
    cost: BatchCost, starts: Floats, reach: Floats, random: np.random.Generator, advance: Advance
) -> Floats:
    """Run the real-coded genetic algorithm of Curry and Collins, their equations (67) to (71).

    Fitness falls linearly with rank, and the best few pass on unchanged.
    """
    strangers = reach * random.uniform(-1, 1, (_POPULATION, len(reach)))
    population = np.vstack([starts, strangers])[:_POPULATION]
    costs = cost(population)
    fitness = np.linspace(2, 0, _POPULATION)
    for _ in range(_GENERATIONS):
        ranks = np.argsort(costs, kind="stable")
        population, costs = population[ranks], costs[ranks]
        chosen = random.permutation(universal_sample(fitness, _POPULATION - _ELITE, random))
        mothers, fathers = np.split(population[chosen], 2)
        share = random.random((len(mothers), 1))
        children = np.vstack(
            [share * mothers + (1 - share) * fathers, (1 - share) * mothers + share * fathers]
        )
        mutated = random.random(children.shape) < 1 / len(reach)
        signs = random.choice((-1, 1), children.shape)
        steps = 2 ** (-_MUTATION_PRECISION * random.random(children.shape))
        children += mutated * signs * _MUTATION_RANGE * 2 * reach * steps
        population[_ELITE:] = np.clip(children, -reach, reach)
        costs[_ELITE:] = cost(population[_ELITE:])
        advance(1 / _GENERATIONS)
    return population[costs.argmin()]


def universal_sample(fitness: Floats, count: int, random: np.random.Generator) -> Ints:
    """Choose `count` individuals with equally spaced pointers into their summed fitness."""
    pointers = (random.random() + np.arange(count)) / count * fitness.sum()
    return np.searchsorted(np.cumsum(fitness)[:-1], pointers, side="right")


SEARCHES: dict[Method, Callable[..., Floats]] = {"scipy": descend, "genetic": evolve}
