"""The compiled loops that take each test through an array of samples."""

from setmem.sets.pruning import prune
from setmem.sets.steps import EMPTY, FAILED, exact_step, zonotope_error
from setmem.sets.store import CONFLICTING, ONLY, Store, restart
from zonotopes import bravo
from zonotopes.arrays import Bools, Floats, Ints
from zonotopes.bravo import bravo_step
from zonotopes.compiled import lean_kernel
from zonotopes.drift import drift_step

SETTLE = -1


@lean_kernel
def exact_recursion(
    store: Store,
    regressors: Floats,
    outputs: Floats,
    noise: Floats,
    first_row: int,
    learn: bool,
    stop: bool,
    consistent: Bools,
    conflicts: Ints,
) -> int:
    """Fill `consistent`, and one row of `conflicts` per alarm with its tags plus 1.

    With `stop` the loop ends at the first alarm. Returns the sample at which the solver failed,
    or -1. Given `first_row` SETTLE it only prunes the set, which spares compiling that again.
    """
    if first_row == SETTLE:
        return -1 if prune(store, ONLY) else 0
    alarms = 0
    for k in range(len(outputs)):
        bounds = noise[min(k, len(noise) - 1)]
        for j in range(outputs.shape[1]):
            verdict, _, _ = exact_step(
                store, ONLY, regressors[k, j], outputs[k, j], bounds[j], first_row + k, learn, learn
            )
            if verdict == FAILED:
                return k
            if verdict == EMPTY:
                consistent[k] = False
                for i in range(store.counts[0, CONFLICTING]):
                    conflicts[alarms, i] = store.conflict[0, i] + 1
                alarms += 1
                if stop:
                    return -1
                restart(store, ONLY)
                break
    return -1


@lean_kernel
def _copy_zonotope(center: Floats, generators: Floats, source: Floats, columns: Floats) -> None:
    """Overwrite a zonotope with the one that has the centre `source` and these `columns`."""
    for i in range(len(center)):
        center[i] = source[i]
        for j in range(generators.shape[1]):
            generators[i, j] = columns[i, j]


@lean_kernel
def bravo_recursion(
    center: Floats,
    generators: Floats,
    initial_center: Floats,
    initial_generators: Floats,
    drift: Floats,
    regressors: Floats,
    outputs: Floats,
    noise: Floats,
    work: Floats,
    consistent: Bools,
) -> None:
    """Fill `consistent`, updating the zonotope in place. An empty `drift` means none."""
    for k in range(len(outputs)):
        bounds = noise[min(k, len(noise) - 1)]
        if len(drift):
            drift_step(center, generators, drift, work)
        for j in range(outputs.shape[1]):
            outcome = bravo_step(
                center, generators, regressors[k, j], outputs[k, j], bounds[j], work
            )
            if outcome == bravo.EMPTY:
                consistent[k] = False
                _copy_zonotope(center, generators, initial_center, initial_generators)
                break


@lean_kernel
def direct_recursion(
    center: Floats,
    generators: Floats,
    regressors: Floats,
    outputs: Floats,
    noise: Floats,
    consistent: Bools,
) -> None:
    """Fill `consistent` by comparing each output with its interval over a zonotope."""
    for k in range(len(outputs)):
        bounds = noise[min(k, len(noise) - 1)]
        for j in range(outputs.shape[1]):
            error, bound = zonotope_error(
                center, generators, regressors[k, j], outputs[k, j], bounds[j]
            )
            if abs(error) > bound:
                consistent[k] = False
