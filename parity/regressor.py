"""Parity relations of an uncertain system, linear in coefficients that lie in a known box."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Literal

import numpy as np

from parity.algebra import Algebra, Polynomial
from parity.checks import finite_number
from parity.coefficients import CoefficientMap, Terms
from parity.elimination import Equation, characteristic_equations, minimal_equations
from parity.errors import ParityError
from parity.expressions import Expression, Signal, linear_form, weighted_sum
from parity.filters import Filter
from parity.formula import Relation
from parity.intervals import Interval
from parity.limits import MAX_PARAMETERS
from parity.naming import quotient_name
from parity.noise import filtered_noise_bounds
from parity.symbolic import SymbolicSystem, symbolic_system
from parity.system import UncertainSystem
from zonotopes import Box
from zonotopes.arrays import Floats

_FORMS: dict[str, Callable[[SymbolicSystem], list[Equation]]] = {
    "characteristic": characteristic_equations,
    "minimal": minimal_equations,
}


@dataclass(frozen=True, eq=False)
class RegressorForm:
    """One relation for each output of a system. `regressor_form` builds it.

    Attributes
    ----------
    system : UncertainSystem
        The model that the relations come from.
    relations : mapping of str to Relation
        By output. Each names some of `parameters`, and two may name the same one.
    parameters : tuple of str
        The coefficients, named by their formula (``a11 + a22``) when it is short, and otherwise by
        the output and term where they first appear (``h1: v1[-1]``).
    prior : Box
        Holds the coefficients of every admissible plant. A known coefficient is flat, to rounding.
    """

    system: UncertainSystem = field(repr=False)
    relations: Mapping[str, Relation]
    parameters: tuple[str, ...]
    prior: Box
    _map: CoefficientMap = field(repr=False)

    @cached_property
    def noise(self) -> Mapping[str, float | None]:
        """A bound on each equation error; None when it reads an output with no declared noise."""
        return {
            output: None if self._undeclared(output) else self.noise_bound(output)
            for output in self.relations
        }

    def coefficients(self, values: Mapping[str, float] | None = None) -> Floats:
        """Return the coefficients, in the order of `parameters`, of one plant.

        Parameters
        ----------
        values : mapping of str to float, optional
            Physical parameters. One that is left out takes the middle of its range.
        """
        point = dict(zip(self.system.parameters, _physical_box(self.system).middle, strict=True))
        for name, value in (values or {}).items():
            if name not in point:
                raise ParityError(f"unknown parameter {name!r}; expected one of {list(point)}")
            point[name] = finite_number(f"parameter {name}", value)
        coefficients = self._map.at(np.array(list(point.values())))
        for name, value in zip(self.parameters, coefficients, strict=True):
            if not np.isfinite(value):
                raise ParityError(f"the coefficient {name!r} is not defined at these values")
        return coefficients

    def tangent(self, ranges: Mapping[str, tuple[float, float]]) -> tuple[Floats, Floats, Floats]:
        """Enclose the coefficients by ``center + slopes @ z``, give or take a rest.

        Parameters
        ----------
        ranges : mapping of str to (float, float)
            New ranges for some physical parameters. Each parameter has an entry of z, which goes
            from -1 to 1 over its range.
        """
        ends = np.array(list((dict(self.system.parameters) | dict(ranges)).values()))
        return self._map.tangent(Interval(*ends.reshape(-1, 2).T))

    def denominator(self, output: str) -> Floats:
        """Return the nominal polynomial (1, a1, ...) that multiplies an output's own lags.

        Parameters
        ----------
        output : str
            The name of the output.
        """
        relation = self._relation(output)
        polynomial = np.zeros(relation.order + 1)
        polynomial[0] = 1.0
        nominal = self.coefficients()[self._columns(relation)]
        for term, value in zip(relation.terms, nominal, strict=True):
            for signal, slope in (linear_form(term) or {}).items():
                if signal.name == output:
                    polynomial[signal.lag] -= slope * value
        return np.trim_zeros(polynomial, "b")

    def noise_bound(
        self,
        output: str,
        filter: Filter | None = None,
        warmup: int = 0,
        parameters: Box | None = None,
    ) -> float:
        """Return a guaranteed bound on a relation's equation error after a filter.

        Parameters
        ----------
        output : str
            The name of the output.
        filter : Filter, optional
            It starts from rest at the relation's first computable sample. None is no filter.
        warmup : int
            How many of the first filtered samples are ignored.
        parameters : Box, optional
            Holds the true coefficients, in the order of `parameters`. The prior by default.

        Notes
        -----
        The filter and the noise polynomial are convolved before any absolute value is taken, so
        their cancellation counts. For one noisy signal with up to eight uncertain coefficients,
        some coefficients in the box and some noise attain the bound.
        """
        if not isinstance(warmup, int | np.integer) or warmup < 0:
            raise ParityError(f"warmup: expected a whole number of at least 0, got {warmup}")
        profile = self.noise_profile(output, filter, parameters)
        return float(profile[min(warmup, len(profile) - 1) :].max())

    def noise_profile(
        self, output: str, filter: Filter | None = None, parameters: Box | None = None
    ) -> Floats:
        """Return that bound for each sample from the filter's start; the last holds from then on.

        Parameters
        ----------
        output, filter, parameters
            As for `noise_bound`.
        """
        relation = self._relation(output)
        if missing := self._undeclared(output):
            raise ParityError(f"the relation of {output} needs a noise bound for {missing}")
        box = self.prior if parameters is None else parameters
        if len(box.lower) != len(self.parameters):
            wanted = f"a box of dimension {len(self.parameters)}"
            raise ParityError(f"parameters: expected {wanted}, got {len(box.lower)}")
        own = Interval(box.lower, box.upper)[self._columns(relation)]
        return filtered_noise_bounds(relation, own, self.system.noise, filter or Filter())

    def _relation(self, output: str) -> Relation:
        if output not in self.relations:
            raise ParityError(f"unknown output {output!r}; expected one of {list(self.relations)}")
        return self.relations[output]

    def _columns(self, relation: Relation) -> list[int]:
        return [self.parameters.index(name) for name in relation.parameters]

    def _undeclared(self, output: str) -> list[str]:
        read = self.relations[output].signals
        return [y for y in self.system.outputs if y in read and y not in self.system.noise]


def regressor_form(
    system: UncertainSystem, form: Literal["characteristic", "minimal"] = "characteristic"
) -> RegressorForm:
    """Eliminate the state of an uncertain system.

    Parameters
    ----------
    system : UncertainSystem
        The model.
    form : {"characteristic", "minimal"}
        "characteristic" relates each output to its own past and the inputs, at the order of the
        system. "minimal" also uses the other outputs, and has the lowest orders.

    Raises
    ------
    ParityError
        When a coefficient has no finite bound over the parameters, or the model is too large.

    Notes
    -----
    The characteristic form is Proposition 1 of Blesa et al., "Set-membership parity space approach
    for fault detection in linear uncertain dynamic systems". The algebra is exact. The prior comes
    from outward-rounded interval arithmetic, tightened by monotonicity and subdivision.
    """
    if form not in _FORMS:
        raise ParityError(f"form: expected one of {list(_FORMS)}, got {form!r}")
    return _form(system, _FORMS[form], "; try the characteristic form" * (form == "minimal"))


def decoupled_form(system: UncertainSystem, unknown: int) -> RegressorForm:
    """Return the minimal form without the last `unknown` inputs, for the outputs that have one."""
    return _form(system, partial(minimal_equations, unknown=unknown), "")


def _form(
    system: UncertainSystem, eliminate: Callable[[SymbolicSystem], list[Equation]], advice: str
) -> RegressorForm:
    symbolic = symbolic_system(system)
    table = _Table(symbolic.algebra, system.outputs + system.inputs, system.period is None)
    relations = {system.outputs[e.output]: table.relation(e) for e in eliminate(symbolic)}
    if not relations:
        raise ParityError("unknown_inputs: they can explain whatever the outputs do")
    if not table.quotients:
        raise ParityError("every output of the model is always zero")
    coefficient_map = CoefficientMap(
        tuple(system.parameters),
        tuple(symbolic.algebra.atoms),
        symbolic.generator,
        tuple(table.quotients.values()),
    )
    prior = coefficient_map.over(_physical_box(system))
    for name, magnitude in zip(table.quotients, prior.magnitude, strict=True):
        if not np.isfinite(magnitude):
            raise ParityError(
                f"found no finite bound for the coefficient {name!r} over the parameters' ranges: "
                "a divisor nears zero, a function leaves its domain, or a value overflows" + advice
            )
    box = Box(prior.lower, prior.upper)
    return RegressorForm(system, relations, tuple(table.quotients), box, coefficient_map)


def _physical_box(system: UncertainSystem) -> Interval:
    return Interval(*np.array(list(system.parameters.values())).reshape(-1, 2).T)


class _Table:
    """The different coefficients met so far, by name."""

    def __init__(self, algebra: Algebra, signals: Sequence[str], spelled: bool) -> None:
        self._algebra = algebra
        self._signals = signals
        self._spelled = spelled
        self._names: dict[tuple[Polynomial, Polynomial], str] = {}
        self.quotients: dict[str, tuple[Terms, Terms]] = {}

    def relation(self, equation: Equation) -> Relation:
        """Solve `equation` for its output: own lags first, then other outputs, then inputs."""
        weights = dict(equation.weights)
        own = weights.pop((equation.output, 0))
        output = Signal(self._signals[equation.output])
        terms: dict[str, list[tuple[float, Expression]]] = {}
        for index, lag in sorted(weights, key=lambda key: (key[0] != equation.output, key)):
            signal = Signal(self._signals[index], lag)
            top, bottom = self._algebra.reduced(-weights[index, lag], own)
            sign, name = self._enter(top, bottom, f"{output}: {signal}")
            terms.setdefault(name, []).append((sign, signal))
        return Relation(output, tuple(map(weighted_sum, terms.values())), tuple(terms))

    def _enter(self, top: Polynomial, bottom: Polynomial, place: str) -> tuple[int, str]:
        """Return the sign and the name under which top/bottom is in the table."""
        for sign in (1, -1):
            if (top * sign, bottom) in self._names:
                return sign, self._names[top * sign, bottom]
        if len(self.quotients) == MAX_PARAMETERS:
            raise ParityError(f"the relations have more than {MAX_PARAMETERS} coefficients")
        constant = top.is_ground and bottom.is_ground
        sign = -1 if all(weight < 0 for weight in top.values()) else 1
        name = None
        if self._spelled and not constant:
            name = quotient_name(top * sign, bottom, self._algebra.atoms)
        if name is None or name in self.quotients:
            sign, name = 1, place
        if not constant:  # numbers that happen to be equal are not one parameter
            self._names[top * sign, bottom] = name
        self.quotients[name] = (Terms.of(top * sign), Terms.of(bottom))
        return sign, name
