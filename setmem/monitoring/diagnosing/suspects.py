"""The faults that a monitor tries, and the equations that it tries them on."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np

from parity import Number, ParityError, parse_expression
from setmem.diagnosis.equations import Equation
from setmem.diagnosis.forms import SENSOR_FORMS, FaultTable, Suspect
from setmem.diagnosis.plants import PlantEquations
from setmem.diagnosis.window import Derived, Window
from setmem.errors import ModelError
from setmem.monitoring.calibrated import Calibrated
from setmem.monitoring.diagnosing.recording import Stretch
from setmem.monitoring.model.faults import changed_terms, find_parameter, named_residuals
from zonotopes.errors import LimitError

_MOST_STATES = 6  # of a plant whose state is eliminated unasked


class Lineup:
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

    @cached_property
    def plants(self) -> dict[str, PlantEquations]:
        """The plants that have equations which no ``[systems]`` table gives."""
        found, faults = {}, self._calibrated.settings.faults
        for name, stored in self._calibrated.settings.plants.items():
            own = [
                (parameter, self._tables[fault].size)
                for fault, (plant, parameter) in self._failing.items()
                if plant == name
            ]
            wanted = bool(self._tables) or (not faults and len(stored.plant.A) <= _MOST_STATES)
            if own or (wanted and not any(user.startswith("systems.") for user in stored.users)):
                with suppress(ParityError, ModelError, LimitError):  # its faults stay signatures
                    found[name] = PlantEquations(name, stored.plant, own)
        return found

    @property
    def parameters(self) -> dict[str, tuple[PlantEquations, str]]:
        """By the subject of each fault of a parameter: its plant, and its name there."""
        pairs = (pair for pair in self._failing.values() if pair[0] in self.plants)
        return {f"{plant}.{name}": (self.plants[plant], name) for plant, name in pairs}

    def window(self, stretch: Stretch) -> Window:
        """Return a stretch of a log with the monitor's derived signals."""
        signals = self._calibrated.signals
        derived = [
            Derived(name, parse_expression(one.expression), one.filter and one.filter.filter(), one.warmup, *rest)
            for name, one, *rest in zip(
                signals.names[len(signals.columns) :], signals.definitions, signals.restarts,
                signals.first_rows, strict=True,
            )
        ]  # fmt: skip
        return Window(signals.columns, stretch.block, stretch.rows, stretch.lost, derived)

    def equations(self, window: Window) -> list[tuple[Equation, frozenset[str]]]:
        """Return each equation, with the residuals whose assumptions it shares."""
        found = []
        for detector in self._calibrated.detectors.values():
            block = np.array([window.signals[name] for name in detector.signals()])
            found += [(one, frozenset([one.name])) for one in detector.equations(block)]
        for name, plant in self.plants.items():
            tables = [
                user.partition(".")[2] for user in self._calibrated.settings.plants[name].users
            ]
            residuals = frozenset(
                one for one in self._calibrated.names for table in tables
                if one == table or one.startswith(f"{table}.")
            )  # fmt: skip
            own = plant.equations(window.largest).values()
            found += [(one, residuals) for one in own if window.signals.keys() >= {*one.signals}]
        return found

    def suspects(self, equations: Sequence[tuple[Equation, frozenset[str]]]) -> list[Suspect]:
        """Return the faults of the model file, or without any those that are tried by default."""
        calibrated = self._calibrated
        reads = {one.name: set(calibrated.signals.sources(one.signals)) for one, _ in equations}
        if not calibrated.settings.faults:
            return [*self._by_default(reads), *_coefficients([one for one, _ in equations])]
        found = []
        for name, signature in calibrated.signatures.items():
            if (table := self._tables.get(name)) is None:
                found.append(Suspect(name, None, (), signature))
                continue
            unstated = named_residuals(name, table.disturbs, calibrated.names)
            own = [one for one, residuals in equations if not residuals & unstated]
            subjects, terms = table.signals, {}
            stated = {one.name for one in own if not reads[one.name].isdisjoint(subjects)}
            if table.coefficient:
                listed = {
                    one.name: table.coefficient[one.name]
                    for one in own
                    if one.name in table.coefficient
                }
                terms = changed_terms(name, listed, own)
                subjects, stated = (name,), set(terms)
            elif table.parameter:
                subjects, prefix = (
                    (".".join(self._failing[name]),),
                    f"plants.{self._failing[name][0]}.",
                )
                stated = {one.name for one in own if one.name.startswith(prefix)}
            found.append(
                Suspect(name, table.form, subjects, signature, frozenset(stated), terms, table.size)
            )
        return found

    def _by_default(self, reads: Mapping[str, set[str]]) -> Iterator[Suspect]:
        """Yield each sensor form of each column, and the faults that detectors were designed for."""
        calibrated = self._calibrated
        columns = calibrated.signals.columns
        readers: dict[str, set[str]] = {column: set() for column in columns}
        for residual in calibrated.residuals:
            for column in calibrated.signals.sources(residual.signals):
                readers[column].add(residual.name)
        for column in columns:
            stated = frozenset(name for name, own in reads.items() if column in own)
            signature = calibrated.signatures.get(column, frozenset(readers[column]))
            if stated:
                yield from (
                    Suspect(column, form, (column,), signature, stated) for form in SENSOR_FORMS
                )
            elif column in calibrated.signatures:
                yield Suspect(column, None, (), signature)
        for name, signature in calibrated.signatures.items():
            if name not in columns:
                yield Suspect(name, None, (), signature)


def _coefficients(equations: Sequence[Equation]) -> Iterator[Suspect]:
    """Yield a change of each coefficient. The relations of a system share those of one name."""
    found: dict[str, dict[str, tuple[int, ...]]] = {}
    for one in (one for one in equations if not one.name.startswith("plants.")):
        owner = one.name.rpartition(".")[0] if one.noise else one.name
        for place, name in enumerate(one.coefficients):
            if one.sides[place] != Number(0.0):
                found.setdefault(f"{owner}: {name}", {})[one.name] = (place,)
    for name, terms in found.items():
        yield Suspect(name, "coefficient", (name,), frozenset(terms), frozenset(terms), terms)
