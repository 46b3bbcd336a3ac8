"""The compiled recursion: the observer and its threshold, one sample after another."""

import math

from setmem.detectors.thresholds.kernel.arrays import (
    BankArrays,
    Bounds,
    Constants,
    Correction,
    Memory,
    Sensors,
)
from setmem.detectors.thresholds.kernel.motion import advance
from setmem.detectors.thresholds.kernel.work import (
    COUPLINGS,
    INNOVATION,
    LIMITS,
    NOISE,
    ROUNDING,
    SAMPLE,
    SIGNED,
    SPARE,
    TOTAL,
    VALUES,
    add_product,
    clear,
    close_doubt,
    term_value,
)
from zonotopes.arrays import Floats, Ints
from zonotopes.compiled import kernel_part, lean_kernel

UNKNOWN_STATE = 1e6
"""At a restart, an unmeasured state may be this many times the largest state met so far, or 1."""

MODULUS, EXPONENTIAL, WINDOW = range(3)


@lean_kernel
def _read(sensors: Sensors, bounds: Bounds, memory: Memory, work: Floats) -> None:
    """Find the innovation, the best known state, and what each parameter adds to the outputs."""
    outputs, states = sensors.C.shape
    heads, products, coefficients = sensors.terms
    sample, innovation, known = work[SAMPLE], work[INNOVATION], memory.known
    for k in range(len(memory.signals)):
        memory.signals[k] = sample[k]
    for i in range(states):
        if memory.age[0] == 0:
            memory.estimate[i] = sensors.initial[i]
        known[i] = memory.estimate[i]
    known[states] = 1.0
    for o in range(outputs):
        innovation[o] = sample[len(memory.signals) + o]
        rounding = abs(innovation[o])
        for i in range(states):
            innovation[o] -= sensors.C[o, i] * known[i]
            rounding += abs(sensors.C[o, i] * known[i])
        work[NOISE, o] = work[TOTAL, o] = ROUNDING * rounding
        clear(work[COUPLINGS + o], states + 1)
    for term in range(len(heads)):
        if heads[term, 0] == 0:
            innovation[heads[term, 1]] -= term_value(sensors.terms, term, sample, known)
    add_product(known, sensors.anchor if memory.age[0] else sensors.start, innovation)
    for term in range(len(heads)):
        parameter, o = heads[term, 0], heads[term, 1]
        if parameter > 0:
            size = bounds.sizes[parameter]
            work[SIGNED, term] = term_value(sensors.terms, term, sample, known)
            work[TOTAL, o] += size * abs(work[SIGNED, term])
            if bounds.slots[parameter] < 0:
                work[NOISE, o] += size * abs(work[SIGNED, term])
            for at in range(heads[term, 2], heads[term, 3]):
                work[COUPLINGS + o, products[at, 1]] += size * abs(coefficients[at])


@lean_kernel
def _step(system: Correction, state: Floats, drive: Floats, output: Floats, spare: Floats) -> None:
    """Write the system's output, then move its state on by one sample."""
    clear(output, len(system.readout))
    add_product(output, system.readout, state)
    add_product(output, system.feedthrough, drive)
    clear(spare, len(state))
    add_product(spare, system.transition, state)
    add_product(spare, system.gain, drive)
    for i in range(len(state)):
        state[i] = spare[i]


@lean_kernel
def _filter(bank: BankArrays, history: Floats, age: int, inputs: Floats, limits: Floats) -> None:
    """Feed the inputs to the bank, and add its outputs: residuals, then errors of states."""
    length, channels, order = history.shape
    place = age % length
    now, before = history[place], history[place - 1 if place else length - 1]
    for channel in range(channels):
        state, past = now[channel], before[channel]
        for i in range(order):
            state[i] = bank.entry[i] * inputs[channel]
        for link in range(len(bank.links) if age else 0):
            state[bank.links[link, 0]] += bank.factors[link] * past[bank.links[link, 1]]
    for tap in range(len(bank.taps)):
        delay = bank.taps[tap, 2]
        if delay <= age:
            then = place - delay if delay <= place else place - delay + length
            weights, state = bank.weights[tap], history[then, bank.taps[tap, 1]]
            total = 0.0
            for i in range(order):
                total += weights[i] * state[i]
            limits[bank.taps[tap, 0]] += total


@lean_kernel
def _locate(sensors: Sensors, memory: Memory, work: Floats, residuals: int, coupled: bool) -> bool:
    """Bound the error of the known state, and add its share to the noise. Begin a new run."""
    outputs, states = sensors.C.shape
    first, doubt, known = memory.age[0] == 0, memory.doubt, memory.known
    anchor = sensors.start if first else sensors.anchor
    lost = UNKNOWN_STATE * memory.size[0]
    for i in range(states):
        doubt[i] = sensors.initial_radius[i] + lost * sensors.unseen[i] if first else 0.0
        for o in range(outputs):
            doubt[i] += abs(anchor[i, o]) * work[TOTAL, o]
    for place in range(0 if first else len(sensors.fed_back)):
        i = sensors.fed_back[place]
        if sensors.proxy:
            for o in range(outputs):
                doubt[i] += abs(sensors.start[i, o]) * (abs(work[INNOVATION, o]) - work[TOTAL, o])
        else:
            doubt[i] += work[LIMITS, residuals + place]
    if coupled and not close_doubt(anchor, work, doubt):
        return False
    for o in range(outputs):
        for i in range(states):
            work[NOISE, o] += work[COUPLINGS + o, i] * doubt[i]
    ways = len(memory.inputs) - len(memory.estimate) - outputs
    for i in range(states if first else 0):
        memory.inputs[ways + i] = sensors.initial_radius[i] + ROUNDING * abs(known[i])
        memory.inputs[ways + i] += lost * sensors.unseen[i]
        for o in range(outputs):
            memory.inputs[ways + i] += abs(anchor[i, o]) * work[NOISE, o]
            work[INNOVATION, o] -= sensors.C[o, i] * (known[i] - memory.estimate[i])
        memory.estimate[i] = known[i]
    return True


@lean_kernel
def _window_mean(window: Floats, sums: Floats, row: int, age: int, value: float) -> float:
    """Keep the last lap as sums to its end, so that nothing is subtracted and nothing drifts."""
    length = window.shape[1] - 1
    place = age % length
    if place == 0:
        sums[row] = 0.0
        for i in range(length - 1, -1, -1):
            window[row, i] = window[row, i] + window[row, i + 1] if age else 0.0
    window[row, place] = value
    sums[row] += value
    return (sums[row] + window[row, place + 1]) / length


@kernel_part
def _begin(memory: Memory) -> None:
    clear(memory.estimate, len(memory.estimate))
    clear(memory.inputs, len(memory.inputs))
    clear(memory.sums, len(memory.sums))
    for slot in range(len(memory.sensitivities)):
        clear(memory.sensitivities[slot], len(memory.estimate))


@kernel_part
def _follow_sensitivities(model: Constants, memory: Memory, work: Floats) -> None:
    """Start the limits with what the parameters of bounded rate can do, with their signs kept."""
    bounds, heads, limits = model.bounds, model.sensors.terms.heads, work[LIMITS]
    offset, seen = work[SPARE], work[SPARE + 1]
    clear(limits, len(model.error.readout))
    for parameter in range(len(bounds.slots)):
        if bounds.slots[parameter] < 0:
            continue
        sensitivity = memory.sensitivities[bounds.slots[parameter]]
        clear(offset, len(model.sensors.C))
        for term in range(len(heads)):
            if heads[term, 0] == parameter:
                offset[heads[term, 1]] -= work[SIGNED, term]
        if memory.age[0] == 0:
            add_product(sensitivity, model.sensors.start, offset)
        _step(model.error, sensitivity, offset, seen, work[SPARE + 2])
        for r in range(len(model.error.readout)):
            limits[r] += bounds.sizes[parameter] * abs(seen[r])


@kernel_part
def _correct(observer: Correction, memory: Memory, work: Floats) -> None:
    """Write the residuals and correct the estimate; pass the noise to the limits and the bank."""
    (residuals, outputs), inputs = observer.feedthrough.shape, memory.inputs
    _step(observer, memory.estimate, work[INNOVATION], work[VALUES], work[SPARE + 2])
    clear(inputs, len(inputs))
    for o in range(outputs):
        inputs[len(inputs) - outputs + o] = work[NOISE, o]
        for r in range(residuals):
            work[LIMITS, r] += abs(observer.feedthrough[r, o]) * work[NOISE, o]


@kernel_part
def _weigh(model: Constants, memory: Memory, work: Floats, results: Floats, column: int) -> bool:
    """Write the residuals and their limits as they are evaluated; tell whether all are finite."""
    residuals, sums, finite = results.shape[1], memory.sums, True
    for side in range(2):
        for r in range(residuals):
            value, row = work[side, r], side * residuals + r
            if model.evaluation == EXPONENTIAL:
                value = sums[row] = sums[row] + model.forgetting * (abs(value) - sums[row])
            elif model.evaluation == WINDOW:
                value = _window_mean(memory.window, sums, row, memory.age[0], abs(value))
            results[side, r, column] = value
            finite &= math.isfinite(value)
    return finite


@lean_kernel
def run_block(
    model: Constants, memory: Memory, work: Floats, block: Floats, results: Floats, ages: Ints
) -> None:
    """Write residuals to ``results[0]``, thresholds to ``results[1]``, and each sample's age.

    The block's rows are the signals and then the outputs. Where a number is not finite, or the
    bounds allow unlimited growth within one period, the results are NaN and the run starts again.
    """
    sensors, residuals = model.sensors, results.shape[1]
    work[SAMPLE, 0] = 1.0
    for column in range(block.shape[1]):
        age, usable = memory.age[0], True
        for row in range(block.shape[0]):
            work[SAMPLE, row + 1] = block[row, column]
            usable &= math.isfinite(block[row, column])
        if age == 0:
            _begin(memory)
        elif usable:
            usable = advance(model.motion, model.bounds, memory, work)
        if usable:
            _read(sensors, model.bounds, memory, work)
            _follow_sensitivities(model, memory, work)
            if age > 0:
                _filter(model.bank, memory.history, age, memory.inputs, work[LIMITS])
            usable = _locate(sensors, memory, work, residuals, model.motion.passes > 0)
        if usable:
            if age == 0:  # the first inputs are the initial error, which is known only now
                _filter(model.bank, memory.history, age, memory.inputs, work[LIMITS])
            _correct(model.observer, memory, work)
            usable = _weigh(model, memory, work, results, column)
        ages[column] = age if usable else -1
        for r in range(0 if usable else residuals):
            results[0, r, column] = results[1, r, column] = math.nan
        memory.age[0], largest = ages[column] + 1, max(memory.size[0], 1.0)
        for i in range(len(sensors.initial) if usable else 0):
            largest = max(largest, abs(memory.known[i]), sensors.initial_radius[i])
        memory.size[0] = min(largest, 1e100)
