"""The compiled recursion: the observer and its threshold, one sample after another.

Between samples the plant is ``x' = A x + sum(direction * term)``. It is compared with its nominal
path from the best known state. A term's mean over the period enters the error along its direction;
what the term does around that mean enters through `spread`. A parameter with a bounded rate is
followed by a signed sensitivity, and only what that leaves out goes to the filter bank.
"""

import math

from setmem.thresholds.layout import Bank, Bounds, Correction, Memory, Model, Motion, Sensors, Terms
from zonotopes.arrays import Floats, Ints
from zonotopes.compiled import lean_kernel

ROUNDING = 1e-12
UNKNOWN_STATE = 1e6
"""At a restart, an unmeasured state may be this many times the largest state met so far, or 1."""

MODULUS, EXPONENTIAL, WINDOW = range(3)
# Rows of the work space that pass results between stages. Rows from SPARE on are free, and from
# COUPLINGS on there is one for each direction or output, then a square matrix.
VALUES, LIMITS, SAMPLE, INNOVATION, NOISE, TOTAL, SIGNED, SPARE = range(8)
COUPLINGS = SPARE + 10


@lean_kernel
def _clear(vector: Floats, count: int) -> None:
    for i in range(count):
        vector[i] = 0.0


@lean_kernel
def _add(total: Floats, matrix: Floats, vector: Floats) -> None:
    for i in range(matrix.shape[0]):
        value = total[i]
        for j in range(matrix.shape[1]):
            value += matrix[i, j] * vector[j]
        total[i] = value


@lean_kernel
def _value(terms: Terms, term: int, signals: Floats, state: Floats) -> float:
    heads, products, coefficients = terms
    total = 0.0
    for at in range(heads[term, 2], heads[term, 3]):
        total += coefficients[at] * signals[products[at, 0]] * state[products[at, 1]]
    return total


@lean_kernel
def _close(gains: Floats, work: Floats, doubt: Floats) -> bool:
    """Replace `doubt` by the solution of d = doubt + |gains| couplings d, if the loop contracts."""
    size, places = gains.shape
    top = COUPLINGS + places
    for i in range(size):
        for j in range(size):
            entry = 1.0 if i == j else 0.0
            for k in range(places):
                entry -= abs(gains[i, k]) * work[COUPLINGS + k, j]
            work[top + i, j] = entry
    for pivot in range(size):
        if not work[top + pivot, pivot] > 0.0:
            return False
        for i in range(size):
            if i != pivot and work[top + i, pivot] != 0.0:
                factor = work[top + i, pivot] / work[top + pivot, pivot]
                for j in range(pivot, size):
                    work[top + i, j] -= factor * work[top + pivot, j]
                doubt[i] -= factor * doubt[pivot]
    for i in range(size):
        doubt[i] /= work[top + i, i]
    return True


@lean_kernel
def _advance(motion: Motion, bounds: Bounds, memory: Memory, work: Floats) -> bool:
    """Add one period's forcing to the estimate, and its uncertainty to the bank's inputs."""
    states, ways = motion.directions.shape
    terms, inputs, known = motion.terms, memory.inputs, memory.known
    heads, products, coefficients = terms
    centre, radius, guess, mean = work[SPARE], work[SPARE + 1], work[SPARE + 2], work[SPARE + 3]
    slope, forcing, swing = work[SPARE + 4], work[SPARE + 5], work[SPARE + 6]
    doubt, largest, uneven = work[SPARE + 7], work[SPARE + 8], work[SPARE + 9]
    for k in range(len(memory.signals)):
        half = (work[SAMPLE, k] - memory.signals[k]) / 2 if motion.monotone else 0.0
        centre[k], radius[k] = memory.signals[k] + half, abs(half)

    for i in range(states + 1):
        mean[i] = known[i]
    for _ in range(max(motion.passes, 1)):
        for i in range(states + 1):
            guess[i], mean[i], slope[i], swing[i], doubt[i] = mean[i], known[i], 0.0, 0.0, 0.0
        _clear(forcing, ways)
        for term in range(len(heads)):
            if heads[term, 0] == 0:
                forcing[heads[term, 1]] += _value(terms, term, centre, guess)
        if motion.passes:
            _add(slope, motion.A, known)
            _add(slope, motion.directions, forcing)
            _add(mean, motion.mean_response, slope)
    _add(memory.estimate, motion.pushes, forcing)
    for i in range(states):
        slope[i] = abs(slope[i])
    _add(swing, motion.wander, slope)

    for way in range(ways):
        inputs[way] = ROUNDING * abs(forcing[way])
        largest[way] = uneven[way] = 0.0
        _clear(work[COUPLINGS + way], states + 1)
    for term in range(len(heads)):
        parameter, way = heads[term, 0], heads[term, 1]
        size, change = bounds.sizes[parameter], bounds.changes[parameter]
        if size == 0.0 and change == 0.0:
            continue
        value = wiggle = slack = 0.0
        for at in range(heads[term, 2], heads[term, 3]):
            k, i, factor = products[at, 0], products[at, 1], abs(coefficients[at])
            # A known term is in the forcing already, but for what its guess got wrong.
            value += coefficients[at] * centre[k] * (mean[i] if parameter else mean[i] - guess[i])
            wiggle += factor * abs(centre[k]) * swing[i]
            slack += factor * radius[k] * (abs(mean[i]) + swing[i])
            work[COUPLINGS + way, i] += size * factor * (abs(centre[k]) + radius[k])
        largest[way] += size * (abs(value) + wiggle + slack)
        if parameter == 0:
            inputs[way] += abs(value) + slack
            uneven[way] += wiggle
        elif bounds.slots[parameter] < 0:
            inputs[way] += size * (abs(value) + wiggle + slack)
        else:
            for i in range(states):
                memory.sensitivities[bounds.slots[parameter], i] += motion.pushes[i, way] * value
            inputs[way] += size * slack + change * (abs(value) + wiggle)
            uneven[way] += size * wiggle

    if motion.passes:
        _add(doubt, motion.peak, memory.doubt)
        _add(doubt, motion.reach, largest)
        if not _close(motion.reach, work, doubt):
            return False
    for way in range(ways):
        for i in range(states):
            inputs[way] += work[COUPLINGS + way, i] * doubt[i]
        for i in range(states):
            inputs[ways + i] += motion.spread[i, way] * (uneven[way] + inputs[way])
    for i in range(len(memory.estimate)):
        inputs[ways + i] += ROUNDING * abs(memory.estimate[i])
        for parameter in range(len(bounds.slots)):
            if bounds.changes[parameter] > 0.0:
                moved = abs(memory.sensitivities[bounds.slots[parameter], i])
                inputs[ways + i] += bounds.changes[parameter] * moved
    return True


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
        _clear(work[COUPLINGS + o], states + 1)
    for term in range(len(heads)):
        if heads[term, 0] == 0:
            innovation[heads[term, 1]] -= _value(sensors.terms, term, sample, known)
    _add(known, sensors.anchor if memory.age[0] else sensors.start, innovation)
    for term in range(len(heads)):
        parameter, o = heads[term, 0], heads[term, 1]
        if parameter > 0:
            size = bounds.sizes[parameter]
            work[SIGNED, term] = _value(sensors.terms, term, sample, known)
            work[TOTAL, o] += size * abs(work[SIGNED, term])
            if bounds.slots[parameter] < 0:
                work[NOISE, o] += size * abs(work[SIGNED, term])
            for at in range(heads[term, 2], heads[term, 3]):
                work[COUPLINGS + o, products[at, 1]] += size * abs(coefficients[at])


@lean_kernel
def _step(system: Correction, state: Floats, drive: Floats, output: Floats, spare: Floats) -> None:
    """Write the system's output, then move its state on by one sample."""
    _clear(output, len(system.readout))
    _add(output, system.readout, state)
    _add(output, system.feedthrough, drive)
    _clear(spare, len(state))
    _add(spare, system.transition, state)
    _add(spare, system.gain, drive)
    for i in range(len(state)):
        state[i] = spare[i]


@lean_kernel
def _filter(bank: Bank, history: Floats, age: int, inputs: Floats, limits: Floats) -> None:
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
    if coupled and not _close(anchor, work, doubt):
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


@lean_kernel
def run_block(
    model: Model, memory: Memory, work: Floats, block: Floats, results: Floats, ages: Ints
) -> None:
    """Write residuals to ``results[0]``, thresholds to ``results[1]``, and each sample's age.

    The block's rows are the signals and then the outputs. Where a number is not finite, or the
    bounds allow unlimited growth within one period, the results are NaN and the run starts again.
    """
    bounds, sensors, inputs, sums = model.bounds, model.sensors, memory.inputs, memory.sums
    residuals, outputs = model.observer.feedthrough.shape
    heads, limits = sensors.terms.heads, work[LIMITS]
    offset, seen, spare = work[SPARE], work[SPARE + 1], work[SPARE + 2]
    work[SAMPLE, 0] = 1.0
    for column in range(block.shape[1]):
        age, size = memory.age[0], len(memory.estimate)
        ages[column] = -1
        usable = True
        for row in range(block.shape[0]):
            work[SAMPLE, row + 1] = block[row, column]
            usable &= math.isfinite(block[row, column])
        if age == 0:
            _clear(memory.estimate, size)
            _clear(inputs, len(inputs))
            _clear(sums, len(sums))
            for slot in range(len(memory.sensitivities)):
                _clear(memory.sensitivities[slot], size)
        elif usable:
            usable = _advance(model.motion, bounds, memory, work)

        if usable:
            _read(sensors, bounds, memory, work)
            _clear(limits, len(model.error.readout))
            for parameter in range(len(bounds.slots)):
                if bounds.slots[parameter] < 0:
                    continue
                sensitivity = memory.sensitivities[bounds.slots[parameter]]
                _clear(offset, outputs)
                for term in range(len(heads)):
                    if heads[term, 0] == parameter:
                        offset[heads[term, 1]] -= work[SIGNED, term]
                if age == 0:
                    _add(sensitivity, sensors.start, offset)
                _step(model.error, sensitivity, offset, seen, spare)
                for r in range(len(model.error.readout)):
                    limits[r] += bounds.sizes[parameter] * abs(seen[r])
            if age > 0:
                _filter(model.bank, memory.history, age, inputs, limits)
            usable = _locate(sensors, memory, work, residuals, model.motion.passes > 0)
        if usable:
            if age == 0:  # the first inputs are the initial error, which is known only now
                _filter(model.bank, memory.history, age, inputs, limits)
            _step(model.observer, memory.estimate, work[INNOVATION], work[VALUES], spare)
            _clear(inputs, len(inputs))
            for o in range(outputs):
                inputs[len(inputs) - outputs + o] = work[NOISE, o]
                for r in range(residuals):
                    limits[r] += abs(model.observer.feedthrough[r, o]) * work[NOISE, o]
            for side in range(2):
                for r in range(residuals):
                    value, row = work[side, r], side * residuals + r
                    if model.evaluation == EXPONENTIAL:
                        value = sums[row] = sums[row] + model.forgetting * (abs(value) - sums[row])
                    elif model.evaluation == WINDOW:
                        value = _window_mean(memory.window, sums, row, age, abs(value))
                    results[side, r, column] = value
                    usable &= math.isfinite(value)
        if usable:
            ages[column] = age
        else:
            for r in range(residuals):
                results[0, r, column] = results[1, r, column] = math.nan
        memory.age[0], largest = ages[column] + 1, max(memory.size[0], 1.0)
        for i in range(len(sensors.initial) if usable else 0):
            largest = max(largest, abs(memory.known[i]), sensors.initial_radius[i])
        memory.size[0] = min(largest, 1e100)
