"""The compiled step from one sample to the next.

Between samples the plant is ``x' = A x + sum(direction * term)``. It is compared with its nominal
path from the best known state. A term's mean over the period enters the error along its direction;
what the term does around that mean enters through `spread`. A parameter with a bounded rate is
followed by a signed sensitivity, and only what that leaves out goes to the filter bank.
"""

from setmem.detectors.thresholds.kernel.arrays import Bounds, Memory, Motion
from setmem.detectors.thresholds.kernel.work import (
    COUPLINGS,
    ROUNDING,
    SAMPLE,
    SPARE,
    add_product,
    clear,
    close_doubt,
    term_value,
)
from zonotopes.arrays import Floats
from zonotopes.compiled import kernel_part, lean_kernel

# Rows of the work space. The signals lie within _RADIUS of _CENTRE over the period. The nominal
# path has the _MEAN, which the last pass took to be _GUESS, and keeps within _SWING of it.
_CENTRE, _RADIUS, _GUESS, _MEAN, _SLOPE, _FORCING, _SWING = range(SPARE, SPARE + 7)
# By direction: the _LARGEST value of its terms, and their _UNEVEN part.
_DOUBT, _LARGEST, _UNEVEN = range(SPARE + 7, SPARE + 10)


@kernel_part
def _follow_nominal(motion: Motion, memory: Memory, work: Floats) -> None:
    """Find the nominal path over one period, and add its forcing to the estimate."""
    states, ways = motion.directions.shape
    terms, heads, known = motion.terms, motion.terms.heads, memory.known
    centre, radius, guess, mean = work[_CENTRE], work[_RADIUS], work[_GUESS], work[_MEAN]
    slope, forcing, swing, doubt = work[_SLOPE], work[_FORCING], work[_SWING], work[_DOUBT]
    for k in range(len(memory.signals)):
        half = (work[SAMPLE, k] - memory.signals[k]) / 2 if motion.monotone else 0.0
        centre[k], radius[k] = memory.signals[k] + half, abs(half)

    for i in range(states + 1):
        mean[i] = known[i]
    for _ in range(max(motion.passes, 1)):
        for i in range(states + 1):
            guess[i], mean[i], slope[i], swing[i], doubt[i] = mean[i], known[i], 0.0, 0.0, 0.0
        clear(forcing, ways)
        for term in range(len(heads)):
            if heads[term, 0] == 0:
                forcing[heads[term, 1]] += term_value(terms, term, centre, guess)
        if motion.passes:
            add_product(slope, motion.A, known)
            add_product(slope, motion.directions, forcing)
            add_product(mean, motion.mean_response, slope)
    add_product(memory.estimate, motion.pushes, forcing)
    for i in range(states):
        slope[i] = abs(slope[i])
    add_product(swing, motion.wander, slope)


@kernel_part
def _bound_terms(motion: Motion, bounds: Bounds, memory: Memory, work: Floats) -> None:
    """Bound what each term adds along that path, and how it couples to the state's error."""
    states, ways = motion.directions.shape
    heads, products, coefficients = motion.terms
    centre, radius, guess, mean = work[_CENTRE], work[_RADIUS], work[_GUESS], work[_MEAN]
    forcing, swing, inputs = work[_FORCING], work[_SWING], memory.inputs
    largest, uneven = work[_LARGEST], work[_UNEVEN]
    for way in range(ways):
        inputs[way] = ROUNDING * abs(forcing[way])
        largest[way] = uneven[way] = 0.0
        clear(work[COUPLINGS + way], states + 1)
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


@lean_kernel
def advance(motion: Motion, bounds: Bounds, memory: Memory, work: Floats) -> bool:
    """Add one period's forcing to the estimate, and its uncertainty to the bank's inputs."""
    _follow_nominal(motion, memory, work)
    _bound_terms(motion, bounds, memory, work)
    states, ways = motion.directions.shape
    doubt, largest, uneven, inputs = work[_DOUBT], work[_LARGEST], work[_UNEVEN], memory.inputs
    if motion.passes:
        add_product(doubt, motion.peak, memory.doubt)
        add_product(doubt, motion.reach, largest)
        if not close_doubt(motion.reach, work, doubt):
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
