"""A plant whose entries hold signals, expanded to first order in its uncertain parameters."""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from parity.limits import MAX_SIGNALS
from setmem.detectors.thresholds.mathematics.system import BilinearSystem
from setmem.detectors.thresholds.table.expansion import Expander, Polynomial, add
from setmem.linear.inline import ParameterTable, ThresholdMatrices
from setmem.linear.plant import LinearPlant
from setmem.records.validation import at


class FirstOrder(NamedTuple):
    """The system, with each output's noise as a parameter too, and the text of its signals."""

    system: BilinearSystem
    expressions: tuple[str, ...]
    uncertain: list[ParameterTable]
    expander: Expander


def first_order(plant: LinearPlant, names: ThresholdMatrices) -> FirstOrder:
    """Expand a plant that was translated from a table, in which `names` are explained."""
    uncertain = {name: one for name, one in names.parameters.items() if one.bound != 0}
    expander = Expander({name: one.nominal for name, one in names.parameters.items()}, [*uncertain])
    for name, text in names.definitions.items():
        with at(f"definitions.{name}"):
            expander.define(name, text)
    inputs = []
    for index, given in enumerate(names.inputs):
        with at(f"inputs[{index}]"):
            inputs.append(expander.expand(given))

    def expanded(name: str) -> list[list[Polynomial]]:
        rows: list[list[Polynomial]] = [[] for _ in getattr(plant, name)]
        for i, row in enumerate(getattr(plant, name)):
            for j, entry in enumerate(row):
                with at(f"{name}, row {i + 1}, column {j + 1}"):
                    rows[i].append(expander.expand(entry))
        return rows

    def forcing(name: str, weights: Sequence[Polynomial]) -> Polynomial:
        with at(name):
            return reduce(add, map(expander.multiply, weights, inputs), {})

    A, B, C, D = map(expanded, "ABCD")
    parts = [
        [(*row, forcing(name, weights)) for row, weights in zip(left, right, strict=True)]
        for name, left, right in (("B", A, B), ("D", C, D))
    ]
    signals = {(): 0} | dict.fromkeys(
        (key[1] for part in parts for row in part for entry in row for key in entry), 0
    )
    if len(signals) > 2 * MAX_SIGNALS:
        raise ValueError(
            f"expected up to {2 * MAX_SIGNALS} products of signals, got {len(signals)}"
        )
    for name in uncertain.keys() - expander.used:
        raise ValueError(f"parameters.{name}: no entry uses it")
    places = {factors: place for place, factors in enumerate(signals)}
    every = (*uncertain, *(f"noise of {name}" for name in plant.outputs))
    arrays = [np.zeros((len(every) + 1, len(places), len(part), len(A) + 1)) for part in parts]
    for array, part in zip(arrays, parts, strict=True):
        for row, column in np.ndindex(*array.shape[2:]):
            for (parameter, factors), value in part[row][column].items():
                array[parameter, places[factors], row, column] = value
    arrays[1][-len(C) :, 0, :, -1] = np.eye(len(C))
    texts = tuple("*".join(key) for key in places)[1:]
    return FirstOrder(BilinearSystem(every, *arrays), texts, list(uncertain.values()), expander)
