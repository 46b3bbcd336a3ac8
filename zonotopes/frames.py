"""Linear programs over a polytope, in coordinates that suit the solver's absolute tolerances."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from zonotopes.arrays import EPSILON, Floats, Ints
from zonotopes.convex import TOLERANCE
from zonotopes.errors import SolverError
from zonotopes.lp import LinearProgram

_RELAXATION = 1e-7
_FINEST = 1e-6  # of a coordinate's magnitude: finer units would show its rounding to the solver


@dataclass(frozen=True)
class Frame:
    """The polytope ``normals @ z <= offsets``, with unit normals, for x = origin + scales * z."""

    origin: Floats
    scales: Floats
    normals: Floats
    offsets: Floats

    def program(self, relaxation: float = 0.0) -> LinearProgram:
        """Return a program over z, with every face moved out by `relaxation`."""
        program = LinearProgram(len(self.origin))
        program.add_rows(self.normals, upper=self.offsets + relaxation)
        return program

    def furthest(self, program: LinearProgram, direction: Floats) -> Floats | None:
        """Return a point x that maximises ``direction @ x``, or None if there is no limit."""
        cost = -direction * self.scales
        solution = program.minimize(cost / (np.abs(cost).max() or 1.0))
        if solution.status == "infeasible":
            raise SolverError("the polytope is too close to empty for the solver to bound it")
        return self.origin + self.scales * solution.point if solution.status == "optimal" else None

    def supports(self, directions: Floats, relaxation: float = 0.0) -> Floats:
        """Return the largest ``direction @ x`` for each row."""
        program = self.program(relaxation)
        values = np.full(len(directions), np.inf)
        for k, direction in enumerate(directions):
            if (point := self.furthest(program, direction)) is not None:
                values[k] = direction @ point
        return values

    def bounds(self, relaxation: float = 0.0) -> tuple[Floats, Floats]:
        """Return the least and the greatest value of each coordinate."""
        axes = np.eye(len(self.origin))
        lower, upper = np.split(self.supports(np.vstack([-axes, axes]), relaxation), 2)
        return 0.0 - lower, upper

    @cached_property
    def radii(self) -> Floats:
        """Half the extent of each coordinate, or 0 where it is unbounded."""
        lower, upper = self.bounds()
        return np.where(np.isfinite(upper - lower), 0.5 * np.abs(upper - lower), 0.0)

    def outline(self, pair: Ints) -> Floats:
        """Return points, anticlockwise, that trace the shadow on two coordinates.

        Each edge is pushed outward by a linear program, until none moves.
        """
        program, units = self.program(), self.scales[pair]

        def corner(outward: Floats) -> Floats:
            direction = np.zeros(len(self.origin))
            np.add.at(direction, pair, outward / units)
            point = self.furthest(program, direction)
            if point is None:
                raise ValueError("expected a bounded shadow, got an unbounded one")
            return point[pair]

        ahead = [corner(np.array(way)) for way in [(1, 0), (0, -1), (-1, 0), (0, 1)]]
        done = ahead[:1]
        while ahead:
            edge = (ahead[-1] - done[-1]) / units
            outward = np.array([edge[1], -edge[0]])
            point = corner(outward)
            if outward @ ((point - done[-1]) / units) > TOLERANCE * np.abs(edge).sum():
                ahead.append(point)
            else:
                done.append(ahead.pop())
        return np.array(done[1:])

    def is_empty(self, relaxation: float = 0.0) -> bool:
        """Tell whether no point meets the relaxed constraints."""
        return self.program(relaxation).minimize(0.0).status == "infeasible"


def frame_of(normals: Floats, offsets: Floats) -> Frame | None:
    """Return a frame in which the polytope about fills the unit box, or None if it is empty.

    The first guess of the units balances the entries of the constraints. Each round then bounds a
    slightly relaxed polytope and zooms in on the result, which resolves small sets far from 0.
    """
    binding = normals.any(axis=1)
    if (offsets[~binding] < 0.0).any():
        return None
    normals, offsets = normals[binding], offsets[binding]
    origin = np.zeros(normals.shape[1])
    try:
        return _zoomed(normals, offsets, origin, _balance(normals, offsets))
    except SolverError:  # faces through 0 have offsets that are all rounding, and mislead the guess
        scales = np.ones(len(origin))
        reach = np.abs(_reframe(normals, offsets, origin, scales).offsets).max() or 1.0
        return _zoomed(normals, offsets, origin, scales * reach)


def _zoomed(normals: Floats, offsets: Floats, origin: Floats, scales: Floats) -> Frame | None:
    frame = _reframe(normals, offsets, origin, scales)
    for _ in range(4):
        if frame.is_empty(_RELAXATION):
            return None
        lower, upper = frame.bounds(_RELAXATION)
        bounded = np.isfinite(upper - lower)
        origin, scales = np.clip(frame.origin, lower, upper), frame.scales.copy()
        origin[bounded] = 0.5 * (lower[bounded] + upper[bounded])
        scales[bounded] = np.maximum(0.5 * (upper - lower), _RELAXATION * scales)[bounded]
        scales = np.maximum(scales, _FINEST * np.abs(origin))
        settled = (scales > 1e-3 * frame.scales).all()
        frame = _reframe(normals, offsets, origin, scales)
        if settled:
            break
    return None if frame.is_empty() else frame


def _reframe(normals: Floats, offsets: Floats, origin: Floats, scales: Floats) -> Frame:
    scaled = normals * scales
    lengths = np.hypot.reduce(np.abs(scaled), axis=1)
    rounding = 2 * EPSILON * (np.abs(normals) @ np.abs(origin))
    room = (offsets - normals @ origin + rounding) / lengths
    return Frame(origin, scales, scaled / lengths[:, None], room)


def _balance(normals: Floats, offsets: Floats) -> Floats:
    """Return units for x that, with a factor per row, bring the nonzero entries nearest to 1."""
    entries = np.abs(np.column_stack([normals, offsets]))
    present = entries > 0.0
    logs = np.log(np.where(present, entries, 1.0))
    shares = present / present.sum(axis=1, keepdims=True)
    system = np.diag(present.sum(axis=0)) - present.T @ shares
    excess = logs.sum(axis=0) - shares.T @ logs.sum(axis=1)
    units = np.linalg.lstsq(system, -excess, rcond=1e-10)[0]
    return np.exp(units[:-1] - units[-1])
