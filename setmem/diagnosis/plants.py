"""The equations of a plant table, in its physical parameters."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from parity import Filter, Relation
from parity.intervals import Interval
from parity.noise import filtered_noise_bounds
from setmem.diagnosis.equations import Claim, Equation, Models
from setmem.linear.enclosure import held_equivalent
from setmem.linear.parity_form import logged_relations, plant_form
from setmem.linear.plant import LinearPlant, acting_inputs, altered
from zonotopes.arrays import Floats

_POLES = (0.0, 0.9)
_FACTOR = 10  # by which a parameter may grow or shrink, unless its fault gives a size
_ROUNDING = 1e-12  # of the signals' size


class PlantEquations:
    """One equation for each output whose noise is declared. All bounds are proved.

    `failing` lists the parameters that may fail, each with the values that it may take; None for
    the `usual` ones. Raises ParityError or ModelError if it has no relations with finite bounds.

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
        self._name, self._plant = name, plant
        self._form = plant_form(plant, None)
        if failing and plant.continuous and plant.disturbance[0]:
            failed = [{key: ends or self.usual(key)} for key, ends in failing]
            plants = [altered(plant, parameters={**plant.parameters, **one}) for one in failed]
            self._form = plant_form(
                plant, None, np.max([*map(held_equivalent, [plant, *plants])], 0)
            )
        self._relations = {
            output: relation
            for output, relation in logged_relations(plant, self._form).items()
            if self._form.noise[output] is not None
        }
        self._enclosed = lru_cache(maxsize=256)(self._enclose)

    def middle(self, parameter: str) -> float:
        """Return the middle of a parameter's healthy range."""
        return sum(self._plant.parameters[parameter]) / 2

    def usual(self, parameter: str) -> tuple[float, float]:
        """Keep the parameter's sign, and go down to 0 if the coefficients are defined there."""
        low, high = self._plant.parameters[parameter]
        reach = _FACTOR * (max(abs(low), abs(high)) or 1.0)
        if low < 0 < high or low == high == 0:
            return -reach, reach
        defined = np.isfinite(self._form.tangent({parameter: (0.0, 0.0)})[0]).all()
        least = 0.0 if defined else min(abs(low), abs(high)) / _FACTOR
        return (least, reach) if high > 0 else (-reach, -least)

    def equations(
        self, size: float, parameter: str | None = None, ends: tuple[float, float] = (0.0, 0.0)
    ) -> dict[str, Equation]:
        """Return the healthy equations, or those with a parameter between two `ends`.

        That parameter is then the last generator of the models. An equation whose coefficients have
        no finite enclosure is left out. `size` is the largest magnitude of a signal.
        """
        acting = dict(zip(self._plant.inputs, acting_inputs(self._plant), strict=True))
        noise = {acting.get(name, name): bound for name, bound in self._plant.noise.items()}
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

    def _enclose(
        self, parameter: str | None, ends: tuple[float, float]
    ) -> dict[str, tuple[Models, list[float]]]:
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
