"""Splitting one line of a delimited file into fields."""

import csv
import re

from setmem.logs.cells.numerals import PADDING, is_missing, is_number

BLANKS = " "
"""The separator that stands for any run of spaces and tabs."""

ONE_COLUMN = "\x1f"
"""The separator of a file that needs none."""

COMMENT_MARKS = ("#", "%", "//", "```")

_CELL_ERROR = re.compile(r"#(?:#+|[A-Z/0]+[!?]|ERR\w*)")
_DATE_AND_TIME = re.compile(r"(\d[-/.]\d\d?[-/.]\d{1,4}) +(?=\d\d?:\d\d)")


def join_dates(text: str) -> str:
    """Keep a date and its time in one field where spaces separate the fields."""
    return _DATE_AND_TIME.sub(r"\1T", text) if ":" in text else text


def split_fields(line: str, separator: str) -> list[str] | None:
    """Return the fields of a line, without their quotes; None if a quote is left open."""
    if separator == BLANKS:
        line = join_dates(line.replace("\t", " ").strip(PADDING))
        if '"' not in line:
            return line.split()
    if '"' not in line:
        return line.split(separator)
    try:
        fields = next(csv.reader([line + "\n"], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return None
    return None if fields[-1].endswith("\n") else fields


def filled_width(fields: list[str]) -> int:
    """Count the fields up to the last one that is not empty."""
    width = len(fields)
    while width and not fields[width - 1].strip(PADDING):
        width -= 1
    return width


def is_comment(line: str, separator: str) -> bool:
    """Tell a comment from a row, which may begin with a spreadsheet's #N/A, #WERT! or ####."""
    text = line.lstrip(PADDING)
    if not text.startswith(COMMENT_MARKS):
        return False
    first, *others = text.split(separator, 20)
    failed_cell = _CELL_ERROR.fullmatch(first) and separator != BLANKS
    return not (is_missing(first) or (failed_cell and any(map(is_number, others))))
