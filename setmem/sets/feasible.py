"""The exact set of parameters that a prior and some samples allow."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from setmem.errors import SetmemError
from setmem.sets.outlines import outline
from setmem.sets.recursions import exact_recursion
from setmem.sets.regions import box_region, parallelotope, supports
from setmem.sets.samples import Samples
from setmem.sets.store import HALF_WIDTH, TAG, TARGET, Region, Store, new_store, present_region
from zonotopes import Box, Polytope, SolverError, Zonotope
from zonotopes.arrays import EPSILON, Bools, Floats, Ints, finite_array
from zonotopes.showing import ShownSet

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class FeasibleSet(ShownSet):
    """A polytope of parameters, as `identify` returns it.

    Notes
    -----
    Every strip is wider than given by an allowance for rounding, about 1e-14 of the size of the
    terms in it. A prior that is a zonotope but not a box is handled in the coefficients of its
    generators, where it is one; `embedding` is then that zonotope. That field and `region` are
    internal.
    """

    region: Region
    embedding: Zonotope | None = None

    def __repr__(self) -> str:
        return f"FeasibleSet({self.dimension} parameters, {len(self.region.strips)} strips)"

    @property
    def dimension(self) -> int:
        """The number of parameters."""
        return len(self.witness)

    @cached_property
    def witness(self) -> Floats:
        """A point of the set, away from its faces."""
        point = self.region.center + self.region.witness @ self.region.axes
        if self.embedding is not None:
            point = self.embedding.center + self.embedding.generators @ point
        point.flags.writeable = False
        return point

    @property
    def rows(self) -> Ints:
        """The samples whose strips were kept. All others are redundant."""
        tags = self.region.strips[:, TAG].astype(np.int64)
        return np.unique(tags[tags >= 0])

    def support(self, direction: ArrayLike) -> float | Floats:
        """Return the largest ``direction @ parameters``, rounded up, for one or many rows."""
        directions = self._vectors("direction", direction)
        rows = len(directions)
        normals, shift, allowance = lift(
            self, Samples(directions[:, None], np.zeros((rows, 1)), np.zeros((1, 1)))
        ).flat()
        values = supports(self.region, normals) - shift + allowance
        return float(values[0]) if np.ndim(direction) == 1 else values

    def contains(self, point: ArrayLike) -> bool | Bools:
        """Return whether `point`, or each row of it, is in the set, to 1e-9 of the set's size."""
        points, region = self._vectors("point", point), self.region
        if self.embedding is None:
            normals = region.strips[:, :TARGET]
            slack = (
                1e-9 * np.abs(normals @ region.axes.T).sum(axis=1) + region.strips[:, HALF_WIDTH]
            )
            slack = slack + 8 * self.dimension * EPSILON * np.abs(points) @ np.abs(normals).T
            inside = (np.abs(points @ normals.T - region.strips[:, TARGET]) <= slack).all(axis=1)
            known = ~region.axes.any(axis=0)
            inside &= np.isclose(points, region.center, rtol=1e-12, atol=0)[:, known].all(axis=1)
        else:
            axes, slack = np.eye(self.dimension)[None], 1e-9 * self.interval_hull().radius[None]
            inside = np.array(
                [
                    run_exact(self._store(), lift(self, Samples(axes, one[None], slack)))[0][0]
                    for one in points
                ],
                dtype=bool,
            )
        return bool(inside[0]) if np.ndim(point) == 1 else inside

    def interval_hull(self) -> Box:
        """Return the range of each parameter."""
        axes = np.eye(self.dimension)
        return Box(-np.asarray(self.support(-axes)), self.support(axes))

    def to_zonotope(self) -> Zonotope:
        """Return an enclosing parallelotope of small volume, each face of which touches the set."""
        center, generators = parallelotope(self.region)
        if self.embedding is None:
            return Zonotope(center, generators)
        outer = self.embedding
        return Zonotope(outer.center + outer.generators @ center, outer.generators @ generators)

    def plot(
        self, dimensions: Sequence[int] = (0, 1), ax: "Axes | None" = None, **style: Any
    ) -> "Axes":
        """Draw its shadow on two parameters, and return the axes.

        Parameters
        ----------
        dimensions, ax, **style
            As for `zonotopes.plots.plot_set`.
        """
        shown = list(dimensions)[: self.dimension]
        return Polytope.from_vertices(outline(self, shown)).plot((0, 1), ax, **style)

    def _store(self) -> Store:
        return new_store([self.region], 0)

    def _vectors(self, name: str, values: ArrayLike) -> Floats:
        return finite_array(name, np.atleast_2d(np.asarray(values)), None, self.dimension)


ParameterSet = Zonotope | Box | Polytope | FeasibleSet


def lift(shape: FeasibleSet, samples: Samples) -> Samples:
    """Return the samples in the coordinates of the set's stored strips."""
    if shape.embedding is None:
        return samples
    center, generators = shape.embedding.center, shape.embedding.generators
    regressors, outputs, noise = samples
    size = np.abs(regressors) @ (np.abs(center) + np.abs(generators).sum(axis=1))
    rounding = 8 * (sum(generators.shape) + 2) * EPSILON * (size + np.abs(outputs))
    return Samples(regressors @ generators, outputs - regressors @ center, noise + rounding)


def as_feasible_set(shape: ParameterSet) -> FeasibleSet:
    """Return any kind of parameter set as a FeasibleSet with no samples of its own."""
    if isinstance(shape, FeasibleSet):
        strips = shape.region.strips.copy()
        strips[:, TAG] = -1
        return FeasibleSet(shape.region._replace(strips=strips), shape.embedding)
    if isinstance(shape, Box):
        return FeasibleSet(box_region(shape))
    if isinstance(shape, Zonotope):
        if (np.count_nonzero(shape.generators, axis=0) <= 1).all():
            return FeasibleSet(box_region(shape.interval_hull()))
        generators = shape.generators[:, shape.generators.any(axis=0)]
        ones = np.ones(generators.shape[1])
        return FeasibleSet(box_region(Box(-ones, ones)), Zonotope(shape.center, generators))
    if isinstance(shape, Polytope):
        return _from_polytope(shape)
    raise SetmemError(
        "expected a Zonotope, Box, Polytope or FeasibleSet of parameters, "
        f"got {type(shape).__name__}"
    )


def _from_polytope(polytope: Polytope) -> FeasibleSet:
    hull = polytope.interval_hull()
    slack = 1e-6 * hull.radius  # the hull is only as good as its solver
    box = Box(hull.lower - slack, hull.upper + slack)
    normals, upper = np.array(polytope.normals), polytope.offsets
    upper = np.minimum(upper, box.support(normals))
    lower = -np.asarray(box.support(-normals))
    store = new_store([box_region(box)], 2 * len(normals))
    faces = Samples(
        normals[:, None], (upper + lower)[:, None] / 2, np.abs(upper - lower)[:, None] / 2
    )
    if not run_exact(store, faces)[0].all():
        raise SetmemError("the polytope of parameters is empty")
    return as_feasible_set(FeasibleSet(present_region(store, 0)))


def run_exact(
    store: Store, samples: Samples, first_row: int = 0, learn: bool = True, stop: bool = False
) -> tuple[Bools, Ints]:
    """Test samples against a store's one set; return the verdicts and each alarm's tags.

    Tags are padded with -1. With `stop`, samples after the first alarm are not looked at.
    """
    consistent = np.ones(len(samples.outputs), dtype=bool)
    conflicts = np.zeros((1 if stop else len(consistent), store.conflict.shape[1]), np.int64)
    failed = exact_recursion(store, *samples, first_row, learn, stop, consistent, conflicts)
    if failed >= 0:
        raise SolverError(f"the exact test's linear program failed at sample {first_row + failed}")
    return consistent, conflicts[: len(consistent) - np.count_nonzero(consistent)] - 1
