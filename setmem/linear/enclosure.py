"""A plant as matrices that are affine in bounded constants, and that hold every true one.

What is not affine, such as ``1/m`` or the exponential of a continuous plant, is replaced by its
tangent. What the tangent leaves out of an entry becomes one more constant, with a proved range.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from parity import Expression, Number, Signal, linear_form
from parity.duals import CONTINUOUS_FUNCTIONS, Dual, enclose_matrix, exponential, join, variables
from parity.expressions import Call, Operation, affine_form, operands, substitute
from parity.intervals import Interval
from parity.matrices import Matrix
from setmem.errors import ModelError
from setmem.linear.plant import LinearPlant, altered
from zonotopes.arrays import Floats, spectral_radius

_CELLS = 256  # the box of the parameters is cut into at most so many, to tighten what is left out
_ROUNDING = 1e-13  # of an entry: less is left to the detectors' allowances for rounding


@dataclass(frozen=True)
class AffineMatrix:
    """``base + sum(value[i] * slopes[i])``, for named values from `lower` to `upper`."""

    names: tuple[str, ...]
    lower: Floats
    upper: Floats
    base: Floats
    slopes: Floats

    @property
    def middle(self) -> Floats:
        """The matrix at the middle of every range."""
        return self.base + np.tensordot((self.lower + self.upper) / 2, self.slopes, 1)

    @property
    def radius(self) -> Floats:
        """The most by which each entry departs from that."""
        return np.tensordot((self.upper - self.lower) / 2, np.abs(self.slopes), 1)


@dataclass(frozen=True)
class AffinePlant:
    """`matrix` is [[A, B], [C, D]]. The inputs in it are those that were logged.

    Each column of `shocks` is added to the state's equation, times any signal from -1 to 1. They
    hold the disturbance and the noise of the inputs; `leak` is what that noise adds to an output.
    """

    matrix: AffineMatrix
    shocks: Floats
    leak: Floats


def affine_plant(plant: LinearPlant, discretise: bool, roughly: bool = False) -> AffinePlant:
    """Enclose a plant, in its own time or, with `discretise`, from sample to sample.

    `roughly` is faster, and leaves more to the constants for what is not affine.
    """
    states, inputs, count = len(plant.A), len(plant.inputs), len(plant.disturbance[0])
    top = [a + b + e for a, b, e in zip(plant.A, plant.B, plant.disturbance, strict=True)]
    bottom = [c + d + (Number(0.0),) * count for c, d in zip(plant.C, plant.D, strict=True)]
    held = plant.period if discretise and plant.continuous else None
    whole = _enclosed(plant, (*top, *bottom), held, 1 if roughly else _CELLS)
    sizes = np.array([*(plant.noise.get(name, 0.0) for name in plant.inputs), *[1.0] * count])
    middle, radius = whole.middle[:, states:] * sizes, whole.radius[:, states:] @ sizes
    box = radius[:states] + (_unheld(plant) if held else 0.0)
    shocks = np.hstack([middle[:states], np.diag(box)])
    slopes = whole.slopes[:, :, : states + inputs]
    used = np.flatnonzero(slopes.any(axis=(1, 2)) | np.isin(whole.names, [*plant.parameters]))
    names = tuple(whole.names[index] for index in used)
    base = whole.base[:, : states + inputs]
    return AffinePlant(
        AffineMatrix(names, whole.lower[used], whole.upper[used], base, slopes[used]),
        shocks[:, shocks.any(axis=0)],
        np.abs(middle[states:]).sum(axis=1) + radius[states:],
    )


def held_equivalent(plant: LinearPlant) -> Floats:
    """Bound a held push on each state that does what a disturbance does by not being held."""
    states = len(plant.A)
    if not (plant.continuous and plant.disturbance[0]):
        return np.zeros(states)
    unit = [tuple(Number(float(i == j)) for j in range(states)) for i in range(states)]
    rows = tuple(a + own for a, own in zip(plant.A, unit, strict=True))
    response = _enclosed(plant, rows, plant.period)
    inverse = np.abs(np.linalg.pinv(middle := response.middle[:, states:]))
    doubt = inverse @ response.radius[:, states:]
    if np.linalg.cond(middle) > 1e10 or spectral_radius(doubt) > 0.9:
        raise ModelError(
            "disturbance: its effect between samples cannot be bounded, as the plant is sampled "
            "too slowly for the ranges of its parameters. Use [thresholds.NAME]"
        )
    return np.linalg.solve(np.eye(states) - doubt, inverse @ _unheld(plant)) * (1 + 1e-5)


def unheld_outputs(plant: LinearPlant) -> Floats:
    """Bound what each input of a continuous plant does to each output by not being held.

    That is for an input that keeps within 1 of some value for one period, against its mean; at the
    sample where that period begins, and at as many later ones as there are states. There is a row
    for each input.
    """
    states, matrix = len(plant.A), affine_plant(plant, True).matrix
    largest = np.abs(matrix.middle) + matrix.radius
    A, C, D = largest[:states, :states], largest[states:, :states], largest[states:, states:]
    columns = (tuple(zip(column)) for column in zip(*plant.B, strict=True))
    pushes = np.column_stack([_unheld(altered(plant, disturbance=one)) for one in columns])
    return np.max([2 * D, *(C @ np.linalg.matrix_power(A, k) @ pushes for k in range(states))], 0).T


def is_defined(plant: LinearPlant) -> bool:
    """Tell whether every entry has a finite bound over the parameters' ranges."""
    try:
        return bool(np.isfinite(affine_plant(plant, False, roughly=True).matrix.middle).all())
    except ModelError:
        return False


def affine_slopes(plant: LinearPlant, entry: Expression) -> dict[Signal, float] | None:
    """Return an entry's slopes in the parameters that have a range; None if it is not affine."""
    return linear_form(_known(plant, entry))


def _unheld(plant: LinearPlant) -> Floats:
    """Bound what a disturbance adds to each state in one period, beyond what its mean does.

    Notes
    -----
    That is the integral of ``|g - mean(g)|`` for ``g = exp(A s) E``: at most twice that of |g|, and
    half a period times that of |g'|. And ``|exp(A s)| <= exp(M s)``, where M has the largest
    entries of A on its diagonal and their largest moduli elsewhere.
    """
    from scipy.linalg import expm

    states, period = len(plant.A), plant.period or 0.0
    if not plant.disturbance[0]:
        return np.zeros(states)
    rows = tuple(a + e for a, e in zip(plant.A, plant.disturbance, strict=True))
    found = _enclosed(plant, rows, None)
    largest = np.abs(found.middle) + found.radius
    chain = np.eye(2 * states, k=states)
    chain[:states, :states] = largest[:, :states]
    chain[np.diag_indices(states)] = np.diag(found.middle + found.radius)
    integral, push = np.abs(expm(chain * period)[:states, states:]), largest[:, states:].sum(axis=1)
    slope = period / 2 * integral @ largest[:, :states] @ push
    return np.minimum(2 * integral @ push, slope) * (1 + 1e-9)


def _known(plant: LinearPlant, entry: Expression) -> Expression:
    def value(symbol: Signal) -> Expression:
        low, high = plant.parameters[symbol.name]
        return Number(low) if low == high else symbol

    return substitute(entry, value)


def _enclosed(
    plant: LinearPlant, matrix: Matrix, period: float | None, cells: int = _CELLS
) -> AffineMatrix:
    """Enclose a matrix. With a `period`, its rows for the states are discretised first."""
    names = tuple(name for name, (low, high) in plant.parameters.items() if low < high)
    lower, upper = np.array([plant.parameters[name] for name in names]).reshape(-1, 2).T
    matrix = tuple(tuple(_folded(_known(plant, entry)) for entry in row) for row in matrix)
    forms = [affine_form(entry) for row in matrix for entry in row]
    shape = len(matrix), len(matrix[0])
    if period is None and all(forms):
        table = [
            [offset, *(slopes.get(Signal(name), 0.0) for name in names)]
            for slopes, offset in filter(None, forms)
        ]
        stack = np.transpose(table).reshape(-1, *shape)
        return AffineMatrix(names, lower, upper, stack[0], stack[1:])
    with np.errstate(all="ignore"):
        box = Interval(lower, upper)
        value, slopes, rest = _tangent(matrix, len(plant.A), period, names, box, cells)
    places = np.argwhere(rest).tolist()
    units = np.zeros((len(places), *shape))
    for unit, (row, column) in zip(units, places, strict=True):
        unit[row, column] = 1.0
    labels = (_label(plant, row, column) for row, column in places)
    return AffineMatrix(
        (*names, *labels),
        np.r_[lower, -rest[rest > 0]],
        np.r_[upper, rest[rest > 0]],
        value - np.tensordot((lower + upper) / 2, slopes, 1),
        np.concatenate([slopes, units]),
    )


def _folded(entry: Expression) -> Expression:
    """Return a constant entry as a number; refuse one that jumps with a parameter."""
    if (form := affine_form(entry)) and not form[0]:
        return Number(form[1])
    pending = [entry]
    while pending:
        if isinstance(part := pending.pop(), Call) and part.function not in CONTINUOUS_FUNCTIONS:
            raise ModelError(f"{part}: expected a continuous function in a matrix entry")
        pending += operands(part)
    return entry


def _label(plant: LinearPlant, row: int, column: int) -> str:
    below, right = row >= len(plant.A), column >= len(plant.A)
    place = row - below * len(plant.A) + 1, column - right * len(plant.A) + 1
    return f"rest of {'ABCD'[2 * below + right]}{place}"


def _tangent(
    matrix: Matrix,
    states: int,
    period: float | None,
    names: tuple[str, ...],
    box: Interval,
    most: int,
) -> tuple[Floats, Floats, Floats]:
    """Return a value at the middle of the box, slopes, and the most that they miss each entry by.

    On each of at `most` so many cells of the box, the mean value theorem bounds the miss by that at
    the cell's middle and the range of the gradient over the cell.
    """

    def on(boxes: Interval) -> Dual:
        parameters, zero = variables(names, boxes, np.arange(len(names)))
        if period is None:
            return enclose_matrix(matrix, parameters, zero)
        none, width = Number(0.0), len(matrix[0])
        rates = [
            [x if x == none else Operation("*", Number(period), x) for x in row]
            for row in matrix[:states]
        ]
        square: list[Sequence[Expression]] = [*rates, *[[none] * width] * (width - states)]
        step = exponential(enclose_matrix(square, parameters, zero))
        rows = [Dual(step.value[..., i, :], step.gradient[..., i, :]) for i in range(states)]
        rows += [
            Dual(own.value[..., 0, :], own.gradient[..., 0, :])
            for own in (enclose_matrix([row], parameters, zero) for row in matrix[states:])
        ]
        return join(rows, lambda parts, _: np.stack(parts, -2))

    cuts = min(int(most ** (1 / max(len(names), 1)) + 1e-9), 16)
    edges = np.linspace(box.lower, box.upper, cuts + 1)
    corners = np.array(list(product(range(cuts), repeat=len(names))), dtype=np.int64)
    cells = Interval(*(np.take_along_axis(edges, corners + side, 0) for side in (0, 1)))
    slopes = on(Interval.point(box.middle[None])).gradient.middle[:, 0]
    slopes = np.where(np.isfinite(slopes), slopes, 0.0)
    spans = slopes * (box.upper - box.lower)[:, None, None]
    values = on(Interval.point(cells.middle)).value
    small = (_ROUNDING * values.magnitude + 4 * (values.upper - values.lower)).max(0) + 1e-100
    slopes[np.abs(spans) < small] = 0.0
    tangent = np.tensordot(cells.middle - box.middle, slopes, 1)
    bend = (on(cells).gradient - Interval.point(slopes[:, None])).magnitude
    reach = np.einsum("pcij,cp->cij", bend, cells.centred()[1]) * (1 + 1e-9)
    low, high = (values.lower - tangent - reach).min(0), (values.upper - tangent + reach).max(0)
    if not np.isfinite([low, high]).all():
        raise ModelError(
            "found no finite bound for the matrices over the parameters' ranges: a divisor nears "
            "zero, a function leaves its domain, or a value overflows"
        )
    middle, rest = (low + high) / 2, (high - low) / 2
    return (
        np.where(np.abs(middle) > rest * 1e-6 + 1e-100, middle, 0.0),
        slopes,
        np.where(rest > small, rest * (1 + 2e-6), 0.0),
    )
