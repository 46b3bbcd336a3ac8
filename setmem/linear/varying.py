"""Parity relations of a plant whose parameters may take another value at every sample.

Over a few samples, such a plant is the nominal one with errors added to its states and its sensors.
A parity relation of the nominal plant leaves a sum of those errors. Each is noise, or a parameter's
departure times a state or an input. The same samples give an estimate of each state, whose own
error is again such a sum; the small-gain condition closes that loop.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from parity import Signal
from setmem.linear.enclosure import affine_plant
from setmem.linear.paths import shown_states
from setmem.linear.plant import LinearPlant, acting_inputs, with_inputs
from zonotopes.arrays import Bools, Floats, spectral_radius

_ROUNDING = 1e-13  # of the terms of a sum: what is left of it then is zero


class VaryingRelation(NamedTuple):
    """``output = (center + generators @ z) . terms + error``, with a new z at each sample.

    Every entry of z is from -1 to 1. `steady` is one more generator, for a parameter that does not
    vary. The error is a sum of noises from -1 to 1, with a column of `noise` for each and a row for
    each lag, and of something within `rest`.
    """

    terms: tuple[Signal, ...]
    center: Floats
    generators: Floats
    steady: Floats
    noise: Floats
    rest: float


def varying_relations(
    plant: LinearPlant, steady: str | None = None, orders: Mapping[str, int] | None = None
) -> dict[str, VaryingRelation]:
    """Return the relation of the lowest order for each sensor with declared noise, if it has one.

    The parameter `steady` keeps one value. With `orders`, only those relations are tried. Raises
    ModelError if the matrices have no finite bound.
    """
    found = {}
    for order, window in enumerate(_windows(plant, steady)):
        for place, output in enumerate(window.sensors):
            wanted = output not in found if orders is None else orders.get(output) == order
            if wanted and (
                relation := window.relation(place, True) or window.relation(place, False)
            ):
                found[output] = relation
        if len(found) == len(window.sensors if orders is None else orders):
            break
    return found


class _Window(NamedTuple):
    """Some consecutive samples of the nominal plant, as linear forms.

    A form has a weight for each unknown (the first state, and the unknown inputs), for each input,
    and for each error. `logged` holds the forms of the inputs and then of the sensors, and `read`
    those of all that the matrices multiply. `slopes` take that to a sample's errors, first those of
    the `parameters`; `sources` take its noises there.
    """

    sensors: tuple[str, ...]
    signals: list[Signal]
    logged: Floats
    read: Floats
    unknowns: int
    slopes: Floats
    parameters: int
    steady: int | None
    sources: Floats

    def relation(self, place: int, sparing: bool) -> VaryingRelation | None:
        """Return that of one sensor at the last sample, from what was logged before it.

        If `sparing`, it reads as little as it can; otherwise it is as well conditioned as can be.
        """
        count, (_, height, width) = len(self.logged) - len(self.sensors) + place, self.slopes.shape
        samples, forms = len(self.read) // width, np.vstack([self.logged[count], self.read])
        exact = forms.shape[1] - samples * height
        weights, known = _combinations(
            self.logged[:count, :exact], forms[:, :exact], self.unknowns, sparing
        )
        errors = (forms - weights @ self.logged[:count])[:, exact:].reshape(-1, samples, height)
        effects = np.einsum("fsh,phw->fpsw", errors, self.slopes)
        gains = np.abs(effects).sum(axis=1).reshape(len(forms), -1)
        needed = shown_states(gains[1:], gains[:1])
        loop = gains[1:][np.ix_(needed, needed)]
        if not (known[0] and known[1:][needed].all()) or (
            loop.size and spectral_radius(loop) > 0.9
        ):
            return None
        shares = np.linalg.solve((np.eye(len(loop)) - loop).T, gains[0, needed]) * (1 + 1e-9)
        estimates, noise = weights[1:] * needed[:, None], errors @ self.sources
        boxed = np.abs(effects[0, self.parameters :]).sum(axis=0).ravel()
        boxed[needed] += np.abs(shares) @ loop
        moves = np.einsum(
            "psw,swt->pst", effects[0, : self.parameters], estimates.reshape(samples, width, count)
        )
        steady = np.zeros(count)
        if self.steady is not None:
            steady, moves = moves[self.steady].sum(axis=0), np.delete(moves, self.steady, axis=0)
        generators = np.vstack([*moves, boxed[:, None] * estimates])
        used = np.vstack([weights[0], steady, generators]).any(axis=0)
        return VaryingRelation(
            tuple(self.signals[index] for index in np.flatnonzero(used)),
            weights[0, used],
            generators[generators.any(axis=1)].T[used],
            steady[used],
            noise[0, ::-1],
            float(np.abs(shares) @ np.abs(noise[1:][needed]).sum(axis=(1, 2))),
        )


def _windows(plant: LinearPlant, steady: str | None) -> Iterator[_Window]:
    """Yield the windows of one sample, of two, and so on up to one more than there are states."""
    affine = affine_plant(with_inputs(plant, plant.unknown_inputs), True, roughly=bool(steady))
    matrix, states, inputs = affine.matrix, len(plant.A), acting_inputs(plant)
    sensors = tuple(name for name in plant.outputs if name in plant.noise)
    seen = [plant.outputs.index(name) for name in sensors]
    rows, free = [*range(states), *(states + j for j in seen)], len(plant.unknown_inputs[0])
    middle = matrix.middle[rows]
    slopes = matrix.slopes[:, rows] * (matrix.upper - matrix.lower)[:, None, None] / 2
    noise = np.diag([plant.noise[name] for name in sensors] + affine.leak[seen])
    sources = np.block(
        [
            [affine.shocks, np.zeros((states, len(seen)))],
            [np.zeros((len(seen), affine.shocks.shape[1])), noise],
        ]
    )
    parameters = [name for name in matrix.names if name in plant.parameters]
    for samples in range(1, states + 2):
        sizes = np.cumsum([states, samples * free, samples * len(inputs), samples * len(rows)])
        state, *parts = np.split(np.eye(sizes[-1]), sizes[:-1])
        read, outputs = [], []
        for unknown, logged, errors in zip(*(np.split(x, samples) for x in parts), strict=True):
            read.append(np.vstack([state, logged, unknown]))
            state, output = np.split(middle @ read[-1] + errors, [states])
            outputs.append(output)
        lags = range(samples - 1, -1, -1)
        yield _Window(
            sensors,
            [Signal(name, lag) for names in (inputs, sensors) for lag in lags for name in names],
            np.vstack([parts[1], *outputs]),
            np.vstack(read),
            int(sizes[1]),
            slopes,
            len(parameters),
            parameters.index(steady) if steady in parameters else None,
            sources,
        )


def _combinations(
    rows: Floats, wanted: Floats, unknowns: int, sparing: bool
) -> tuple[Floats, Bools]:
    """Return weights with ``weights @ rows == wanted``, and for which of those that holds.

    The first rows pick out the columns after the `unknowns`. If `sparing`, only those of the
    others are used that add something to the ones before them.
    """
    inputs = rows.shape[1] - unknowns
    scales = np.linalg.norm(rows[inputs:, :unknowns], axis=0)
    scales[scales == 0] = 1.0
    seen, basis = rows[:, :unknowns] / scales, list[int]()
    for index in range(inputs, len(rows)):
        if not _solved(seen[basis if sparing else []], seen[[index]])[1].all():
            basis.append(index)
    weights = np.zeros((len(wanted), len(rows)))
    weights[:, basis], known = _solved(seen[basis], wanted[:, :unknowns] / scales)
    weights[:, :inputs] = (wanted - weights @ rows)[:, unknowns:]
    return weights, known


def _solved(rows: Floats, wanted: Floats) -> tuple[Floats, Bools]:
    """The same for rows other than zero. A weight that is only rounding becomes zero."""
    norms = np.linalg.norm(rows, axis=1)
    weights = np.linalg.lstsq((rows / norms[:, None]).T, wanted.T)[0].T
    sizes = np.abs(weights).sum(axis=1, keepdims=True)
    weights = np.where(np.abs(weights) > _ROUNDING / 10 * sizes, weights, 0.0) / norms
    return weights, (np.abs(wanted - weights @ rows) <= _ROUNDING * sizes).all(axis=1)
