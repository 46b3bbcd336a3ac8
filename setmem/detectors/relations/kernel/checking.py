"""The kernel that takes every view of every relation through a block of samples."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from setmem.detectors.interface import ALARM, CONSISTENT, OTHER_MODE, UNCHECKED
from setmem.detectors.relations.kernel.pipeline import (
    CHUNK,
    Pipeline,
    run_stage,
    smooth,
    take_chunk,
)
from setmem.detectors.relations.kernel.unions import to_nearest_set
from setmem.series.smoothing import roughness
from setmem.sets.steps import EMPTY, FAILED, HOLDS, exact_step, zonotope_error
from setmem.sets.store import CONFLICTING, Store, restart
from zonotopes import bravo
from zonotopes.arrays import Floats, Ints, Records, record_type
from zonotopes.bravo import bravo_step
from zonotopes.bundle import Bundle
from zonotopes.compiled import inline_kernel, kernel_part, lean_kernel
from zonotopes.drift import drift_step

# The tests.
EXACT, DIRECT_POLYTOPE, BRAVO, BRAVO_DRIFTING, DIRECT_ZONOTOPE, DIRECT_DRIFTING = range(6)
# A view's zonotope starts at `offset`: its centre, its generators, and the drift. With `relative`
# its error is reported as a fraction of its bound. With `clips` a sample that raises its alarm is
# scaled down to its bound for the later views, so that no spike lingers; those are `clipped`.
# The errors of a relation's `first` view are kept in their own units. A view has `others` more
# sets, whose shifts start at `shifts`. The plant may take `passage` samples from one to another.
PLAN = record_type(
    "test relation relative memory offset generators clips clipped first others shifts passage"
)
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
    shifts: Floats
    among_sets: Floats


STATE = (
    "last_alarm", "epoch_ends", "alarm_epochs", "zonotopes", "strays", "allowances", "drifted",
    "among_sets",
)  # fmt: skip


@inline_kernel
def _zonotope(tests: Tests, view: int, terms: int) -> tuple[Floats, Floats]:
    numbers, count = tests.zonotopes[tests.plan[view].offset :], tests.plan[view].generators
    return numbers[:terms], numbers[terms : terms * (count + 1)].reshape((terms, count))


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
    width, test = len(normal), tests.plan[view].test
    center, generators = _zonotope(tests, view, width)
    end = tests.plan[view].offset + width + generators.size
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
    """Advance a view of roughness; return its level, with 0 as usual and 1 or -1 at a limit.

    Where the bounds are widened, the error counts for that much less, but is never too quiet.
    """
    error, start = pipeline.values[terms, k], tests.plan[view].offset
    for i in range(terms):
        error -= tests.zonotopes[start + i] * pipeline.values[i, k]
    state, noise = pipeline.smoothed[view], tests.noise[view]
    widened = pipeline.values[terms + 1, k] if pipeline.views[view].weighted else 1.0
    error /= widened
    step = max(abs(error - state[0]), noise.usual if widened > 1 else 0.0)
    state[1] = roughness(state[1], step, pipeline.views[view].pole, pipeline.ages[k])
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
def _is_plain(pipeline: Pipeline, tests: Tests, view: int, terms: int) -> bool:
    """Whether a view's verdict on a sample leaves the next ones as they are."""
    return (
        terms == 0 or pipeline.views[view].roughness > 0 or tests.plan[view].test == DIRECT_ZONOTOPE
    )


@inline_kernel
def _to_nearest_set(tests: Tests, view: int, sample: Floats, terms: int) -> float:
    plan = tests.plan[view]
    center, shifts = tests.initial_zonotopes[plan.offset :], tests.shifts[plan.shifts :]
    return to_nearest_set(
        sample, terms, center, shifts, plan.others, plan.passage, tests.among_sets[view]
    )


@lean_kernel
def _prepare(pipeline: Pipeline, tests: Tests, stage: int, view: int, count: int) -> None:
    """Leave each sample's output and noise bound in `levels`, after its terms.

    For a plain view they are its error and the whole bound on that.
    """
    terms, row = pipeline.stages[stage].terms, pipeline.stages[stage].magnitude
    levels, ages = pipeline.levels, pipeline.ages
    if pipeline.views[view].roughness:
        for k in range(count):
            if ages[k] > 0:
                levels[k, terms] = _roughness_share(pipeline, tests, view, terms, k)
                levels[k, terms + 1] = 1.0
        return
    smooth(pipeline, view, terms, count)
    scale, floor = tests.noise[view].bound, tests.noise[view].floor
    for k in range(count):
        levels[k, terms + 1] = scale * levels[k, terms + 1] + floor
    for k in range(count if row >= 0 else 0):
        if ages[k] > 0:
            age = ages[k] - pipeline.views[view].warmup
            levels[k, terms + 1] += _allowance(tests, view, pipeline.values[row, k], age)
    for k in range(count if tests.plan[view].others else 0):
        if ages[k] > pipeline.views[view].warmup:
            pipeline.stack[0, k] = _to_nearest_set(tests, view, levels[k], terms)
    if terms > 0 and tests.plan[view].test == DIRECT_ZONOTOPE:
        center, generators = _zonotope(tests, view, terms)
        for k in range(count):
            sample = levels[k]
            sample[terms], sample[terms + 1] = zonotope_error(
                center, generators, sample, sample[terms], sample[terms + 1]
            )


@kernel_part
def _judge(
    store: Store, tests: Tests, work: Floats | None, view: int, sample: Floats, terms: int,
    row: int, warm: bool,
) -> tuple[int, float, float]:  # fmt: skip
    """Test a sample of a view that is not plain; return the verdict, the error and its bound."""
    if not warm:
        tests.drifted[view, LOST] -= min(row, 0)
        return HOLDS, 0.0, 0.0
    if row >= tests.epoch_ends[view] and _forget_old_fault(tests, view, row):
        _start_afresh(store, tests, view, terms)
    test, normal = tests.plan[view].test, sample[:terms]
    target, noise = sample[terms], sample[terms + 1]
    if test <= DIRECT_POLYTOPE:
        explain = row - tests.last_alarm[view] > tests.plan[view].memory
        return exact_step(store, view, normal, target, noise, row, test == EXACT, explain)
    return _zonotope_step(tests, work, view, normal, target, noise, row)


@inline_kernel
def _next_to_judge(
    pipeline: Pipeline, terms: int, warmup: int, plain: bool, start: int, count: int
) -> int:
    """Return the next sample, or of a plain view the next alarm; `count` if there is none."""
    levels, ages = pipeline.levels, pipeline.ages
    for k in range(start, count):
        if not plain or (abs(levels[k, terms]) > levels[k, terms + 1] and ages[k] > warmup):
            return k
    return count


@inline_kernel
def _keep_errors(
    pipeline: Pipeline, terms: int, warmup: int, others: int, errors: Floats, limits: Floats
) -> None:
    """Of several sets, the errors are those from the one that the plant has kept to lately."""
    levels, ages = pipeline.levels, pipeline.ages
    for k in range(len(errors)):
        errors[k] = levels[k, terms] if ages[k] > warmup else np.nan
        limits[k] = levels[k, terms + 1]
    for k in range(len(errors) if others else 0):
        errors[k] += pipeline.stack[0, k]


@inline_kernel
def _restore_clipped(pipeline: Pipeline, terms: int, errors: Floats, limits: Floats) -> None:
    """Scale a judged view's errors up by as much as the first view scaled its samples down."""
    for k in range(len(errors)):
        if abs(errors[k]) > limits[k] > 0:
            pipeline.levels[k, terms] *= min(abs(errors[k]) / limits[k], 1e100)


@inline_kernel
def _report(
    pipeline: Pipeline, terms: int, warmup: int, relative: int, flags: NDArray[np.int8],
    errors: Floats, limits: Floats,
) -> None:  # fmt: skip
    """Mark the samples that a view checked, and keep its errors where they are the largest."""
    levels, ages = pipeline.levels, pipeline.ages
    for k in range(len(flags)):
        error, limit, checked = levels[k, terms], levels[k, terms + 1], ages[k] > warmup
        if relative:
            error, limit = error / max(limit, 1e-300), 1.0
        larger = checked & (not abs(error) <= abs(errors[k]))
        flags[k] = max(flags[k], CONSISTENT * checked)
        errors[k], limits[k] = error if larger else errors[k], limit if larger else limits[k]


@inline_kernel
def _mark_other_mode(
    pipeline: Pipeline, tests: Tests, stage: int, status: NDArray[np.int8], start: int, count: int
) -> None:
    flags = status[tests.plan[pipeline.stages[stage].first_view].relation, start:]
    for k in range(count if pipeline.stages[stage].when >= 0 else 0):
        if pipeline.elsewhere[k]:
            flags[k] = OTHER_MODE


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
    own: Floats,
    conflicts: Ints,
    found: int,
) -> int:
    """Fill a trace's arrays from sample `begin` up to `end`.

    `own` takes the errors and the bounds of each relation's first view.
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
                _prepare(pipeline, tests, stage, view, count)
                plan, warmup = tests.plan[view], pipeline.views[view].warmup
                plain, k = _is_plain(pipeline, tests, view, terms), -1
                flags = status[plan.relation, start:]
                while True:
                    k = _next_to_judge(pipeline, terms, warmup, plain, k + 1, count)
                    if k == count:
                        break
                    sample, row, verdict = pipeline.levels[k], rows[start + k], EMPTY
                    if not plain:
                        verdict, sample[terms], sample[terms + 1] = _judge(
                            store, tests, work, view, sample, terms, row, pipeline.ages[k] > warmup
                        )
                    if verdict == FAILED:
                        return -1 - row
                    if verdict == EMPTY:
                        flags[k], low = ALARM, sample[terms] < 0
                        found += _note_alarm(store, tests, view, terms, row, low, conflicts[found])
                        for i in range(terms + 1 if plan.clips else 0):
                            pipeline.values[i, k] *= min(sample[terms + 1] / abs(sample[terms]), 1)
                errors, limits = own[0, plan.relation, start : start + count], own[1, plan.relation]
                if plan.first:
                    _keep_errors(pipeline, terms, warmup, plan.others, errors, limits[start:])
                elif plan.clipped and not plan.others:
                    _restore_clipped(pipeline, terms, errors, limits[start:])
                errors, limits = value[plan.relation, start:], bound[plan.relation, start:]
                _report(pipeline, terms, warmup, plan.relative, flags[:count], errors, limits)
            _mark_other_mode(pipeline, tests, stage, status, start, count)
        _count_strays(pipeline, tests, rows[start:], count)
    return found
