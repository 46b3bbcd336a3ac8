"""The model file: the tables that all kinds of detector share, and one design per kind."""

import os
import re
import tomllib
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, StrictInt

from setmem.detectors.interface import Design
from setmem.detectors.kinds import KINDS
from setmem.display.tables import some
from setmem.errors import LogError, ModelError
from setmem.isolation import Method
from setmem.linear.plant import delayed_signals
from setmem.linear.references import read_plants, with_plants
from setmem.linear.stored import StoredPlant, stored_plants
from setmem.logs.cells.parts import named_parts
from setmem.logs.names import fold
from setmem.logs.options import KEPT, ReadOptions, as_table
from setmem.logs.pieces import time_names
from setmem.monitoring.model.faults import DeclaredFault
from setmem.monitoring.model.history import HistorySection
from setmem.monitoring.model.signals import Definition, Signals, long_restarts
from setmem.records.decoding import readings
from setmem.records.fields import Name
from setmem.records.files import FilePath, read_bytes
from setmem.records.schema import GrownRecord, Record
from setmem.records.validation import blaming, choices, validate

MAX_BYTES = 2**24


def _time(given: Any) -> str | tuple[str, ...] | None:
    names = tuple(given) if isinstance(given, list | tuple) else (given,)
    texts = names and all(isinstance(n, str) and n for n in names)
    if given is None or (texts and len(names) - len(named_parts(names)) <= 2):
        return names[0] if len(names) == 1 else names
    raise ValueError(f"expected a valid string, got {given!r:.60}; or a date and a time as a list")


def _log(table: dict[str, Any]) -> dict[str, Any]:
    for key in table:
        if key not in KEPT:
            raise ValueError(f"unknown key {key!r}: {choices(key, KEPT)}")
    try:
        return as_table(ReadOptions(**table))
    except LogError as error:
        flag, _, cause = str(error).partition(":")
        raise ValueError(f"{flag.lstrip('-').replace('-', '_')}:{cause}") from None


class Isolation(Record):
    """The table ``[isolation]``. `gap` is the longest quiet stretch inside an episode, in rows."""

    method: Method = "cover"
    gap: Annotated[StrictInt, Field(ge=0, le=10**9)] | None = None


class Settings(GrownRecord):
    """The part of a model file that belongs to no one kind.

    `log` holds the options for reading logs. A monitor from before it was kept has None. In
    the columns `dropouts`, a 0 is a gap. `inputs` drive the plant.
    """

    added = ("dropouts", "inputs")

    time: Annotated[str | tuple[str, ...] | None, BeforeValidator(_time)] = None
    log: Annotated[dict[str, Any], AfterValidator(_log)] | None = None
    signals: dict[Name, Definition] = Field(default_factory=dict)
    faults: dict[Name, DeclaredFault] = Field(default_factory=dict)
    isolation: Isolation = Field(default_factory=Isolation)
    plants: dict[Name, StoredPlant] = Field(default_factory=dict)
    dropouts: tuple[Name, ...] = ()
    inputs: tuple[Name, ...] = ()


class _History(Record):
    history: HistorySection


def dropout_places(settings: Settings, columns: Sequence[str]) -> list[int]:
    """Return where among `columns` are those in which a 0 is a gap."""
    return [place for place, column in enumerate(columns) if column in settings.dropouts]


@dataclass(frozen=True)
class ModelFile:
    """A valid model file. `source` names it in messages; `restarts` is as in `Signals`.

    `keeps_codes` is true if it says outright that no wild value is to be set aside.
    """

    source: str
    settings: Settings
    designs: Mapping[str, Design]
    signals: Signals
    restarts: dict[str, int]
    warnings: tuple[str, ...] = ()
    keeps_codes: bool = False
    history: HistorySection = field(default_factory=HistorySection)

    def read_with(self, options: ReadOptions) -> "ModelFile":
        """Return the model with these options as its table ``[log]``."""
        return replace(self, settings=self.settings.model_copy(update={"log": as_table(options)}))


def read_model(
    model: FilePath | Mapping[str, Any], columns: Callable[[], Sequence[str]] = tuple
) -> ModelFile:
    """Read and validate a model file, or its tables given as a dictionary.

    `columns` gives the names in a log, which settle the code page of a file that is not UTF-8.
    """
    if isinstance(model, Mapping):
        return _from_tables(model, "model")
    if not isinstance(model, str | os.PathLike):
        raise ModelError(f"model: expected a path or a dictionary, got {type(model).__name__}")
    try:
        texts = readings(read_bytes(model, MAX_BYTES, ModelError), str(model))
    except LogError as cause:
        raise ModelError(str(cause)) from None
    if len(texts) == 1:
        return _from_tables(_tables(texts[0], model), str(model))
    return _by_code_page(texts, model, columns)


def _by_code_page(
    texts: Sequence[str], path: FilePath, columns: Callable[[], Sequence[str]]
) -> ModelFile:
    """Take the reading that has the log's names; else the likeliest, and warn if it matters."""
    tables, models, errors = [], [], []
    for text in texts:
        try:
            if (own := _tables(text, path)) not in tables:
                models.append(_from_tables(own, str(path)))
                tables.append(own)
        except ModelError as error:
            errors.append(error)
    if not models:
        raise ModelError(f"{errors[0]}. The file is not UTF-8: save it so if a name looks wrong")
    if len(models) == 1:
        return models[0]

    def foreign(model: ModelFile) -> set[str]:
        names = (*model.signals.columns, *time_names(model.settings.time))
        return {fold(name) for name in names if not name.isascii()}

    known = set(map(fold, columns())) if any(map(foreign, models)) else set()
    matching = [model for model in models if foreign(model) and foreign(model) <= known]
    if len(matching) == 1:
        return matching[0]
    chosen = (matching or models)[0]
    words = re.findall(r"\w*[^\x00-\x7f]\w*", str(tables[models.index(chosen)]))
    warning = (
        f"{path} is not UTF-8, so its code page is a guess, which gives "
        f"{some(list(dict.fromkeys(words)))}. If that is wrong, save it as UTF-8"
    )
    return replace(chosen, warnings=(warning,))


def _tables(text: str, path: FilePath) -> dict[str, Any]:
    # Text pasted from a web page or typed on macOS looks the same but would not match.
    text = unicodedata.normalize("NFC", text).replace("\u00a0", " ")
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as cause:
        curly = any(quote in text for quote in "\u201c\u201d\u2018\u2019")
        hint = '; it has typographic quotes, where TOML needs plain ones (")' if curly else ""
        raise ModelError(f"{path}: expected a model file in TOML: {cause}{hint}") from None


def _from_tables(tables: Mapping[str, Any], source: str) -> ModelFile:
    owned = [table for kind in KINDS.values() for table in kind.tables]
    known = [*Settings.model_fields, *owned, "history"]
    for key in tables:
        if key not in known:
            raise ModelError(f"{source}: unknown key {key!r}: {choices(str(key), known)}")
    shared = {key: value for key, value in tables.items() if key in Settings.model_fields}
    settings = validate(Settings, shared | {"plants": {}}, source, ModelError)
    history = validate(_History, {"history": tables.get("history", {})}, source, ModelError).history
    with blaming(source, ModelError):
        plants = read_plants(tables.get("plants", {}))
        tables = {key: with_plants(key, tables[key], plants) for key in owned if key in tables}
    delayed = {
        name: Definition(expression=text)
        for plant in plants.values()
        for name, text in delayed_signals(plant).items()
    }
    found = {"signals": settings.signals | delayed, "plants": stored_plants(plants, tables)}
    settings = settings.model_copy(update=found)
    designs = {}
    for name, kind in KINDS.items():
        own = {table: tables[table] for table in kind.tables if table in tables}
        if any(content != {} for content in own.values()):
            designs[name] = validate(kind.design_class(), own, source, ModelError)
    if not designs:
        sections = " or ".join(f"[{table}.NAME]" for table in owned if table != "bounds")
        raise ModelError(f"{source}: nothing to monitor: expected at least one {sections}")
    with blaming(source, ModelError):
        wanted = [name for design in designs.values() for name in design.signals()]
        proved = [name for design in designs.values() for name in design.proved_signals()]
        restarts = long_restarts(settings.signals, proved)
        signals = Signals(settings.signals, wanted, restarts)
    keeps_codes = (tables.get("bounds") or {}).get("set_aside") is False
    return ModelFile(source, settings, designs, signals, restarts, (), keeps_codes, history)
