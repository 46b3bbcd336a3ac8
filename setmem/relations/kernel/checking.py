"""The kernel that takes every view of every relation through a block of samples."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from setmem.detector import ALARM, CONSISTENT, UNCHECKED
from setmem.relations.kernel.pipeline import CHUNK, Pipeline, run_stage, smooth, take_chunk
from setmem.relations.mathematics.smoothing import roughness
from setmem.sets.steps import EMPTY, FAILED, HOLDS, exact_step, zonotope_error
from setmem.sets.store import CONFLICTING, Store, restart
from zonotopes import bravo
from zonotopes.arrays import Floats, Ints, Records, record_type
from zonotopes.bravo import bravo_step
from zonotopes.bundle import Bundle
from zonotopes.compiled import inline_kernel, kernel_part, lean_kernel
from zonotopes.drift import drift_step

_SKIPPED = -1  # the verdict on a gap, and during a warm-up
# The tests.
EXACT, DIRECT_POLYTOPE, BRAVO, BRAVO_DRIFTING, DIRECT_ZONOTOPE, DIRECT_DRIFTING = range(6)
# A view's zonotope starts at `offset`: its centre, its generators, and the drift. With `relative`
# its error is reported as a fraction of its bound. With `clips` a sample that raises its alarm is
# scaled down to its bound for the later views, so that no spike lingers.
PLAN = record_type("test relation relative memory offset generators clips")
# Roughness lies between `lowest` and `bound`, and round `usual`. A declared bound gets the share
# `rounding` of the peak magnitude, which fades by `forgetting` a sample; and after each start
# `excess`, which fades by `fading`.
NOISE = record_type("", "bound floor usual lowest rounding forgetting excess fading")
# The columns of `Tests.allowances`: that peak, what is left of the excess, and the highest peak.
PEAK, LEFT, HIGHEST = range(3)
# The columns of `Tests.drifted`: the samples lost in jumps, and the sample that the set stands at.
LOST, NOW = range(2)


@dataclass(frozen=True)
class Tests(Bundle):
    """Per view: the plan, the bound and floor, the row of the last alarm, and the zonotope."""

    plan: Records
    noise: Records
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
    width, count, start = len(normal), tests.plan[view].generators, tests.plan[view].offset
    middle, end, test = start + width, start + width * (count + 1), tests.plan[view].test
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
    if tests.plan[view].test == EXACT:
        restart(store, view)
    start = tests.plan[view].offset
    for i in range(start, start + terms * (tests.plan[view].generators + 1)):
        tests.zonotopes[i] = tests.initial_zonotopes[i]
    tests.drifted[view, NOW] = 0.0


@inline_kernel
def _epoch_length(tests: Tests, view: int) -> int:
    return max(tests.plan[view].memory, CHUNK)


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
    return tests.alarm_epochs[tests.plan[view].relation, (epoch - 2) % 4] == epoch - 2


@inline_kernel
def _roughness_share(pipeline: Pipeline, tests: Tests, view: int, terms: int, k: int) -> float:
    """Advance a view of roughness; return its level, with 0 as usual and 1 or -1 at a limit."""
    error, start = pipeline.values[terms, k], tests.plan[view].offset
    for i in range(terms):
        error -= tests.zonotopes[start + i] * pipeline.values[i, k]
    state, noise = pipeline.smoothed[view], tests.noise[view]
    state[1] = roughness(state[1], error - state[0], pipeline.views[view].pole, pipeline.ages[k])
    state[0], excess = error, state[1] - noise.usual
    room = noise.bound - noise.usual if excess > 0 else noise.usual - noise.lowest
    return excess / max(room + 2 * noise.floor, 1e-300)


@inline_kernel
def _allowance(tests: Tests, view: int, magnitude: float, age: int) -> float:
    """Return what a declared bound needs on top; `age` counts from 1 at the end of the warm-up."""
    state, noise = tests.allowances[view], tests.noise[view]
    state[PEAK] = max(magnitude, state[PEAK] * noise.forgetting, 1e-200)
    state[HIGHEST] = max(state[HIGHEST], state[PEAK])
    state[LEFT] = max(state[LEFT] * noise.fading, 1e-200) if age > 1 else noise.excess
    return noise.rounding * state[PEAK] + state[LEFT]


@lean_kernel
def _note_alarm(
    store: Store, tests: Tests, view: int, terms: int, row: int, low: bool, conflict: Ints
) -> bool:
    """Start a view afresh after an alarm, and return whether that has filled `conflict`."""
    plan, epoch = tests.plan[view], row // _epoch_length(tests, view)
    explained = row - tests.last_alarm[view] > plan.memory
    explained &= plan.test != BRAVO and plan.test != BRAVO_DRIFTING
    tests.last_alarm[view], tests.alarm_epochs[plan.relation, epoch % 4] = row, epoch
    if explained:
        conflict[0], conflict[1], conflict[2], conflict[3] = view, low, 1, row
        if terms > 0 and plan.test <= DIRECT_POLYTOPE:
            conflict[2] = store.counts[view, CONFLICTING]
            for i in range(conflict[2]):
                conflict[3 + i] = store.conflict[view, i]
    _start_afresh(store, tests, view, terms)
    return explained


@inline_kernel
def _noise(pipeline: Pipeline, tests: Tests, stage: int, view: int, k: int) -> float:
    """Advance a view by sample k of its stage, and return the bound on its error there."""
    weight = smooth(pipeline, view, pipeline.stages[stage].terms, k)
    noise = tests.noise[view].bound * weight + tests.noise[view].floor
    row = pipeline.stages[stage].magnitude
    if row >= 0:
        age = pipeline.ages[k] - pipeline.views[view].warmup
        noise += _allowance(tests, view, pipeline.values[row, k], age)
    return noise


@kernel_part
def _judge(
    pipeline: Pipeline, store: Store, tests: Tests, work: Floats | None, stage: int, view: int,
    k: int, row: int,
) -> tuple[int, float, float]:  # fmt: skip
    """Take a view through sample k of its stage; return the verdict, the error and its bound."""
    terms, age = pipeline.stages[stage].terms, pipeline.ages[k]
    warm = age > pipeline.views[view].warmup
    if age == 0:
        tests.drifted[view, LOST] -= min(row, 0)
        return _SKIPPED, 0.0, 0.0
    if pipeline.views[view].roughness:
        share = _roughness_share(pipeline, tests, view, terms, k)
        return _SKIPPED if not warm else EMPTY if abs(share) > 1 else HOLDS, share, 1.0
    noise = _noise(pipeline, tests, stage, view, k)
    if not warm:
        return _SKIPPED, 0.0, 0.0
    if row >= tests.epoch_ends[view] and _forget_old_fault(tests, view, row):
        _start_afresh(store, tests, view, terms)
    test, normal = tests.plan[view].test, pipeline.smoothed[view, :terms]
    target = pipeline.smoothed[view, terms]
    if terms == 0:
        return EMPTY if abs(target) > noise else HOLDS, target, noise
    if test <= DIRECT_POLYTOPE:
        explain = row - tests.last_alarm[view] > tests.plan[view].memory
        return exact_step(store, view, normal, target, noise, row, test == EXACT, explain)
    return _zonotope_step(tests, work, view, normal, target, noise, row)


@inline_kernel
def _count_strays(pipeline: Pipeline, tests: Tests, rows: Ints, count: int) -> None:
    for k in range(count if tests.watches_modes[0] else 0):
        if pipeline.strays[k]:
            tests.strays[1] = tests.strays[1] if tests.strays[0] else rows[k]
            tests.strays[0] += 1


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
            terms = pipeline.stages[stage].terms
            for view in range(pipeline.stages[stage].first_view, pipeline.stages[stage].view_end):
                plan = tests.plan[view]
                relation = plan.relation
                for k in range(count):
                    place, row = start + k, rows[start + k]
                    verdict, error, limit = _judge(
                        pipeline, store, tests, work, stage, view, k, row
                    )
                    if verdict == _SKIPPED:
                        continue
                    if verdict == FAILED:
                        return -1 - row
                    status[relation, place] = max(status[relation, place], CONSISTENT)
                    if verdict != HOLDS:
                        status[relation, place], low = ALARM, error < 0
                        found += _note_alarm(store, tests, view, terms, row, low, conflicts[found])
                        for i in range(terms + 1 if plan.clips else 0):
                            pipeline.values[i, k] *= min(limit / abs(error), 1.0)
                    if plan.relative:
                        error, limit = error / max(limit, 1e-300), 1.0
                    if not abs(error) <= abs(value[relation, place]):
                        value[relation, place], bound[relation, place] = error, limit
        _count_strays(pipeline, tests, rows[start:], count)
    return found
