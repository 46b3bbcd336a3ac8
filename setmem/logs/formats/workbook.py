"""Spreadsheets. A sheet is read as the text that it would be saved as, one line for each row."""

import io
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from setmem.errors import LogError
from setmem.logs.cells.numerals import ambiguity, evident_decimal, is_ambiguous
from setmem.logs.dialects.layout import MAX_PREAMBLE
from setmem.logs.formats.archives import only_table
from setmem.logs.names import fold
from setmem.logs.pieces import ReadRequest, library_errors
from setmem.logs.table import Table
from setmem.logs.text import open_text

if TYPE_CHECKING:
    import polars as pl

_TYPED = r"^\s*[+-]?[\d.]*\d(?:,\d[\d.,]*|\.\d*0)\s*$"
"""A number with a comma or a trailing zero, which only a cell of text can hold."""

_DATE, _NO_DAY, _FIRST_YEARS = r"^\d{4}-\d\d-\d\d ", r"^(?:1899-12-3[01]|1904-01-01) ", "1905"
"""A time of day or a duration comes as a date at the start of the spreadsheet's calendar."""


def open_workbook(data: bytes, request: ReadRequest) -> Table:
    """Open the chosen sheet, or else the only one with the wanted columns."""
    import fastexcel

    with library_errors(request.name, "read it as a workbook"):
        book = fastexcel.read_excel(data)
    if not book.sheet_names:
        raise LogError(f"{request.name}: the workbook has no sheets")
    options = replace(request.options, encoding=None, separator="\t")

    def opened(sheet: str, inner: ReadRequest) -> Table:
        text, decimal = _sheet_text(book, sheet, inner)
        return replace(open_text(io.BytesIO(text), inner), decimal=decimal)

    return only_table(book.sheet_names, "sheet", opened, replace(request, options=options))


def _sheet_text(book: Any, sheet: str, request: ReadRequest) -> tuple[bytes, str]:
    """Return a sheet as tab-separated text, and the decimal mark of that text."""
    import polars as pl

    def load(kind: str) -> pl.DataFrame:
        return book.load_sheet(sheet, header_row=None, skip_rows=0, dtypes=kind).to_polars()

    texts = load("string")
    if texts.is_empty():
        return b"", "."
    decimal = request.options.decimal or _typed_decimal(texts.get_columns(), request)
    columns = []
    for text, number in zip(texts, load("float"), strict=True):
        # As text, fastexcel rounds a number to nine decimals.
        rounded = text.cast(pl.Float64, strict=False)
        exact = number.cast(pl.String).zip_with((rounded != number).fill_null(False), text)
        if decimal == "," and not text.str.contains(_TYPED).any():
            exact = exact.str.replace(".", ",", literal=True).zip_with(rounded.is_not_null(), exact)
        exact = exact.str.replace(_NO_DAY, "")
        dated = exact.str.contains(_DATE).fill_null(False)
        if dated.any() and (exact.filter(dated) < _FIRST_YEARS).all():
            days = load("duration")[text.name].dt.total_days().cast(pl.String)
            exact = (days + " days " + exact.str.replace(_DATE, "")).zip_with(dated, exact)
        columns.append(exact.str.replace_all(r"[\r\n\t]", " "))
    return pl.DataFrame(columns).write_csv(separator="\t", include_header=False).encode(), decimal


def _typed_decimal(columns: list["pl.Series"], request: ReadRequest) -> str:
    """Find the decimal mark of the numbers that the wanted columns hold as text."""
    keys = set(map(fold, request.wanted))
    doubtful, marks = None, set()
    for column in columns:
        cells = column.drop_nulls().head(MAX_PREAMBLE)
        if not cells.str.contains(_TYPED).any() or keys.isdisjoint(map(fold, cells)):
            continue
        if mark := evident_decimal(cells):
            marks.add(mark)
        else:
            doubtful = doubtful or next(filter(is_ambiguous, cells), None)
    if doubtful and not marks:
        raise LogError(f"{request.name}: the text {ambiguity(doubtful)}")
    return "," if marks == {","} else "."
