"""From raw signals to the regressors of every view, in compiled code.

Views of one relation at one scale share a stage, which evaluates the terms, prefilters and averages
them, a chunk of samples at a time. Each view then smooths the stage's rows. Every
sample meets the same operations however the log is cut, and calibration runs the same kernels, so
batch use, sample-by-sample use and calibration agree to the last bit.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

import numpy as np

from parity import Expression, stretch
from parity.stack_machine import compile_program, evaluate
from setmem.detectors.relations.stored.views import Reading, View
from setmem.series.filtering import filter_block, precise_filter_block
from setmem.series.smoothing import lowpass, mean_square, moving_average
from zonotopes.arrays import Floats, Ints, Records, record_type
from zonotopes.bundle import Bundle
from zonotopes.compiled import inline_kernel, lean_kernel

CHUNK = 256
_LARGEST = 1e70  # terms are clipped to this, so that no product of them overflows

# A stage's rows are its terms, its output, the signal that the noise follows, and then those to
# correlate with. Rings hold the samples of a moving average. `when` is the expression of its
# condition, or -1, which must have held for over `settle` samples. `precise` asks for the prefilter
# in twice the precision. `magnitude` is its last row, or -1.
_STAGE = record_type(
    "terms rows expression reach scale taps ring reads reads_end first_view view_end when settle "
    "precise magnitude"
)
# `correlate` is a row of the view's stage, or -1. `least` is the floor of its weight.
_VIEW = record_type("correlate warmup weighted roughness", "pole least")


@dataclass(frozen=True)
class Pipeline(Bundle):
    """The plan, then the state, then working memory."""

    code: Ints
    constants: Floats
    starts: Ints
    stages: Records
    reads: Ints
    prefilters: Floats
    views: Records

    cursor: Ints  # where the next sample goes in `history`
    history: Floats
    streaks: Ints  # per stage: samples in a row with every signal, and with every term, finite
    settled: Ints  # per stage: samples in a row at which its condition held
    delays: Floats
    delay_tails: Floats
    rings: Floats
    smoothed: Floats  # per view: the terms, the output and the weight

    stack: Floats
    values: Floats
    levels: Floats  # per sample of the chunk: what `smoothed` holds there, for one view
    ages: Ints  # per sample of the chunk: its place in the streak of finite terms, from 1
    elsewhere: Ints  # per sample of the chunk: 1 where the stage's condition is false
    strays: Ints  # per sample of the chunk: 1 while every condition so far is false there


STATE = ("cursor", "history", "streaks", "settled", "delays", "delay_tails", "rings", "smoothed")


def new_pipeline(
    relations: Sequence[tuple[Reading, Sequence[View]]],
    signals: Sequence[str],
    magnitudes: Mapping[str, Expression] | None = None,
) -> Pipeline:
    """Plan these relations' views, in their order, for blocks whose rows are `signals`.

    `magnitudes` gives some relations, by name, one more expression to evaluate.
    """
    expressions: list[Expression] = []
    reads: list[int] = []
    stages, views, filters = [], [], []
    ring = 0
    for reading, wanted in relations:
        prefilter = reading.prefilter and reading.prefilter.filter()
        sides = (prefilter.numerator, prefilter.denominator) if prefilter else ((1.0,), (1.0,))
        for scale, run in groupby(wanted, lambda view: view.scale):
            group = list(run)
            rows = [stretch(side, scale) for side in reading.sides] + [reading.extras(group[0])[0]]
            for view in group:
                factor = reading.extras(view)[1]
                if view.correlate and factor not in rows[len(reading.sides) + 1 :]:
                    rows.append(factor)
                place = rows.index(factor, len(reading.sides) + 1) if view.correlate else -1
                weighted = bool(view.correlate or reading.noise_follows or reading.spans)
                views.append(
                    (
                        place,
                        view.warmup,
                        weighted,
                        view.roughness,
                        view.lowpass,
                        bool(reading.spans),
                    )
                )
            sized = magnitudes is not None and reading.name in magnitudes
            rows += [magnitudes[reading.name]] if magnitudes and sized else []
            used = {signals.index(name) for view in group for name in reading.signals(view)}
            shape = len(reading.terms), len(rows), len(expressions), max(map(reading.reach, group))
            spans = len(reads), len(reads) + len(used), len(views) - len(group), len(views)
            expressions += rows
            # A stretched lag stands for the samples that it spans, so they must be in the mode too.
            settle = reading.settle + (reading.order * scale if scale > 1 else 0)
            mode = len(expressions) if reading.conditions else -1, settle
            expressions += reading.conditions
            taps = max(map(len, sides)) if prefilter else 0
            rounding = reading.precise, len(rows) - 1 if sized else -1
            stages.append((*shape, scale, taps, ring, *spans, *mode, *rounding))
            reads += sorted(used)
            filters.append(sides)
            ring += (len(reading.sides) + 1) * (scale + 1) if scale > 1 else 0

    table = np.array(stages, _STAGE)
    taps, width, reach = max(table["taps"].max(), 1), table["terms"].max(), table["reach"].max()
    prefilters = np.zeros((len(stages), 2, taps))
    for index, (numerator, denominator) in enumerate(filters):
        prefilters[index, 0, : len(numerator)] = np.divide(numerator, denominator[0])
        prefilters[index, 1, : len(denominator)] = np.divide(denominator, denominator[0])
    program = compile_program(expressions, signals)
    return Pipeline(
        program.code,
        program.constants,
        program.starts,
        table,
        np.array(reads, dtype=np.int64),
        prefilters,
        np.array(views, _VIEW),
        np.array([reach], dtype=np.int64),
        np.zeros((len(signals), 2 * reach + CHUNK)),
        np.zeros((len(stages), 2), dtype=np.int64),
        np.zeros(len(stages), dtype=np.int64),
        np.zeros((len(stages), width + 1, taps)),
        np.zeros((len(stages), width + 1, taps)),
        np.zeros(ring),
        np.zeros((len(views), width + 2)),
        np.zeros((program.depth, CHUNK)),
        np.zeros((table["rows"].max(), CHUNK)),
        np.zeros((CHUNK, width + 2)),
        np.zeros(CHUNK, dtype=np.int64),
        np.zeros(CHUNK, dtype=np.int64),
        np.zeros(CHUNK, dtype=np.int64),
    )


@lean_kernel
def take_chunk(pipeline: Pipeline, block: Floats, start: int, count: int) -> int:
    """Append samples to the history, and return where they begin in it."""
    history, first = pipeline.history, pipeline.cursor[0]
    if first + count > history.shape[1]:
        reach = (history.shape[1] - CHUNK) // 2
        for signal in range(len(history)):
            for k in range(reach):
                history[signal, k] = history[signal, first - reach + k]
        first = reach
    for signal in range(len(history)):
        source, target = block[signal, start:], history[signal, first:]
        for k in range(count):
            target[k] = source[k]
    for k in range(count):
        pipeline.strays[k] = 1
    pipeline.cursor[0] = first + count
    return first


@inline_kernel
def _keep_to_mode(pipeline: Pipeline, index: int, condition: Floats, count: int) -> None:
    """Make a gap of every sample at which a stage's condition has not held for long enough."""
    held = pipeline.settled[index]
    for k in range(count):
        held = held + 1 if abs(condition[k]) > 0 else 0
        pipeline.elsewhere[k] = condition[k] == 0
        pipeline.strays[k] &= condition[k] == 0 and pipeline.ages[k] > 0
        pipeline.ages[k] &= held > pipeline.stages[index].settle
    pipeline.settled[index] = held


@lean_kernel
def run_stage(pipeline: Pipeline, index: int, first: int, count: int) -> None:
    """Fill `values` and `ages` for one stage and chunk. An age of 0 marks a gap."""
    stage, values, ages = pipeline.stages[index], pipeline.values, pipeline.ages
    for k in range(count):
        ages[k] = 1
    for read in range(stage.reads, stage.reads_end):
        signal = pipeline.history[pipeline.reads[read], first:]
        for k in range(count):
            ages[k] &= abs(signal[k]) < np.inf
    streak = pipeline.streaks[index, 0]
    for k in range(count):
        streak = (streak + 1) * ages[k]
        ages[k] = streak > stage.reach
    pipeline.streaks[index, 0] = streak

    for row in range(-(stage.when >= 0), stage.rows):
        begin, out = stage.when if row < 0 else stage.expression + row, values[max(row, 0)]
        evaluate(
            pipeline.code, pipeline.constants, pipeline.starts[begin], pipeline.starts[begin + 1],
            pipeline.history, first, count, pipeline.stack, out,
        )  # fmt: skip
        if row < 0:
            _keep_to_mode(pipeline, index, out, count)
            continue
        for k in range(count):
            ages[k] &= abs(out[k]) < np.inf
            out[k] = min(max(out[k], -_LARGEST), _LARGEST)
    streak = pipeline.streaks[index, 1]
    for k in range(count):
        streak = ages[k] = (streak + 1) * ages[k]
    pipeline.streaks[index, 1] = streak

    terms, taps, scale = stage.terms, stage.taps, stage.scale
    for k in range(count):
        values[terms + 1, k] = abs(values[terms + 1, k])
    start = 0
    while start < count:
        end = start
        while end < count and ages[end] > 0:
            end += 1
        for row in range(terms + 2 if end > start else 0):
            if taps > 0 and row <= terms:
                delays, tails = pipeline.delays[index, row], pipeline.delay_tails[index, row]
                for i in range(taps if ages[start] == 1 else 0):
                    delays[i] = tails[i] = 0.0
                top, bottom = (
                    pipeline.prefilters[index, 0, :taps],
                    pipeline.prefilters[index, 1, :taps],
                )
                if stage.precise:
                    precise_filter_block(
                        top, bottom, delays, tails, values[row, start:], end - start
                    )
                else:
                    filter_block(top, bottom, delays, values[row, start:], end - start)
            if scale > 1:
                ring = pipeline.rings[stage.ring + row * (scale + 1) :][: scale + 1]
                moving_average(ring, values[row, start:], end - start, ages[start])
        start = end + 1


@lean_kernel
def smooth(pipeline: Pipeline, view: int, terms: int, count: int) -> None:
    """Take a view through the chunk of its stage, and fill `levels`.

    The noise scales with the weight. Where the view correlates, that is the root mean square of the
    factor, which is how the noise of a matched filter grows.
    """
    values, state, levels = pipeline.values, pipeline.smoothed[view], pipeline.levels
    pole, row, ages = pipeline.views[view].pole, pipeline.views[view].correlate, pipeline.ages
    factors = values[max(row, 0)]
    for i in range(0, terms + 1, 2):  # two filters at a time, or each would wait for its last step
        j = min(i + 1, terms)
        level, other = state[i], state[j]
        for k in range(count):
            if ages[k] > 0:
                factor = factors[k] if row >= 0 else 1.0
                level = lowpass(level, values[i, k], factor, pole, ages[k])
                other = lowpass(other, values[j, k], factor, pole, ages[k])
            levels[k, i], levels[k, j] = level, other
        state[i], state[j] = level, other
    level, given, weighted = state[terms + 1], values[terms + 1], pipeline.views[view].weighted
    for k in range(count):
        weight = 1.0
        if weighted and ages[k] > 0:
            if row >= 0:
                level = mean_square(level, factors[k] * given[k], pole, ages[k])
                weight = np.sqrt(level)
            else:
                level = lowpass(level, given[k], 1.0, pole, ages[k])
                weight = max(level, pipeline.views[view].least)
        levels[k, terms + 1] = weight
    state[terms + 1] = level


@lean_kernel
def _record(pipeline: Pipeline, block: Floats, columns: Floats, places: Ints) -> int:
    terms, found, only = pipeline.stages[0].terms, 0, len(pipeline.stages) - 1
    for start in range(0, block.shape[1], CHUNK):
        count = min(CHUNK, block.shape[1] - start)
        run_stage(pipeline, only, take_chunk(pipeline, block, start, count), count)
        smooth(pipeline, only, terms, count)
        for k in range(count):
            if pipeline.ages[k] > pipeline.views[0].warmup:
                for i in range(terms + 2):
                    columns[i, found] = pipeline.levels[k, i]
                places[found] = start + k
                found += 1
    return found


class Recording(NamedTuple):
    """The checkable samples of one view, and where each is in its block."""

    regressors: Floats
    outputs: Floats
    weights: Floats
    places: Ints


def record(reading: Reading, view: View, signals: Sequence[str], block: Floats) -> Recording:
    """Return what a view's test would be given for this block."""
    columns = np.empty((len(reading.terms) + 2, block.shape[1]))
    places = np.empty(block.shape[1], dtype=np.int64)
    found = _record(new_pipeline([(reading, [view])], signals), block, columns, places)
    return Recording(
        columns[:-2, :found].T, columns[-2, :found], columns[-1, :found], places[:found]
    )
