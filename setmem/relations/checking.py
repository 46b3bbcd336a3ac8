"""The kernel that takes every view of every relation through a block of samples."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from setmem.detector import ALARM, CONSISTENT, UNCHECKED
from setmem.relations.pipeline import (
    CHUNK,
    TERMS,
    VIEW,
    VIEW_END,
    WARMUP,
    Pipeline,
    run_stage,
    smooth,
    take_chunk,
)
from setmem.sets.steps import EMPTY, FAILED, HOLDS, exact_step, zonotope_error
from setmem.sets.store import CONFLICTING, Store, restart
from zonotopes import bravo
from zonotopes.arrays import Floats, Ints
from zonotopes.bravo import bravo_step
from zonotopes.bundle import Bundle
from zonotopes.compiled import inline_kernel, lean_kernel
from zonotopes.drift import drift_step

# The tests.
EXACT, DIRECT_POLYTOPE, BRAVO, BRAVO_DRIFTING, DIRECT_ZONOTOPE = range(5)
# The columns of `Tests.plan`. A view's zonotope starts at OFFSET: its centre, its generators, and
# the drift. With RELATIVE its error is reported as a fraction of its bound.
TEST, RELATION, RELATIVE, MEMORY, OFFSET, GENERATORS = range(6)


@dataclass(frozen=True)
class Tests(Bundle):
    """Per view: the plan, the bound and floor, the row of the last alarm, and the zonotope."""

    plan: Ints
    noise: Floats
    last_alarm: Ints
    epoch_ends: Ints  # per view: see `_forget_old_fault`
    alarm_epochs: Ints  # per relation: the last epochs with an alarm, each at its number modulo 4
    initial_zonotopes: Floats
    zonotopes: Floats


STATE = ("last_alarm", "epoch_ends", "alarm_epochs", "zonotopes")


@lean_kernel
def _zonotope_step(
    tests: Tests,
    work: Floats | None,
    view: int,
    normal: Floats,
    target: float,
    noise: float,
) -> tuple[int, float, float]:
    """Test one sample against the view's zonotope."""
    width, count, start = len(normal), tests.plan[view, GENERATORS], tests.plan[view, OFFSET]
    middle, end, test = start + width, start + width * (count + 1), tests.plan[view, TEST]
    center = tests.zonotopes[start:middle]
    generators = tests.zonotopes[middle:end].reshape((width, count))
    if work is not None and test == BRAVO_DRIFTING:
        drift_step(center, generators, tests.zonotopes[end : end + width], work)
    error, bound = zonotope_error(center, generators, normal, target, noise)
    if work is not None and test != DIRECT_ZONOTOPE:
        if bravo_step(center, generators, normal, target, noise, work) != bravo.EMPTY:
            return HOLDS, error, max(bound, abs(error))
        return EMPTY, error, min(bound, np.nextafter(abs(error), 0.0))
    return EMPTY if abs(error) > bound else HOLDS, error, bound


@lean_kernel
def _start_afresh(store: Store, tests: Tests, view: int, terms: int) -> None:
    """Give a view its calibrated set again."""
    if tests.plan[view, TEST] == EXACT:
        restart(store, view)
    start = tests.plan[view, OFFSET]
    for i in range(start, start + terms * (tests.plan[view, GENERATORS] + 1)):
        tests.zonotopes[i] = tests.initial_zonotopes[i]


@inline_kernel
def _forget_old_fault(tests: Tests, view: int, row: int) -> bool:
    """Begin a new epoch of a view, and return whether its relation alarmed in the last but one.

    A fault that one view has found also cuts the sets of the others, and they would alarm when
    healthy samples contradict that, however much later. So they all start afresh once it is over.
    An epoch is at least a chunk long, so what happened two epochs ago is known for every view,
    wherever the blocks are cut.
    """
    length = max(tests.plan[view, MEMORY], CHUNK)
    epoch = row // length
    tests.epoch_ends[view] = (epoch + 1) * length
    return tests.alarm_epochs[tests.plan[view, RELATION], (epoch - 2) % 4] == epoch - 2


@lean_kernel
def check_block(
    pipeline: Pipeline,
    store: Store,
    tests: Tests,
    work: Floats | None,
    block: Floats,
    rows: Ints,
    status: NDArray[np.int8],
    value: Floats,
    bound: Floats,
    conflicts: Ints,
) -> int:
    """Fill a trace's arrays. Returns the number of conflicts, or -1 - row if the solver failed.

    A row of `conflicts` holds the view, the number of tags, and the tags; the first tag is the row
    of the alarm. Only an alarm that may begin an episode gets one. `work` is for the Bravo step;
    where no view takes one it is None, which halves the time to compile.
    """
    found = 0
    for start in range(0, len(rows), CHUNK):
        count = min(CHUNK, len(rows) - start)
        first = take_chunk(pipeline, block, start, count)
        for relation in range(len(status)):
            for k in range(start, start + count):
                status[relation, k] = UNCHECKED
                value[relation, k] = bound[relation, k] = np.nan
        for stage in range(len(pipeline.stages)):
            run_stage(pipeline, stage, first, count)
            terms = pipeline.stages[stage, TERMS]
            for view in range(pipeline.stages[stage, VIEW], pipeline.stages[stage, VIEW_END]):
                plan, normal = tests.plan[view], pipeline.smoothed[view, :terms]
                test, relation, warmup = plan[TEST], plan[RELATION], pipeline.views[view, WARMUP]
                for k in range(count):
                    age, place = pipeline.ages[k], start + k
                    if age == 0:
                        continue
                    weight = smooth(pipeline, view, terms, k)
                    if age <= warmup:
                        continue
                    target = pipeline.smoothed[view, terms]
                    noise = tests.noise[view, 0] * weight + tests.noise[view, 1]
                    row = rows[place]
                    if row >= tests.epoch_ends[view] and _forget_old_fault(tests, view, row):
                        _start_afresh(store, tests, view, terms)
                    if test == BRAVO_DRIFTING and age == warmup + 1:  # it drifted in the gap
                        _start_afresh(store, tests, view, terms)
                    begins = row - tests.last_alarm[view] > plan[MEMORY]
                    if terms == 0:
                        verdict, error, limit = (
                            EMPTY if abs(target) > noise else HOLDS,
                            target,
                            noise,
                        )
                    elif test <= DIRECT_POLYTOPE:
                        verdict, error, limit = exact_step(
                            store, view, normal, target, noise, row, test == EXACT, begins
                        )
                    else:
                        verdict, error, limit = _zonotope_step(
                            tests, work, view, normal, target, noise
                        )
                    if plan[RELATIVE]:
                        error, limit = error / max(limit, 1e-300), 1.0
                    if not abs(error) <= abs(value[relation, place]):
                        value[relation, place], bound[relation, place] = error, limit
                    status[relation, place] = max(status[relation, place], CONSISTENT)
                    if verdict == HOLDS:
                        continue
                    if verdict == FAILED:
                        return -1 - row
                    status[relation, place], tests.last_alarm[view] = ALARM, row
                    epoch = row // max(plan[MEMORY], CHUNK)
                    tests.alarm_epochs[relation, epoch % 4] = epoch
                    if begins and test != BRAVO and test != BRAVO_DRIFTING:
                        conflicts[found, 0], conflicts[found, 1], conflicts[found, 2] = view, 1, row
                        if terms > 0 and test <= DIRECT_POLYTOPE:
                            conflicts[found, 1] = store.counts[view, CONFLICTING]
                            for i in range(conflicts[found, 1]):
                                conflicts[found, 2 + i] = store.conflict[view, i]
                        found += 1
                    _start_afresh(store, tests, view, terms)
    return found
