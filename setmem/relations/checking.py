"""The kernel that takes every view of every relation through a block of samples."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from setmem.detector import ALARM, CONSISTENT, UNCHECKED
from setmem.relations.pipeline import (
    CHUNK,
    MAGNITUDE,
    ROUGHNESS,
    TERMS,
    VIEW,
    VIEW_END,
    WARMUP,
    Pipeline,
    run_stage,
    smooth,
    take_chunk,
)
from setmem.relations.smoothing import roughness
from setmem.sets.steps import EMPTY, FAILED, HOLDS, exact_step, zonotope_error
from setmem.sets.store import CONFLICTING, Store, restart
from zonotopes import bravo
from zonotopes.arrays import Floats, Ints
from zonotopes.bravo import bravo_step
from zonotopes.bundle import Bundle
from zonotopes.compiled import inline_kernel, kernel_part, lean_kernel
from zonotopes.drift import drift_step

# The tests.
EXACT, DIRECT_POLYTOPE, BRAVO, BRAVO_DRIFTING, DIRECT_ZONOTOPE, DIRECT_DRIFTING = range(6)
# The columns of `Tests.plan`. A view's zonotope starts at OFFSET: its centre, its generators, and
# the drift. With RELATIVE its error is reported as a fraction of its bound. With CLIPS a sample
# that raises its alarm is scaled down to its bound for the later views, so that no spike lingers.
TEST, RELATION, RELATIVE, MEMORY, OFFSET, GENERATORS, CLIPS = range(7)
# The columns of `Tests.noise`. Roughness lies between LOWEST and BOUND, and round USUAL.
# A declared bound gets the share ROUNDING of the peak magnitude, which fades by FORGETTING a
# sample; and after each start EXCESS, which fades by FADING.
BOUND, FLOOR, USUAL, LOWEST, ROUNDING, FORGETTING, EXCESS, FADING = range(8)
# The columns of `Tests.allowances`: that peak, what is left of the excess, and the highest peak.
PEAK, LEFT, HIGHEST = range(3)
# The columns of `Tests.drifted`: the samples lost in jumps, and the sample that the set stands at.
LOST, NOW = range(2)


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
    watches_modes: Ints  # whether to count `strays`
    strays: Ints  # the rows at which no relation's condition held: how many, and the first
    allowances: Floats
    drifted: Floats


STATE = ("last_alarm", "epoch_ends", "alarm_epochs", "zonotopes", "strays", "allowances", "drifted")


@lean_kernel
def _zonotope_step(
    tests: Tests,
    work: Floats | None,
    view: int,
    normal: Floats,
    target: float,
    noise: float,
    row: int,
) -> tuple[int, float, float]:
    """Test one sample against the view's zonotope.

    Parameters that drift are in the prior at the log's first row, and nowhere else. They go on
    drifting through every sample that is lost or unchecked.
    """
    width, count, start = len(normal), tests.plan[view, GENERATORS], tests.plan[view, OFFSET]
    middle, end, test = start + width, start + width * (count + 1), tests.plan[view, TEST]
    center = tests.zonotopes[start:middle]
    generators = tests.zonotopes[middle:end].reshape((width, count))
    drift, now = tests.zonotopes[end : end + width], row + tests.drifted[view, LOST]
    if test == DIRECT_DRIFTING:
        for i in range(width):
            noise += now * drift[i] * abs(normal[i])
    if work is not None and test == BRAVO_DRIFTING:
        for i in range(width):
            drift[i] = tests.initial_zonotopes[end + i] * max(now - tests.drifted[view, NOW], 1.0)
        drift_step(center, generators, drift, work)
        tests.drifted[view, NOW] = now
    error, bound = zonotope_error(center, generators, normal, target, noise)
    if work is not None and test < DIRECT_ZONOTOPE:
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
    tests.drifted[view, NOW] = 0.0


@inline_kernel
def _epoch_length(tests: Tests, view: int) -> int:
    return max(tests.plan[view, MEMORY], CHUNK)


@inline_kernel
def _forget_old_fault(tests: Tests, view: int, row: int) -> bool:
    """Begin a new epoch of a view, and return whether its relation alarmed in the last but one.

    A fault that one view has found also cuts the sets of the others, and they would alarm when
    healthy samples contradict that, however much later. So they all start afresh once it is over.
    An epoch is at least a chunk long, so what happened two epochs ago is known for every view,
    wherever the blocks are cut.
    """
    epoch = row // _epoch_length(tests, view)
    tests.epoch_ends[view] = (epoch + 1) * _epoch_length(tests, view)
    return tests.alarm_epochs[tests.plan[view, RELATION], (epoch - 2) % 4] == epoch - 2


@inline_kernel
def _roughness_share(pipeline: Pipeline, tests: Tests, view: int, terms: int, k: int) -> float:
    """Advance a view of roughness; return its level, with 0 as usual and 1 or -1 at a limit."""
    error, start = pipeline.values[terms, k], tests.plan[view, OFFSET]
    for i in range(terms):
        error -= tests.zonotopes[start + i] * pipeline.values[i, k]
    state, noise = pipeline.smoothed[view], tests.noise[view]
    state[1] = roughness(state[1], error - state[0], pipeline.poles[view], pipeline.ages[k])
    state[0], excess = error, state[1] - noise[USUAL]
    room = noise[BOUND] - noise[USUAL] if excess > 0 else noise[USUAL] - noise[LOWEST]
    return excess / max(room + 2 * noise[FLOOR], 1e-300)


@inline_kernel
def _allowance(tests: Tests, view: int, magnitude: float, age: int) -> float:
    """Return what a declared bound needs on top; `age` counts from 1 at the end of the warm-up."""
    state, noise = tests.allowances[view], tests.noise[view]
    state[PEAK] = max(magnitude, state[PEAK] * noise[FORGETTING], 1e-200)
    state[HIGHEST] = max(state[HIGHEST], state[PEAK])
    state[LEFT] = max(state[LEFT] * noise[FADING], 1e-200) if age > 1 else noise[EXCESS]
    return noise[ROUNDING] * state[PEAK] + state[LEFT]


@kernel_part
def _test_sample(
    pipeline: Pipeline,
    store: Store,
    tests: Tests,
    work: Floats | None,
    view: int,
    terms: int,
    noise: float,
    row: int,
) -> tuple[int, float, float]:
    """Put a view's present sample to its test; return the verdict, the error and its bound."""
    test, normal = tests.plan[view, TEST], pipeline.smoothed[view, :terms]
    target = pipeline.smoothed[view, terms]
    if terms == 0:
        return EMPTY if abs(target) > noise else HOLDS, target, noise
    if test <= DIRECT_POLYTOPE:
        explain = row - tests.last_alarm[view] > tests.plan[view, MEMORY]
        return exact_step(store, view, normal, target, noise, row, test == EXACT, explain)
    return _zonotope_step(tests, work, view, normal, target, noise, row)


@lean_kernel
def _note_alarm(
    store: Store, tests: Tests, view: int, terms: int, row: int, low: bool, conflict: Ints
) -> bool:
    """Start a view afresh after an alarm, and return whether that has filled `conflict`."""
    plan, epoch = tests.plan[view], row // _epoch_length(tests, view)
    explained = row - tests.last_alarm[view] > plan[MEMORY]
    explained &= plan[TEST] != BRAVO and plan[TEST] != BRAVO_DRIFTING
    tests.last_alarm[view], tests.alarm_epochs[plan[RELATION], epoch % 4] = row, epoch
    if explained:
        conflict[0], conflict[1], conflict[2], conflict[3] = view, low, 1, row
        if terms > 0 and plan[TEST] <= DIRECT_POLYTOPE:
            conflict[2] = store.counts[view, CONFLICTING]
            for i in range(conflict[2]):
                conflict[3 + i] = store.conflict[view, i]
    _start_afresh(store, tests, view, terms)
    return explained


@lean_kernel
def check_block(
    pipeline: Pipeline,
    store: Store,
    tests: Tests,
    work: Floats | None,
    block: Floats,
    rows: Ints,
    begin: int,
    end: int,
    status: NDArray[np.int8],
    value: Floats,
    bound: Floats,
    conflicts: Ints,
    found: int,
) -> int:
    """Fill a trace's arrays from sample `begin` up to `end`.

    Returns the number of conflicts, counting on from `found`, or -1 - row if the solver failed.
    A row of `conflicts` holds the view, whether its error was negative, the number of tags, and the
    tags; the first tag is the row of the alarm. Only an alarm that may begin an episode gets one.
    `work` is for the Bravo step; where no view takes one it is None, which halves the time to
    compile.
    """
    for start in range(begin, end, CHUNK):
        count = min(CHUNK, end - start)
        first = take_chunk(pipeline, block, start, count)
        for relation in range(len(status)):
            for k in range(start, start + count):
                status[relation, k] = UNCHECKED
                value[relation, k] = bound[relation, k] = np.nan
        for stage in range(len(pipeline.stages)):
            run_stage(pipeline, stage, first, count)
            terms, sizes = pipeline.stages[stage, TERMS], pipeline.stages[stage, MAGNITUDE]
            for view in range(pipeline.stages[stage, VIEW], pipeline.stages[stage, VIEW_END]):
                plan, warmup = tests.plan[view], pipeline.views[view, WARMUP]
                relation, rough = plan[RELATION], pipeline.views[view, ROUGHNESS]
                for k in range(count):
                    age, place, row = pipeline.ages[k], start + k, rows[start + k]
                    if age == 0:
                        tests.drifted[view, LOST] -= min(row, 0)
                        continue
                    if rough:
                        error, limit = _roughness_share(pipeline, tests, view, terms, k), 1.0
                        verdict = EMPTY if abs(error) > limit else HOLDS
                        if age <= warmup:
                            continue
                    else:
                        weight = smooth(pipeline, view, terms, k)
                        noise = tests.noise[view, BOUND] * weight + tests.noise[view, FLOOR]
                        if sizes >= 0:
                            noise += _allowance(
                                tests, view, pipeline.values[sizes, k], age - warmup
                            )
                        if age <= warmup:
                            continue
                        if row >= tests.epoch_ends[view] and _forget_old_fault(tests, view, row):
                            _start_afresh(store, tests, view, terms)
                        verdict, error, limit = _test_sample(
                            pipeline, store, tests, work, view, terms, noise, row
                        )
                    if verdict == FAILED:
                        return -1 - row
                    status[relation, place] = max(status[relation, place], CONSISTENT)
                    if verdict != HOLDS:
                        status[relation, place], low = ALARM, error < 0
                        found += _note_alarm(store, tests, view, terms, row, low, conflicts[found])
                        for i in range(terms + 1 if plan[CLIPS] else 0):
                            pipeline.values[i, k] *= min(limit / abs(error), 1.0)
                    if plan[RELATIVE]:
                        error, limit = error / max(limit, 1e-300), 1.0
                    if not abs(error) <= abs(value[relation, place]):
                        value[relation, place], bound[relation, place] = error, limit
        for k in range(count if tests.watches_modes[0] else 0):
            if pipeline.strays[k]:
                tests.strays[1] = tests.strays[1] if tests.strays[0] else rows[start + k]
                tests.strays[0] += 1
    return found
