"""Guaranteed ranges of functions over a box, by branch and bound."""

from collections.abc import Callable

import numpy as np

from parity.duals import Dual
from parity.intervals import Interval
from zonotopes.arrays import Bools, Floats, Ints

_TOLERANCE = 1e-2
_ROUNDS = 24
_BOXES_PER_ROUND = 8

# (boxes, the function wanted on each, the parameters to differentiate by) -> on each box,
# enclosures of that function's numerator and denominator
Evaluate = Callable[[Interval, Ints, Ints], Dual]


def enclose_ranges(evaluate: Evaluate, count: int, box: Interval, budget: int) -> Interval:
    """Enclose the ranges of `count` quotients on `box`. An end is infinite where none was found.

    The search stops when each end is within a hundredth of the range of a value that is attained,
    or after about `budget` boxes. The result encloses either way.

    Notes
    -----
    Each end is a minimisation. A box is bounded by the better of plain interval arithmetic and the
    mean-value form. It shrinks to a face in each parameter in which the function is monotone, and
    is otherwise halved across the parameter that matters most: Hansen and Walster, "Global
    optimization using interval analysis".
    """
    free = np.flatnonzero(box.upper > box.lower)
    goal = np.arange(2 * count)  # 2 j minimises function j, and 2 j + 1 minimises its negative
    lower, upper = np.tile(box.lower, (2 * count, 1)), np.tile(box.upper, (2 * count, 1))
    bound = np.full(2 * count, -np.inf)
    attained = np.full(2 * count, np.inf)
    settled = np.full(2 * count, np.inf)
    for _ in range(_ROUNDS):
        now = _most_promising(goal, bound)
        boxes, aim = Interval(lower[now], upper[now]), goal[now]
        least, middle, gradient = _bound(evaluate, boxes, aim, free)
        least = np.fmax(least, bound[now])
        np.fmin.at(attained, aim, middle.upper)
        faces = _faces(boxes, gradient, free)
        shrunk = ((faces.lower != boxes.lower) | (faces.upper != boxes.upper)).any(axis=1)
        spread = np.maximum(-(attained[aim] + attained[aim ^ 1]), 0.0)
        slack = _TOLERANCE * spread + 4 * (middle.upper - middle.lower)
        close = (least >= attained[aim] - slack) & ~shrunk
        done = close | (least > attained[aim]) | (boxes.lower == boxes.upper).all(axis=1)
        np.minimum.at(settled, aim[done], least[done])

        again, split = ~done & shrunk, ~done & ~shrunk
        left, right = _halves(boxes[split], gradient[:, split], box, free)
        lower = np.concatenate([lower[~now], faces.lower[again], left.lower, right.lower])
        upper = np.concatenate([upper[~now], faces.upper[again], left.upper, right.upper])
        goal = np.concatenate([goal[~now], aim[again], aim[split], aim[split]])
        bound = np.concatenate([bound[~now], least[again], least[split], least[split]])
        budget -= len(aim)
        if not len(goal) or budget <= 0:
            break
    np.minimum.at(settled, goal, bound)
    return Interval(settled[0::2], -settled[1::2])


def _most_promising(goal: Ints, bound: Floats) -> Bools:
    """Mark the few boxes of each goal with the lowest bounds."""
    order = np.lexsort((bound, goal))
    rank = np.arange(len(goal)) - np.searchsorted(goal[order], goal[order])
    chosen = np.zeros(len(goal), dtype=bool)
    chosen[order] = rank < _BOXES_PER_ROUND
    return chosen


def _bound(
    evaluate: Evaluate, boxes: Interval, goal: Ints, free: Ints
) -> tuple[Floats, Interval, Interval]:
    """Return a lower bound on each box, the value at its middle, and the gradient over it."""
    sign = Interval.point(1 - 2 * (goal % 2))
    middles = Interval.point(boxes.middle)
    steps = (boxes - middles)[:, free]
    steps = Interval(steps.lower.T, steps.upper.T)
    over, at = evaluate(boxes, goal // 2, free), evaluate(middles, goal // 2, free[:0])
    top, bottom = (_tightened(over.take(i), at.take(i).value, steps) for i in (0, 1))
    middle = (at.take(0) / at.take(1)).value * sign
    whole = _tightened((top / bottom).scaled(sign), middle, steps)
    return np.fmax(whole.value.lower, -np.inf), middle, whole.gradient


def _tightened(function: Dual, middle: Interval, steps: Interval) -> Dual:
    """Intersect the enclosure with the mean-value form, given the value at the middle."""
    # A gradient means nothing on a box where the function itself may be undefined.
    defined = Interval.point(np.where(np.isfinite(function.value.magnitude), 1.0, np.nan))
    value, gradient = function.value * defined, function.gradient * defined
    other = middle + (gradient * steps).sum(0)
    known = np.isfinite(other.magnitude)
    lower = np.where(known, np.maximum(value.lower, other.lower), value.lower)
    upper = np.where(known, np.minimum(value.upper, other.upper), value.upper)
    return Dual(Interval(lower, upper), gradient)


def _faces(boxes: Interval, gradient: Interval, free: Ints) -> Interval:
    """Fix each parameter in which the function is monotone at its minimising end."""
    lower, upper = boxes.lower.copy(), boxes.upper.copy()
    upper[:, free] = np.where(gradient.lower.T >= 0, lower[:, free], upper[:, free])
    lower[:, free] = np.where(gradient.upper.T <= 0, upper[:, free], lower[:, free])
    return Interval(lower, upper)


def _halves(
    boxes: Interval, gradient: Interval, whole: Interval, free: Ints
) -> tuple[Interval, Interval]:
    if not len(boxes.lower):
        return boxes, boxes
    widths = (boxes.upper - boxes.lower)[:, free]
    effect = widths * (gradient.upper - gradient.lower).T
    total = effect.sum(axis=1, keepdims=True)
    informative = np.isfinite(total) & (total > 0)
    effect = np.where(informative, effect, widths / (whole.upper - whole.lower)[free])
    cut = np.arange(boxes.lower.shape[1]) == free[effect.argmax(axis=1), None]
    return (
        Interval(boxes.lower, np.where(cut, boxes.middle, boxes.upper)),
        Interval(np.where(cut, boxes.middle, boxes.lower), boxes.upper),
    )
