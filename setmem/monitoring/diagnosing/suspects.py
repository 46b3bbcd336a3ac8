"""The faults that a monitor tries, and the equations that it tries them on."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache, cached_property, lru_cache

import numpy as np

from parity import Number, ParityError, parse_expression, signal_names
from setmem.diagnosis.equations import Equation
from setmem.diagnosis.forms import ACTUATOR_FORMS, SENSOR_FORMS, FaultTable, Suspect
from setmem.diagnosis.plants import (
    ConstantEquations,
    PlantEquations,
    VaryingEquations,
    unheld_effects,
)
from setmem.diagnosis.window import Derived, Window
from setmem.errors import ModelError
from setmem.monitoring.calibrated import Calibrated
from setmem.monitoring.engine.recording import Stretch
from setmem.monitoring.model.faults import changed_terms, find_parameter, named_residuals
from zonotopes.errors import LimitError

_MOST_STATES = 6  # of a plant whose state is eliminated unasked


class FaultCatalogue:
    """Makes the windows, equations and suspects of one monitor."""

    def __init__(self, calibrated: Calibrated) -> None:
        self._calibrated = calibrated
        faults, plants = calibrated.settings.faults, calibrated.settings.plants
        self._tables = {name: one for name, one in faults.items() if isinstance(one, FaultTable)}
        self._failing = {
            name: find_parameter(name, table.parameter, plants)
            for name, table in self._tables.items()
            if table.parameter
        }
        self._users = {name: plant.residuals(calibrated.names) for name, plant in plants.items()}
        self._unheld = cache(lambda name: unheld_effects(plants[name].plant))

    @cached_property
    def plants(self) -> dict[str, PlantEquations]:
        """The plants that have equations which no ``[systems]`` table gives."""
        found, faults = dict[str, PlantEquations](), self._calibrated.settings.faults
        for name, stored in self._calibrated.settings.plants.items():
            own = [
                (parameter, self._tables[fault].size)
                for fault, (plant, parameter) in self._failing.items()
                if plant == name
            ]
            wanted = bool(self._tables) or (not faults and len(stored.plant.A) <= _MOST_STATES)
            users = (one for one in self._calibrated.residuals if one.name in self._users[name])
            if not all(one.held for one in users):
                continue
            ranged = any(low < high for low, high in stored.plant.parameters.values())
            if own or (wanted and "systems" not in stored.kinds):
                with suppress(ParityError, ModelError, LimitError):  # its faults stay signatures
                    if ranged and stored.kinds == {"observers"}:
                        found[name] = VaryingEquations(name, stored.plant)
                    else:
                        found[name] = ConstantEquations(name, stored.plant, own)
        return found

    @property
    def parameters(self) -> dict[str, tuple[PlantEquations, str]]:
        """By the subject of each fault of a parameter: its plant, and its name there."""
        pairs = (pair for pair in self._failing.values() if pair[0] in self.plants)
        return {f"{plant}.{name}": (self.plants[plant], name) for plant, name in pairs}

    def window(self, stretch: Stretch) -> Window:
        """Return a stretch of a log with the monitor's derived signals."""
        signals, derived = self._calibrated.signals, []
        for index, one in enumerate(signals.definitions):
            name, expression = (
                signals.names[len(signals.columns) + index],
                parse_expression(one.expression),
            )
            starts = one.warmup, signals.restarts[index], signals.first_rows[index]
            derived.append(
                Derived(name, expression, one.filter.filter() if one.filter else None, *starts)
            )
        return Window(signals.columns, stretch.block, stretch.rows, stretch.lost, derived)

    def equations(self, window: Window) -> list[Equation]:
        """Return those of the detectors, and those of the plants."""
        found: list[Equation] = []
        for detector in self._calibrated.detectors.values():
            found += detector.equations(np.array([window.signals[x] for x in detector.signals()]))
        for plant in self.plants.values():
            own = plant.equations(window.largest).values()
            found += [one for one in own if window.signals.keys() >= set(one.signals)]
        if any(table.form in ACTUATOR_FORMS for table in self._tables.values()):
            return [replace(one, unheld=self._unheld_in(one)) for one in found]
        return found

    def _unheld_in(self, equation: Equation) -> dict[str, dict[str, float]]:
        """A system with matrices of its own is continuous if it has a period; they are not kept."""
        if equation.plant:
            return self._unheld(equation.plant)
        for name, stored in self._calibrated.settings.plants.items():
            if "systems" in stored.kinds and equation.name in self._users[name]:
                return self._unheld(name)
        if any(one.period for one in self._calibrated.residuals if one.name == equation.name):
            return dict.fromkeys(equation.signals, dict.fromkeys(equation.signals, np.inf))
        return {}

    def residuals_of(self, equation: Equation) -> frozenset[str]:
        """Return the residuals that rest on the same model and assumptions as an equation."""
        if equation.plant is None:
            return frozenset([equation.name])
        return self._users[equation.plant]

    def suspects(self, equations: Sequence[Equation]) -> list[Suspect]:
        """Return the faults of the model file, or without any those that are tried by default."""
        calibrated = self._calibrated
        if not calibrated.settings.faults:
            return [*self._of_sensors(equations), *self._of_coefficients(equations)]
        return [
            self._stated(name, self._tables[name], signature, equations)
            if name in self._tables
            else Suspect(name, None, (), signature)
            for name, signature in calibrated.signatures.items()
        ]

    def _stated(
        self, name: str, table: FaultTable, signature: frozenset[str], equations: Sequence[Equation]
    ) -> Suspect:
        unstated = named_residuals(name, table.disturbs, self._calibrated.names)
        own = [one for one in equations if not self.residuals_of(one) & unstated]
        subjects, terms, between = table.signals, {}, False
        if listed := table.coefficient:
            own, subjects = [one for one in own if one.name in listed], (name,)
            terms = changed_terms(name, {one.name: listed[one.name] for one in own}, own)
        elif table.parameter:
            plant, parameter = self._failing[name]
            own, subjects = [one for one in own if one.plant == plant], (f"{plant}.{parameter}",)
            between = self._calibrated.settings.plants[plant].plant.continuous
        else:
            own = self._reading(subjects, own)
            between = table.form in ACTUATOR_FORMS and any(map(self._may_be_continuous, own))
        signature = signature.union(*map(self.residuals_of, own))
        names = frozenset(one.name for one in own)
        return Suspect(name, table.form, subjects, signature, names, terms, table.size, between)

    def _may_be_continuous(self, equation: Equation) -> bool:
        """A formula with lags may stand for a continuous plant; matrices say whether they do."""
        return bool(equation.unheld or (equation.order and not equation.noise))

    def _reading(self, columns: Sequence[str], equations: Sequence[Equation]) -> list[Equation]:
        sources = self._calibrated.signals.sources
        return [one for one in equations if not set(columns).isdisjoint(sources(one.signals))]

    def _of_sensors(self, equations: Sequence[Equation]) -> Iterator[Suspect]:
        """Yield the sensor forms of each column; and as signatures, the faults that have none."""
        calibrated, formed = self._calibrated, set()
        sources = calibrated.signals.sources
        reads = {one.name: sources(one.signals) for one in calibrated.residuals}
        reads |= {one.name: sources(one.signals) for one in equations}
        for column in calibrated.signals.columns:
            if own := [one for one in equations if column in reads[one.name]]:
                readers = frozenset(name for name in calibrated.names if column in reads[name])
                signature = readers.union(*map(self.residuals_of, own))
                names = frozenset(one.name for one in own)
                formed.add(column)
                forms = SENSOR_FORMS[-1:] if self._is_switch(column, own) else SENSOR_FORMS
                yield from (Suspect(column, x, (column,), signature, names) for x in forms)
        for name, signature in calibrated.signatures.items():
            if name not in formed:
                yield Suspect(name, None, (), signature)

    def _is_switch(self, column: str, equations: Sequence[Equation]) -> bool:
        """A column with two values that selects a mode can stick, but has no offset or gain."""
        healthy = self._calibrated.healthy
        values = {x for x in healthy.excerpt.get(column, ()) if x is not None}
        selects = any(column in signal_names(one.when) for one in equations if one.when)
        return bool(selects and values and values <= set(healthy.ranges[column]))

    def _of_coefficients(self, equations: Sequence[Equation]) -> Iterator[Suspect]:
        """Yield a change of each coefficient. The relations of a system share those of one name.

        It moves the plant, so it can also disturb any residual that has no equation.
        """
        found: dict[str, dict[str, tuple[int, ...]]] = {}
        for one in (one for one in equations if one.plant is None):
            owner = one.name.rpartition(".")[0] if one.noise else one.name
            for place, name in enumerate(one.coefficients):
                if one.sides[place] != Number(0.0):
                    found.setdefault(f"{owner}: {name}", {})[one.name] = (place,)
        others = frozenset(self._calibrated.names) - {one.name for one in equations}
        for name, terms in found.items():
            yield Suspect(
                name, "coefficient", (name,), others.union(terms), frozenset(terms), terms
            )


@lru_cache(maxsize=2)
def catalogue_of(calibrated: Calibrated) -> FaultCatalogue:
    """Return a monitor's catalogue. It is kept, as a plant's equations take a second to find."""
    return FaultCatalogue(calibrated)
