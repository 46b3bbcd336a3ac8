"""What in a plant has a path to a sensor, judged by which entries are zero."""

from itertools import compress

import numpy as np

from parity import signal_names
from parity.expressions import affine_form
from setmem.linear.plant import LinearPlant
from zonotopes.arrays import Bools, Floats


def shown_states(A: Floats, C: Floats) -> Bools:
    """Flag the states from which entries other than zero make a path to a sensor."""
    shown = np.array(C.any(axis=0))
    for _ in A:
        shown |= A[shown].any(axis=0)
    return shown


def seen_names(plant: LinearPlant) -> set[str]:
    """Return the parameters and the inputs from which a path leads to a sensor."""
    A, B, C, D = (
        np.array([[float(affine_form(entry) != ({}, 0)) for entry in row] for row in matrix])
        for matrix in (plant.A, plant.B, plant.C, plant.D)
    )
    shown, moving = shown_states(A, C), (plant.A, plant.B, plant.disturbance, plant.unknown_inputs)
    rows = [*plant.C, *plant.D, *(row for matrix in moving for row in compress(matrix, shown))]
    names = {name for row in rows for entry in row for name in signal_names(entry)}
    return names.union(compress(plant.inputs, np.count_nonzero(np.vstack([B[shown], D]), 0)))
