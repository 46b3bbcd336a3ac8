"""The direct and the inverse consistency tests, on arrays.

Source: Blesa, Puig, Saludes and Fernández-Cantí, "Set-membership parity space approach for fault
detection in linear uncertain dynamic systems", sections 2.2 and 4.2.
"""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from setmem.errors import SetmemError
from setmem.sets.feasible import FeasibleSet, ParameterSet, as_feasible_set, lift, run_exact
from setmem.sets.recursions import bravo_recursion, direct_recursion
from setmem.sets.samples import checked_samples
from setmem.sets.store import CAPPED, PEAK, new_store, present_region
from zonotopes import Box, Zonotope
from zonotopes.arrays import Bools, Floats, Ints
from zonotopes.bravo import work_size

Method = Literal["exact", "zonotope", "bravo"]

MAX_STRIPS = 20_000


@dataclass(frozen=True, eq=False)
class Consistency:
    """The outcome of a test.

    Attributes
    ----------
    consistent : ndarray of bool
        One verdict per sample.
    parameters : FeasibleSet or Zonotope
        The set after the last sample.
    conflicts : ndarray of int
        For the exact inverse test, one row per alarm: samples that no parameters of the prior
        explain together, at most one more than the set has dimensions. Padded with -1.
    strips : int
        The most strips that the exact test stored at once.
    capped : bool
        Whether it ran out of room and dropped strips, so that later alarms may have come late.
    """

    consistent: Bools
    parameters: FeasibleSet | Zonotope
    conflicts: Ints = field(default_factory=lambda: np.zeros((0, 0), np.int64), repr=False)
    strips: int = 0
    capped: bool = False

    @property
    def first_alarm(self) -> int | None:
        """The first sample that is not consistent, or None."""
        return None if self.consistent.all() else int(self.consistent.argmin())

    @property
    def conflicting_rows(self) -> tuple[int, ...]:
        """The samples that prove the first alarm of the exact inverse test."""
        return tuple(int(row) for row in np.unique(self.conflicts[:1]) if row >= 0)

    @property
    def witness(self) -> Floats | None:
        """Parameters that explain every sample since the last alarm; None for a zonotope."""
        return self.parameters.witness if isinstance(self.parameters, FeasibleSet) else None


def as_zonotope(shape: ParameterSet) -> Zonotope:
    """Return the set itself, or an enclosing zonotope."""
    if isinstance(shape, Zonotope):
        return shape
    return shape.to_zonotope() if isinstance(shape, Box) else as_feasible_set(shape).to_zonotope()


def working_generators(generators: Floats) -> Floats:
    """Return a copy with the zero columns that a long Bravo recursion needs as spare room."""
    rows, columns = generators.shape
    spare = max(rows - columns, 0)
    return np.ascontiguousarray(np.hstack([generators, np.zeros((rows, spare))]))


class InverseTest:
    """The inverse test, for samples that arrive one at a time or in batches.

    Parameters
    ----------
    prior, method, drift, max_strips
        As for `inverse_test`.
    """

    def __init__(
        self,
        prior: ParameterSet,
        method: Method = "exact",
        *,
        drift: ArrayLike | None = None,
        max_strips: int = MAX_STRIPS,
    ):
        if method not in ("exact", "zonotope", "bravo"):
            raise SetmemError(f"method: expected 'exact', 'zonotope' or 'bravo', got {method!r}")
        self._exact, self._row = method == "exact", 0
        if self._exact:
            if drift is not None:
                raise SetmemError("drift: the exact method needs constant parameters; use 'bravo'")
            self._prior = as_feasible_set(prior)
            self._store = new_store([self._prior.region], max_strips)
            return
        start = as_zonotope(prior)
        self._drift = _checked_drift(drift, start.dimension)
        self._start = (
            np.array(start.center),
            working_generators(start.generators),
        )
        self._center, self._generators = (array.copy() for array in self._start)
        self._work = np.empty(work_size(*self._generators.shape))

    def step(self, regressor: ArrayLike, output: ArrayLike, noise: ArrayLike) -> bool:
        """Return whether one more sample is consistent.

        Parameters
        ----------
        regressor, output, noise
            One row of the arguments of `inverse_test`.
        """
        rows = np.asarray(regressor)[None], np.asarray(output)[None]
        return bool(self._advance(*rows, noise)[0][0])

    def run(self, regressors: ArrayLike, outputs: ArrayLike, noise: ArrayLike) -> Consistency:
        """Test more samples. Rows in `conflicts` count from the first sample ever given.

        Parameters
        ----------
        regressors, outputs, noise
            As for `inverse_test`.
        """
        consistent, conflicts = self._advance(regressors, outputs, noise)
        if not self._exact:
            return Consistency(consistent, Zonotope(self._center, self._generators))
        left = FeasibleSet(present_region(self._store, 0), self._prior.embedding)
        counts = self._store.counts[0]
        return Consistency(consistent, left, conflicts, int(counts[PEAK]), bool(counts[CAPPED]))

    def _advance(
        self, regressors: ArrayLike, outputs: ArrayLike, noise: ArrayLike
    ) -> tuple[Bools, Ints]:
        dimension = self._prior.dimension if self._exact else len(self._center)
        samples = checked_samples(regressors, outputs, noise, dimension)
        first_row, self._row = self._row, self._row + len(samples.outputs)
        if self._exact:
            return run_exact(self._store, lift(self._prior, samples), first_row)
        consistent = np.ones(len(samples.outputs), dtype=bool)
        bravo_recursion(
            self._center,
            self._generators,
            *self._start,
            self._drift,
            *samples,
            self._work,
            consistent,
        )
        return consistent, np.zeros((0, 0), np.int64)


def _checked_drift(drift: ArrayLike | None, dimension: int) -> Floats:
    if drift is None:
        return np.zeros(0)
    steps = np.asarray(drift, dtype=np.float64)
    if steps.shape not in ((), (dimension,)) or not (np.isfinite(steps) & (steps >= 0)).all():
        raise SetmemError(f"drift: expected 1 or {dimension} numbers, each 0 or more, got {drift}")
    return np.full(dimension, steps)


def inverse_test(
    regressors: ArrayLike,
    outputs: ArrayLike,
    noise: ArrayLike,
    prior: ParameterSet,
    method: Method = "exact",
    *,
    drift: ArrayLike | None = None,
    max_strips: int = MAX_STRIPS,
) -> Consistency:
    """Ask at each sample whether one parameter vector still explains all samples so far.

    Parameters
    ----------
    regressors : array_like, shape (samples, parameters) or (samples, outputs, parameters)
        The model is ``outputs = regressors @ parameters + error``.
    outputs : array_like, shape (samples,) or (samples, outputs)
    noise : float or array_like
        The bound on ``|error|``: one for all, one per output, or the shape of `outputs`.
    prior : Zonotope, Box, Polytope or FeasibleSet
        The parameters of the healthy plant. After an alarm the test starts again from this set,
        at the next sample.
    method : {"exact", "zonotope", "bravo"}
        "exact" alarms where the paper's linear program (36) becomes infeasible. The other two
        names both mean its recursion (37), which can alarm later or never.
    drift : float or array_like, optional
        The most that each parameter moves from one sample to the next. Not for "exact".
    max_strips : int
        The exact test's room. When the set needs more, the strips furthest from its middle are
        dropped, and `capped` is set.

    Notes
    -----
    Either method costs about ``parameters**2`` operations for a typical sample. The exact one
    also moves its witness when a strip misses it, and fits a frame to the set now and then.
    """
    return InverseTest(prior, method, drift=drift, max_strips=max_strips).run(
        regressors, outputs, noise
    )


def direct_test(
    regressors: ArrayLike, outputs: ArrayLike, noise: ArrayLike, parameters: ParameterSet
) -> Consistency:
    """Ask of each sample on its own whether some parameter vector of the set explains it.

    Parameters
    ----------
    regressors, outputs, noise
        As for `inverse_test`. With several outputs, each is tested on its own.
    parameters : Zonotope, Box, Polytope or FeasibleSet
        The parameters of the healthy plant, which may differ from sample to sample.
    """
    if isinstance(parameters, Zonotope | Box):
        zonotope = as_zonotope(parameters)
        samples = checked_samples(regressors, outputs, noise, zonotope.dimension)
        consistent = np.ones(len(samples.outputs), dtype=bool)
        direct_recursion(zonotope.center.copy(), zonotope.generators.copy(), *samples, consistent)
        return Consistency(consistent, zonotope)
    polytope = as_feasible_set(parameters)
    samples = lift(polytope, checked_samples(regressors, outputs, noise, polytope.dimension))
    consistent, _ = run_exact(new_store([polytope.region], 0), samples, learn=False)
    return Consistency(consistent, polytope)
