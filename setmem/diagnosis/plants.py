"""The equations of a plant table, in its physical parameters."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import lru_cache

import numpy as np

from parity import Filter, Relation, Signal
from parity.expressions import weighted_sum
from parity.intervals import Interval
from parity.noise import filtered_noise_bounds
from setmem.diagnosis.equations import Claim, Equation, Models
from setmem.errors import ModelError
from setmem.linear.enclosure import held_equivalent, is_defined, unheld_outputs
from setmem.linear.parity_form import logged_relations, plant_form
from setmem.linear.plant import LinearPlant, acting_inputs, altered
from setmem.linear.varying import VaryingRelation, varying_relations
from zonotopes.arrays import Floats

_POLES = (0.0, 0.9)
_FACTOR = 10  # by which a parameter may grow or shrink, unless its fault gives a size
_ROUNDING = 1e-12  # of the signals' size

_Enclosed = dict[str, tuple[Models, list[float]]]


class PlantEquations(ABC):
    """One equation for each output whose noise is declared. All bounds are proved.

    Making them raises ParityError or ModelError if the plant has no relations with finite bounds.
    """

    _relations: Mapping[str, Relation]

    def __init__(self, name: str, plant: LinearPlant) -> None:
        self._name, self.plant = name, plant
        self._enclosed, self.usual = lru_cache(256)(self._enclose), lru_cache(self._usual)

    def middle(self, parameter: str) -> float:
        """Return the middle of a parameter's healthy range."""
        return sum(self.plant.parameters[parameter]) / 2

    def equations(
        self, size: float, parameter: str | None = None, ends: tuple[float, float] = (0.0, 0.0)
    ) -> dict[str, Equation]:
        """Return the healthy equations, or those with a parameter between two `ends`.

        That parameter is then the last generator of the models. An equation whose coefficients have
        no finite enclosure is left out. `size` is the largest magnitude of a signal.
        """
        acting = dict(zip(self.plant.inputs, acting_inputs(self.plant), strict=True))
        noise = {acting.get(name, name): bound for name, bound in self.plant.noise.items()}
        found = {}
        for output, (models, bounds) in self._enclosed(parameter, ends).items():
            relation, name = self._relations[output], f"plants.{self._name}.{output}"
            floor = _ROUNDING * size * (1 + float(models.largest.sum()))
            claims = [Claim(models, b, floor, pole=p) for p, b in zip(_POLES, bounds, strict=True)]
            sides = *relation.terms, relation.output
            found[name] = Equation(
                name, sides, relation.parameters, (*claims,), True, noise=noise, plant=self._name
            )
        return found

    @abstractmethod
    def _enclose(self, parameter: str | None, ends: tuple[float, float]) -> _Enclosed:
        """Return each output's models, and its bound behind each pole."""

    def _usual(self, parameter: str) -> tuple[float, float]:
        """Keep the parameter's sign, and go down to 0 if the matrices are defined there."""
        low, high = self.plant.parameters[parameter]
        reach = _FACTOR * (max(abs(low), abs(high)) or 1.0)
        if low < 0 < high or low == high == 0:
            return -reach, reach
        defined = is_defined(self._failed(parameter, (0.0, 0.0)))
        least = 0.0 if defined else min(abs(low), abs(high)) / _FACTOR
        return (least, reach) if high > 0 else (-reach, -least)

    def _failed(self, parameter: str, ends: tuple[float, float]) -> LinearPlant:
        return altered(self.plant, parameters={**self.plant.parameters, parameter: ends})


class VaryingEquations(PlantEquations):
    """For parameters that may take another value at every sample, but for one that has failed."""

    def __init__(self, name: str, plant: LinearPlant) -> None:
        super().__init__(name, plant)
        self._healthy = varying_relations(plant)
        self._relations = {
            output: Relation(Signal(output), one.terms, tuple(map(str, one.terms)))
            for output, one in self._healthy.items()
        }

    def _enclose(self, parameter: str | None, ends: tuple[float, float]) -> _Enclosed:
        relations, found = self._healthy, {}
        if parameter is not None:
            orders = {output: len(one.noise) - 1 for output, one in relations.items()}
            try:
                relations = varying_relations(self._failed(parameter, ends), parameter, orders)
            except ModelError:
                return {}
        for output, one in relations.items():
            terms = self._healthy[output].terms
            if set(one.terms) <= set(terms):
                places = np.eye(len(terms))[:, [terms.index(term) for term in one.terms]]
                columns = np.column_stack([one.generators, one.steady][: 2 if parameter else 1])
                models = Models(
                    places @ one.center, places @ columns, None, False, one.generators.shape[1]
                )
                found[output] = models, [_filtered_error(one, pole) for pole in _POLES]
        return found


def _filtered_error(relation: VaryingRelation, pole: float) -> float:
    parts = [(x, Signal(f"w{j}", lag)) for (lag, j), x in np.ndenumerate(relation.noise) if x]
    noise, none = Relation(weighted_sum(parts), (), ()), Interval.point(np.zeros(0))
    ones = dict.fromkeys(noise.signals, 1.0)
    return relation.rest + float(
        filtered_noise_bounds(noise, none, ones, Filter.lowpass(pole)).max()
    )


class ConstantEquations(PlantEquations):
    """For parameters that keep their values.

    `failing` lists those that may fail, each with the values that it may take; None for the usual
    ones.

    Notes
    -----
    The coefficients are enclosed by their tangent in the parameters. The unknowns of a program are
    the parameters, the tangent's rest before a fault, and its rest under the fault. So the rows
    before a fault narrow the other parameters for the rows after it.
    """

    def __init__(
        self,
        name: str,
        plant: LinearPlant,
        failing: Sequence[tuple[str, tuple[float, float] | None]],
    ) -> None:
        super().__init__(name, plant)
        plants = [self._failed(key, ends or self.usual(key)) for key, ends in failing]
        self._form = plant_form(plant, None, np.max([*map(held_equivalent, [plant, *plants])], 0))
        self._relations = {
            output: relation
            for output, relation in logged_relations(plant, self._form).items()
            if self._form.noise[output] is not None
        }

    def _enclose(self, parameter: str | None, ends: tuple[float, float]) -> _Enclosed:
        form, found = self._form, {}
        center, slopes, rest = form.tangent({} if parameter is None else {parameter: ends})
        reach = np.abs(slopes).sum(axis=1) + rest
        if parameter is not None:
            own = np.array([name == parameter for name in form.system.parameters])
            slopes, moved = slopes * ~own, slopes[:, own]
        slopes = slopes[:, [high > low for low, high in form.system.parameters.values()]]
        for output, relation in self._relations.items():
            used, whole = self._places(relation), self._places(form.relations[output])
            if not (np.isfinite(center + reach) & (reach < 1e100))[whole].all():
                continue
            own, other = np.diag(rest[used]), np.zeros((len(used), len(used)))
            if parameter is None:
                generators = np.hstack([slopes[used], own, other])
                prior = np.array([form.prior.lower, form.prior.upper])[:, used]
                ends_left = prior - center[used] + np.outer([-1e-12, 1e-12], np.abs(center[used]))
                models = Models(center[used], generators, np.vstack([generators.T, ends_left]))
                box = Interval(form.prior.lower, form.prior.upper)[whole]
            else:
                models = Models(center[used], np.hstack([slopes[used], other, own, moved[used]]))
                box = Interval.point(center[whole]).widened(reach[whole])
            found[output] = models, [self._noise(output, box, pole) for pole in _POLES]
        return found

    def _places(self, relation: Relation) -> list[int]:
        return [self._form.parameters.index(name) for name in relation.parameters]

    def _noise(self, output: str, box: Interval, pole: float) -> float:
        relation, noise = self._form.relations[output], self._form.system.noise
        bounds: Floats = filtered_noise_bounds(relation, box, noise, Filter.lowpass(pole))
        return float(bounds.max())


def unheld_effects(plant: LinearPlant) -> dict[str, dict[str, float]]:
    """Return `Equation.unheld` for the equations of a plant."""
    if not (plant.continuous and plant.inputs):
        return {}
    effects = np.full((len(plant.inputs), len(plant.outputs)), np.inf)
    with suppress(ModelError):
        effects = unheld_outputs(plant)
    rows = (dict(zip(plant.outputs, row, strict=True)) for row in effects.tolist())
    return dict(zip(acting_inputs(plant), rows, strict=True))
