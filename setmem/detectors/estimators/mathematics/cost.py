"""The cost of candidate estimators for one fault, for many candidates at once.

The scale of P does not change an alarm. At its best scale the paper's cost (57) rises with the
ratio of J_rw to J_rf alone, so the searches minimise the logarithm of that ratio.
"""

import numpy as np

from setmem.detectors.estimators.mathematics.gains import gramian, reachable_ellipsoid, usual_alpha
from setmem.detectors.estimators.mathematics.responses import steady_gains
from setmem.detectors.estimators.mathematics.system import Estimator, System, entry, stacked
from zonotopes.arrays import Floats, spectral_radius

PENALTY = 100.0
"""The least cost of a candidate that is too slow or unstable, or that misses its fault."""

_DOUBLINGS = 6  # so the first 64 terms of an impulse response are summed
_FREE_ORDER = 4
_GENE_REACH = 20.0  # the largest entry of A_e - A and of W, in the system's own units


class Cost:
    """Maps genes to estimators, and those to the logarithm of threshold over fault gain.

    Genes are the coordinates of A_e - A and the entries of W and P, in the system's own units.
    The first two pass through sinh, as slow poles make their small values matter most.
    """

    def __init__(self, system: System, target: str, drift_weight: float) -> None:
        self.system, self.drift_weight = system, drift_weight
        self.fault = system.faults[target]
        self.readable = np.flatnonzero(system.readable(target))
        self.nuisance = stacked(system.nuisances(target))[0]
        self.sources, self.owners = stacked(system.nuisances(target) + system.inputs())

        order = len(system.A)
        self.plants = system.matrices.at(system.matrices.samples())
        self.radii = spectral_radius(self.plants[:, :order])
        self.watched = [int(self.radii.argmax())]
        self.fine = 1 - self.radii.max()

        everything = np.hstack(
            [self.sources.states, self.fault.states * (system.sizes[target] or 0)]
        )
        spread = gramian(system.A, everything @ everything.T)
        self.state_units = _positive(np.sqrt(np.abs(np.diag(spread))))
        self.output_units = _positive(
            np.abs(system.C) @ self.state_units + np.linalg.norm(self.nuisance.outputs, axis=1)
        )[self.readable]
        self.changes = _changes(system, self.state_units)
        self.cuts = np.cumsum([len(self.changes), order * len(self.readable)])
        self.reach = np.concatenate(
            [
                np.full(self.cuts[1], np.arcsinh(_GENE_REACH / self.fine)),
                np.ones(self.readable.size),
            ]
        )
        """Each gene lies between minus and plus its reach."""

    def estimators(self, genes: Floats) -> Estimator:
        """Return the stack of estimators that rows of genes stand for."""
        system, units, count = self.system, self.state_units[:, None], len(genes)
        outputs, order = system.C.shape
        change, gains = np.split(self.fine * np.sinh(genes[:, : self.cuts[1]]), self.cuts[:1], 1)
        transition = system.A + (change @ self.changes).reshape(-1, order, order) * units / units.T
        gain, projection = np.zeros((count, order, outputs)), np.zeros((count, 1, outputs))
        gain[..., self.readable] = gains.reshape(count, order, -1) * units / self.output_units
        projection[:, 0, self.readable] = genes[:, self.cuts[1] :] / self.output_units
        return Estimator(transition, gain, projection)

    def genes(self, estimator: Estimator) -> Floats:
        """Return the genes of one estimator, moved into their ranges."""
        units = self.state_units[:, None]
        change = ((estimator.transition - self.system.A) / units * units.T).ravel()
        gains = (estimator.gain[:, self.readable] / units * self.output_units).ravel()
        weights = estimator.projection[0, self.readable] * self.output_units
        warped = np.arcsinh(np.concatenate([self.changes @ change, gains]) / self.fine)
        genes = np.concatenate([warped, 0.5 * weights / (np.abs(weights).max() or 1)])
        return np.clip(genes, -self.reach, self.reach)

    def __call__(self, genes: Floats) -> Floats:
        """Return the cost of each row of genes, over the plants that are watched."""
        estimators = self.estimators(genes)
        radii = self._radii(estimators)
        costs = PENALTY + radii
        stable = radii < self.system.pole_limit
        if stable.any():
            kept = Estimator(*(part[stable] for part in estimators))
            with np.errstate(all="ignore"):
                threshold = self._thresholds(kept, radii[stable], self.watched).max(axis=1)
                ratios = np.log(threshold / self._fault_gains(kept) + 1e-12)
            costs[stable] = np.fmin(ratios, PENALTY)
        return costs

    def watch_worst(self, genes: Floats) -> bool:
        """Watch the sampled plants that are worst for these genes. Tell whether any is new."""
        if not self.system.uncertain:
            return False
        estimator = self.estimators(genes[None])
        every = list(range(len(self.plants)))
        (gains,) = self._thresholds(estimator, self._radii(estimator), every)
        seen = gains[self.watched].max()
        new = [int(index) for index in np.argsort(-gains)[:2] if gains[index] > 1.03 * seen]
        self.watched += new
        return bool(new)

    def _radii(self, estimators: Estimator) -> Floats:
        return spectral_radius(estimators.transition - estimators.gain @ self.system.C)

    def _fault_gains(self, estimators: Estimator) -> Floats:
        """Return a lower bound on the peak gain from the fault, at the middle of the box."""
        step, output = self.system.joined(self.plants[0], estimators)
        drive, direct = entry(self.fault, estimators)
        head = np.concatenate([direct, _first_rows(step, output)[0] @ drive], axis=1)[..., 0]
        steady = steady_gains(step, drive, output, direct)
        peak = np.abs(head).sum(axis=1) + np.abs(steady - head.sum(axis=1))
        return peak * (np.abs(steady) / peak + 1e-9) ** self.drift_weight

    def _thresholds(self, estimators: Estimator, radii: Floats, plants: list[int]) -> Floats:
        """Return the peak residual without the fault, by estimator and plant.

        The first terms of the impulse response are summed, and Proposition 1 bounds the rest.
        """
        estimators = Estimator(*(part[:, None] for part in estimators))
        step, output = self.system.joined(self.plants[plants], estimators)
        drive, direct = entry(self.sources, estimators)
        rows, later = _first_rows(step, output)
        alpha = usual_alpha(np.maximum(self.radii[plants], radii[:, None] ** 1.6))
        seen = reachable_ellipsoid(step.mT, later.mT, alpha)
        tail = np.abs((drive * (seen @ drive)).sum(axis=-2, keepdims=True))
        first, head, rest = (
            np.sqrt(squares @ self.owners).sum(axis=(-2, -1))
            for squares in (direct**2, (rows @ drive) ** 2, tail)
        )
        return first + head + rest

    def starts(self) -> Floats:
        """Return genes to start from: Kalman predictors, from ignoring the outputs to trusting
        them, for the middle plant and the slowest."""
        from scipy.linalg import solve_discrete_are

        system, order = self.system, len(self.system.A)
        units = self.state_units[:, None]
        seen = system.C[self.readable] * units.T / self.output_units[:, None]
        noise = self.nuisance.outputs[self.readable] / self.output_units[:, None]
        noise = noise @ noise.T + 1e-8 * np.eye(len(seen))
        shocks = self.nuisance.states / units
        transitions = [system.A, self.plants[self.watched[0], :order]][: 1 + system.uncertain]
        starts = []
        for transition in transitions:
            step = transition / units * units.T
            for trust in (0, 1e-4, 1e-2, 1, 1e2, 1e4):
                gain = np.zeros(system.C.T.shape)
                if trust:
                    forcing = trust * (shocks @ shocks.T + 1e-4 * self.fine * np.eye(order))
                    try:
                        spread = solve_discrete_are(step.T, seen.T, forcing, noise)
                    except (np.linalg.LinAlgError, ValueError):
                        continue
                    scaled = np.linalg.solve(seen @ spread @ seen.T + noise, seen @ spread @ step.T)
                    gain[:, self.readable] = scaled.T * units / self.output_units
                starts.append(self.genes(self._projected(transition, gain)))
        return np.array(starts)

    def _projected(self, transition: Floats, gain: Floats) -> Estimator:
        """Add the projection with the best ratio of fault energy to nuisance energy."""
        from scipy.linalg import eigh

        choose = np.eye(len(self.system.C))[self.readable] / self.output_units[:, None]
        estimator = Estimator(transition, gain, choose)
        step, output = self.system.joined(self.plants[0], estimator)
        fault, nuisance = (
            output @ gramian(step, drive @ drive.T) @ output.T + direct @ direct.T
            for drive, direct in (entry(self.fault, estimator), entry(self.nuisance, estimator))
        )
        floor = 1e-9 * (np.trace(nuisance) or 1) * np.eye(len(choose))
        best = eigh(fault, nuisance + floor)[1][:, -1:]
        return Estimator(transition, gain, best.T @ choose)


def _first_rows(step: Floats, output: Floats) -> tuple[Floats, Floats]:
    """Return the rows E A^k of the first terms of an impulse response, and the next row."""
    rows = output
    for _ in range(_DOUBLINGS):
        rows, step = np.concatenate([rows, rows @ step], axis=-2), step @ step
    return rows, output @ step


def _changes(system: System, units: Floats) -> Floats:
    """Return orthonormal rows that span the values of A_e - A, flattened, that are searched.

    A small uncertain system has all of them; a larger one those that the parameters give to A.
    """
    order, box = len(units), system.matrices
    if system.uncertain and order <= _FREE_ORDER:
        return np.eye(order * order)
    slopes = box.slopes[:, :order] * box.widths[:, None, None] * units / units[:, None]
    _, sizes, rows = np.linalg.svd(slopes.reshape(-1, order * order), full_matrices=False)
    return rows[sizes > 1e-9 * sizes.max(initial=0)]


def _positive(units: Floats) -> Floats:
    return np.where(units > 1e-12 * units.max(), units, units.max() or 1.0)
