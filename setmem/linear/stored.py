"""The plants of a model file, as the monitor file stores them."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any, Self

from pydantic import model_validator

from setmem.errors import ModelError
from setmem.linear.plant import LinearPlant
from setmem.records.schema import Record

_MATRICES = ("A", "B", "C", "D", "disturbance", "unknown_inputs")
_PLAIN = ("inputs", "outputs", "continuous", "period", "parameters", "noise", "delays")


class StoredPlant(Record):
    """The arguments of a `LinearPlant`, and the tables that take it, such as ``systems.parity``."""

    table: dict[str, Any]
    users: tuple[str, ...]

    @cached_property
    def plant(self) -> LinearPlant:
        """The plant itself."""
        return LinearPlant(**self.table)

    @property
    def kinds(self) -> set[str]:
        """The kinds of its `users`, such as ``systems``."""
        return {user.partition(".")[0] for user in self.users}

    def residuals(self, names: Iterable[str]) -> frozenset[str]:
        """Return those of a monitor's residuals that belong to its `users`."""
        tables = tuple(f"{user.partition('.')[2]}." for user in self.users)
        return frozenset(name for name in names if f"{name}.".startswith(tables))

    @model_validator(mode="after")
    def _is_a_plant(self) -> Self:
        try:
            _ = self.plant
        except (ModelError, TypeError) as cause:
            raise ValueError(f"expected a plant: {cause}") from None
        return self


def stored_plants(
    plants: Mapping[str, LinearPlant], tables: Mapping[str, Any]
) -> dict[str, StoredPlant]:
    """Return those `plants` that the `tables` of the kinds take, if their entries are constant."""
    takers = {
        f"{kind}.{name}": table
        for kind, named in tables.items()
        for name, table in (named.items() if isinstance(named, Mapping) else ())
        if isinstance(table, Mapping) and "plant" in table
    }
    found = {}
    for name, plant in plants.items():
        users = [user for user, table in takers.items() if table["plant"] is plant]
        if users and not plant.scheduling and not any(takers[user].get("rate") for user in users):
            found[name] = StoredPlant(table=_arguments(plant), users=tuple(users))
    return found


def _arguments(plant: LinearPlant) -> dict[str, Any]:
    matrices = {key: getattr(plant, key) for key in _MATRICES}
    texts = {key: [list(map(str, row)) for row in m] for key, m in matrices.items() if m[0]}
    return texts | {key: getattr(plant, key) for key in _PLAIN}
