"""Spreadsheets. A sheet is read as the text that it would be saved as, one line for each row."""

import io
from dataclasses import replace
from typing import Any

from setmem.errors import LogError
from setmem.logs.head import Head
from setmem.logs.names import fold, listing
from setmem.logs.pieces import Request, library_errors, quoted
from setmem.logs.text import open_text


def open_workbook(data: bytes, request: Request) -> tuple[Head, Request]:
    """Open the chosen sheet, or else the only one with the wanted columns."""
    import fastexcel

    with library_errors(request.name, "read it as a workbook"):
        book = fastexcel.read_excel(data)
        sheets = _chosen(book.sheet_names, request)
    options = replace(request.options, encoding=None, separator="\t")
    opened, errors = {}, []
    for sheet in sheets:
        inner = replace(request, name=f"{request.name}, sheet {quoted(sheet)}", options=options)
        try:
            with library_errors(inner.name, "read it"):
                text = _sheet_text(book, sheet)
            opened[sheet] = open_text(io.BytesIO(text), inner), inner
        except LogError as error:
            errors.append(str(error))
    if len(opened) == 1:
        return opened.popitem()[1]
    if opened:
        raise LogError(
            f"{request.name}: the sheets {listing(list(opened))} could each be the log; "
            "choose one with --sheet"
        )
    closest = max(errors, key=lambda error: ("nearest" in error, "no column" in error))
    advice = f"; --sheet chooses among {listing(sheets)}" if len(sheets) > 1 else ""
    raise LogError(closest + advice)


def _chosen(sheets: list[str], request: Request) -> list[str]:
    if not sheets:
        raise LogError(f"{request.name}: the workbook has no sheets")
    if request.options.sheet is None:
        return sheets
    choice = str(request.options.sheet)
    found = [sheet for sheet in sheets if fold(sheet) == fold(choice)]
    found += [sheet for number, sheet in enumerate(sheets, 1) if str(number) == choice]
    if not found:
        raise LogError(
            f"{request.name}: --sheet: expected one of {listing(sheets)}, got {quoted(choice)}"
        )
    return [choice] if choice in sheets else found[:1]


def _sheet_text(book: Any, sheet: str) -> bytes:
    import polars as pl

    def load(kind: str) -> pl.DataFrame:
        return book.load_sheet(sheet, header_row=None, skip_rows=0, dtypes=kind).to_polars()

    texts = load("string")
    if texts.is_empty():
        return b""
    columns = []
    for text, number in zip(texts, load("float"), strict=True):
        # As text, fastexcel rounds a number to nine decimals.
        rounded = text.cast(pl.Float64, strict=False)
        exact = number.cast(pl.String).zip_with((rounded != number).fill_null(False), text)
        columns.append(exact.str.replace_all(r"[\r\n\t]", " "))
    table = pl.DataFrame(columns)
    return table.write_csv(separator="\t", include_header=False).encode()
