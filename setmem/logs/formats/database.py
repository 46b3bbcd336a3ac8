"""SQLite databases. They are only read, and nothing is left beside them."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any, BinaryIO

from setmem.errors import LogError
from setmem.logs.formats.archives import only_table
from setmem.logs.frames import fetched_table
from setmem.logs.pieces import PIECE_ROWS, ReadRequest
from setmem.logs.table import SAMPLE_ROWS, Table

_JOURNAL = slice(18, 20)  # the bytes of the header that are 2 with a write-ahead log, or else 1
_FETCHED_CELLS = 2**20


def open_database(file: BinaryIO, request: ReadRequest, stack: ExitStack) -> Table:
    """Open the chosen table or view, or else the only table with the wanted columns."""
    import sqlite3

    if isinstance(path := getattr(file, "name", None), str):
        path = os.path.realpath(path)
        # Even a reader makes the files of a write-ahead log, unless told that nobody writes.
        idle = 2 in file.read(100)[_JOURNAL] and not os.path.exists(f"{path}-wal")
        address = f"{Path(path).as_uri()}?mode=ro&immutable={idle:d}"
        database = stack.enter_context(closing(sqlite3.connect(address, uri=True)))
    else:  # out of an archive or a pipe
        database = stack.enter_context(closing(sqlite3.connect(":memory:")))
        data = bytearray(file.read())
        data[_JOURNAL] = b"\1\1"
        database.deserialize(data)
    database.text_factory = lambda text: text.decode(errors="replace")
    database.execute("PRAGMA trusted_schema = OFF")
    allowed = (sqlite3.SQLITE_SELECT, sqlite3.SQLITE_READ, sqlite3.SQLITE_FUNCTION)
    database.set_authorizer(lambda act, *_: sqlite3.SQLITE_DENY * (act not in allowed))
    kinds = ("table",) if request.options.sheet is None else ("table", "view")
    listed = database.execute("SELECT name, type FROM sqlite_master").fetchall()
    names = [name for name, kind in listed if kind in kinds and not name.startswith("sqlite_")]
    if not names:
        raise LogError(f"{request.name}: the database has no tables; --sheet names a view")
    return only_table(names, "table", lambda one, own: _table(database, one, own.name), request)


def _identifier(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def _table(database: Any, table: str, name: str) -> Table:
    source = f"FROM {_identifier(table)} NOT INDEXED"  # an index would give the rows in its order
    first = database.execute(f"SELECT * {source} LIMIT {SAMPLE_ROWS}")
    names, head = [column[0] for column in first.description], first.fetchall()

    def fetch(positions: list[int]) -> Iterator[list[Any]]:
        listed = ", ".join(_identifier(names[position]) for position in positions)
        cursor = database.execute(f"SELECT {listed} {source}")
        while rows := cursor.fetchmany(min(PIECE_ROWS, _FETCHED_CELLS // len(positions))):
            yield list(zip(*rows, strict=True))

    return fetched_table(name, names, fetch, lambda position: [row[position] for row in head])
