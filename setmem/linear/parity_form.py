"""The parity relations of a plant."""

from collections.abc import Collection
from typing import Literal

import numpy as np

from parity import (
    ParityError,
    RegressorForm,
    Relation,
    UncertainSystem,
    linear_form,
    regressor_form,
)
from parity.expressions import weighted_sum
from parity.regressor import decoupled_form
from setmem.linear.enclosure import held_equivalent
from setmem.linear.plant import LinearPlant, acting_inputs
from zonotopes.arrays import Floats

Form = Literal["characteristic", "minimal"]


def plant_form(
    plant: LinearPlant, form: Form | None, pushes: Floats | None = None
) -> RegressorForm:
    """Eliminate a plant's state. Without a `form`, it is the minimal one if that can be bounded.

    A disturbance is an input that reads 0 and has noise; `pushes` replaces its `held_equivalent`.
    The unknown inputs come last.
    """
    states, acting = range(len(plant.A)), acting_inputs(plant)
    shocks, unknown = len(plant.disturbance[0]), len(plant.unknown_inputs[0])
    pushes = held_equivalent(plant) if pushes is None else pushes
    pushed = np.flatnonzero(pushes).tolist()
    sizes = [1.0] * shocks + pushes[pushed].tolist()
    hidden = [f"hidden input {index + 1}" for index in range(len(sizes) + unknown)]
    B = [
        (
            *plant.B[i],
            *plant.disturbance[i],
            *(int(i == j) for j in pushed),
            *plant.unknown_inputs[i],
        )
        for i in states
    ]
    D = [(*row, *[0] * len(hidden)) for row in plant.D]
    names = dict(zip(plant.inputs, acting, strict=True))
    noise = {names.get(name, name): bound for name, bound in plant.noise.items()}
    system = UncertainSystem(
        *([list(map(str, row)) for row in matrix] for matrix in (plant.A, B, plant.C, D)),
        inputs=(*acting, *hidden),
        outputs=plant.outputs,
        parameters=plant.parameters,
        noise=noise | dict(zip(hidden, sizes, strict=False)),
        period=plant.period if plant.continuous else None,
    )
    if unknown and form == "characteristic":
        raise ValueError("form: only the minimal one can eliminate unknown inputs")
    if unknown:
        return decoupled_form(system, unknown)
    try:
        return regressor_form(system, form or "minimal")
    except ParityError:
        if form:
            raise
    return regressor_form(system, "characteristic")


def logged_relations(plant: LinearPlant, form: RegressorForm) -> dict[str, Relation]:
    """Return each output's relation in the signals that a log has."""
    logged = {*acting_inputs(plant), *plant.outputs}
    return {output: _in_signals(one, logged) for output, one in form.relations.items()}


def _in_signals(relation: Relation, logged: Collection[str]) -> Relation:
    """Return a relation without the signals that are not `logged`, which its bound covers."""
    if all(name in logged for name in relation.signals):
        return relation
    terms = {}
    for parameter, term in zip(relation.parameters, relation.terms, strict=True):
        parts = (linear_form(term) or {}).items()
        if kept := [(slope, signal) for signal, slope in parts if signal.name in logged]:
            terms[parameter] = weighted_sum(kept)
    return Relation(relation.output, tuple(terms.values()), tuple(terms))
