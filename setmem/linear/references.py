"""The table `[plants]` of a model file, and the key `plant` by which a detector takes one."""

import inspect
from collections.abc import Mapping
from typing import Any

from setmem.errors import ModelError
from setmem.linear.plant import LinearPlant
from setmem.records.validation import choices

_KEYS = inspect.signature(LinearPlant).parameters


def read_plants(tables: object) -> dict[str, LinearPlant]:
    """Read the plants of a model file, by name."""
    if not isinstance(tables, Mapping):
        raise ModelError(f"plants: expected tables like [plants.NAME], got {tables!r:.60}")
    return {name: _plant(f"plants.{name}", table) for name, table in tables.items()}


def with_plants(key: str, tables: Any, plants: dict[str, LinearPlant]) -> Any:
    """Return a kind's named `tables` with each plant in the place of its name.

    A plant that stands there already is added to `plants`.
    """
    if not isinstance(tables, Mapping):
        return tables
    found = dict(tables)
    for name, table in tables.items():
        if not (isinstance(table, Mapping) and "plant" in table):
            continue
        place, plant = f"{key}.{name}.plant", table["plant"]
        if not isinstance(plant, str):
            plants[place], plant = _plant(place, plant), place
        if plant not in plants:
            known = choices(plant, plants) if plants else "there is no [plants.NAME] table"
            raise ModelError(f"{place}: unknown plant {plant!r}: {known}")
        for own in sorted(set(table) & _KEYS.keys()):
            raise ModelError(f"{key}.{name}.{own}: belongs in the table of the plant")
        found[name] = {**table, "plant": plants[plant]}
    return found


def _plant(place: str, table: object) -> LinearPlant:
    if isinstance(table, LinearPlant):
        return table
    if not isinstance(table, Mapping):
        raise ModelError(
            f"{place}: expected a table or a setmem.LinearPlant, got {type(table).__name__}"
        )
    for key in table:
        if key not in _KEYS:
            raise ModelError(f"{place}: unknown key {key!r}: {choices(str(key), _KEYS)}")
    for key, argument in _KEYS.items():
        if argument.default is argument.empty and key not in table:
            raise ModelError(f"{place}.{key}: is missing")
    try:
        return LinearPlant(**table)
    except ModelError as error:
        raise ModelError(f"{place}: {error}") from None
