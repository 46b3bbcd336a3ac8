"""The model file: the tables that all kinds of detector share, and one design per kind."""

import os
import tomllib
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import Field, StrictInt

from setmem.detector import Design
from setmem.errors import LogError, ModelError
from setmem.files import FilePath, read_bytes
from setmem.isolation import Method
from setmem.logs.decoding import decode_text
from setmem.monitoring.kinds import KINDS
from setmem.monitoring.signals import Definition, Signals
from setmem.monitoring.validation import blaming, choices, validate
from setmem.schema import Record

MAX_BYTES = 2**24

Name = Annotated[str, Field(min_length=1)]


class Isolation(Record):
    """The table ``[isolation]``. `gap` is the longest quiet stretch inside an episode, in rows."""

    method: Method = "cover"
    gap: Annotated[StrictInt, Field(ge=0, le=10**9)] | None = None


class Settings(Record):
    """The part of a model file that belongs to no one kind."""

    time: Name | None = None
    signals: dict[Name, Definition] = Field(default_factory=dict)
    faults: dict[Name, tuple[str, ...]] = Field(default_factory=dict)
    isolation: Isolation = Field(default_factory=Isolation)


@dataclass(frozen=True)
class Model:
    """A valid model file. `source` names it in messages."""

    source: str
    settings: Settings
    designs: Mapping[str, Design]
    signals: Signals


def read_model(model: FilePath | Mapping[str, Any]) -> Model:
    """Read and validate a model file, or its tables given as a dictionary."""
    if isinstance(model, Mapping):
        return _from_tables(model, "model")
    if not isinstance(model, str | os.PathLike):
        raise ModelError(f"model: expected a path or a dictionary, got {type(model).__name__}")
    return _from_tables(_read_tables(model), str(model))


def _read_tables(path: FilePath) -> dict[str, Any]:
    try:
        text = decode_text(read_bytes(path, MAX_BYTES, ModelError), str(path))
    except LogError as cause:
        raise ModelError(str(cause)) from None
    # Text pasted from a web page or typed on macOS looks the same but would not match.
    text = unicodedata.normalize("NFC", text).replace("\u00a0", " ")
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as cause:
        curly = any(quote in text for quote in "\u201c\u201d\u2018\u2019")
        hint = '; it has typographic quotes, where TOML needs plain ones (")' if curly else ""
        raise ModelError(f"{path}: expected a model file in TOML: {cause}{hint}") from None


def _from_tables(tables: Mapping[str, Any], source: str) -> Model:
    owned = [table for kind in KINDS.values() for table in kind.tables]
    known = [*Settings.model_fields, *owned]
    for key in tables:
        if key not in known:
            raise ModelError(f"{source}: unknown key {key!r}: {choices(str(key), known)}")
    shared = {key: value for key, value in tables.items() if key not in owned}
    settings = validate(Settings, shared, source, ModelError)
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
        return Model(source, settings, designs, Signals(settings.signals, wanted))
