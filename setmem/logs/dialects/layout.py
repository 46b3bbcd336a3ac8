"""Finding the table in the first lines of a file: its separator, header and first row."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from setmem.logs.cells.numerals import PADDING, is_missing, is_word
from setmem.logs.cells.times import spelled_kind
from setmem.logs.dialects.fields import BLANKS, ONE_COLUMN, filled_width, is_comment, split_fields
from setmem.logs.names import fold, unescaped
from setmem.logs.options import ReadOptions

MAX_PREAMBLE = 500
"""The lines that are searched for the header."""

_SEPARATORS = ("\t", ";", ",", "|")
_MAX_UNIT_ROWS = 3
_MAX_TEXT_ROWS = 20
_JUDGED_FIELDS = 200
_DECLARATION = re.compile(r'"?sep=(.)"?[,;\t]*', re.IGNORECASE)
_DAMAGED_NUMBER = re.compile(r"(?!1/|10\^)[+-]?\d")
_END_OF_HEADER = re.compile(r"\W*(?:end[ _]of[ _]header|\[data\])\W*", re.IGNORECASE)
_COMMENT_MARK = re.compile(r"^\s*(?:#+|%+|//) *")


@dataclass(frozen=True)
class Layout:
    """Where a table stands. `header` and `start`, its first row, index the lines from 0."""

    separator: str
    names: list[str]
    header: int
    start: int


def named_layout(
    lines: Sequence[str], wanted: Sequence[str], options: ReadOptions, final: bool
) -> Layout | None:
    """Find the last line with all the wanted names that comes before a row of values.

    Unless the lines are `final`, None may also mean that the first row has yet to arrive.
    """
    keys = {fold(name) for name in wanted}
    separators = _separators(lines, options)
    best: Layout | None = None
    used: list[int] = []
    text_rows = 0
    for index in range((options.header_line or 1) - 1, len(lines)):
        line = lines[index]
        if options.header_line in (None, index + 1):
            found = _header_with(keys, line, separators)
            if found and _is_reading(found, lines[:index], wanted) and not options.header_line:
                found = None
            if found and not (best and _is_data(found[1])):  # a name may be a number
                best, text_rows = Layout(*found, index, index + 1), 0
                used = [i for i, name in enumerate(best.names) if fold(name) in keys]
                continue
        if best is None or not _is_row(line, best.separator):
            continue
        fields = _cells(line, best.separator)
        fits = best.separator != BLANKS or len(fields) == len(names_for(best.names, fields))
        valued = any(_is_value(fields[i], options) for i in used if i < len(fields))
        text_rows += 1
        if fits and best.separator == BLANKS:
            best = replace(best, names=names_for(best.names, fields))
        if (fits and (valued or _is_data(fields))) or text_rows > _MAX_TEXT_ROWS:
            return _below_units(best, lines, used, options)
    return _below_units(best, lines, used, options) if best and final else None


def evident_layout(lines: Sequence[str], options: ReadOptions, final: bool) -> Layout | None:
    """Find the table by its shape alone: a line of names above a row of values as wide.

    If the lines are `final`, the table is the one that the last lines belong to.
    """
    declared = _separators(lines, options)
    if options.header_line is None and (marked := _below_end_of_header(lines, declared)):
        return marked
    layouts = []
    for separator in _every(declared):
        tables = list(_tables(lines, separator, options.header_line))
        if tables:
            layouts.append(max(tables, key=lambda table: table[0]))
    if layouts:
        return max(layouts, key=lambda table: table[0])[1]
    if not final:
        return None
    for index in range((options.header_line or 1) - 1, len(lines)):
        separator = max(declared, key=lines[index].count)
        names = _cells(lines[index], separator)
        if options.header_line or (any(names) and not is_comment(lines[index], separator)):
            words = _cells(lines[index], BLANKS) if len(names) == 1 else names
            headed = options.header_line or not _is_data(words)
            return Layout(separator, names, index, index + 1) if headed else None
    return None


def given_layout(lines: Sequence[str], names: Sequence[str], options: ReadOptions) -> Layout | None:
    """Find the first row of values that is as wide as the `names` given for it."""
    separators = _every(_separators(lines, options))
    for index in range((options.data_line or 1) - 1, len(lines)):
        for separator in separators if _is_row(lines[index], BLANKS) else ():
            fields = _cells(lines[index], separator)
            values = all(is_missing(one) or _is_value(one, options) for one in fields)
            # Spaces also split a title, so there it takes more to be a row.
            values |= _is_data(fields) if separator == BLANKS else any(map(spelled_kind, fields))
            own = names_for(list(names), fields) if separator == BLANKS else list(names)
            fits = 0 < filled_width(fields) <= len(own) <= len(fields)
            if fits and (values or options.data_line):
                return Layout(separator, own, index, index)
        if options.data_line and _is_row(lines[index], BLANKS):
            break
    return None


def layout_above(lines: Sequence[str], start: int, options: ReadOptions) -> Layout | None:
    """Find the header of a given first row: the first line that has the most names for it."""
    row = next((line for line in lines[start:] if line.strip(PADDING)), "")
    separators = _every(_separators(lines, options))
    separator = max(separators, key=lambda one: sum(map(bool, map(spelled_kind, _cells(row, one)))))
    best, most = None, 0
    for index in [options.header_line - 1] if options.header_line else range(start):
        for names in _readings(lines[index], separator):
            count = len({name for name in names if name and not spelled_kind(name)})
            if count > most and len(names) >= filled_width(_cells(row, separator)):
                best, most = Layout(separator, names, index, start), count
    return best


def names_for(names: list[str], row: list[str]) -> list[str]:
    """Among spaces a date and its time are one field, so two names above them are one too."""
    at = next((i for i, cell in enumerate(row) if "T" in cell and spelled_kind(cell) == "date"), -1)
    if at < 0 or len(names) != len(row) + 1:
        return names
    return [*names[:at], " ".join(names[at : at + 2]), *names[at + 2 :]]


def rows_of(lines: Sequence[str], separator: str) -> dict[int, list[str]]:
    """Return the cells of the lines that are neither empty nor comments, by their index."""
    return {i: _cells(line, separator) for i, line in enumerate(lines) if _is_row(line, separator)}


def _below_end_of_header(lines: Sequence[str], separators: tuple[str, ...]) -> Layout | None:
    """Settings may look like a table, but some loggers mark where they end."""
    for index, line in enumerate(lines[:-2], 1):
        if _END_OF_HEADER.fullmatch(line):
            separator = max(separators, key=lines[index].count)
            names, row = (_cells(line, separator) for line in lines[index : index + 2])
            if len(names) > 1 and not any(map(spelled_kind, names)) and _is_data(row):
                return Layout(separator, names, index, index + 1)
    return None


def _every(separators: tuple[str, ...]) -> tuple[str, ...]:
    return separators if len(separators) == 1 else (*separators, BLANKS, ONE_COLUMN)


def _tables(
    lines: Sequence[str], separator: str, header_line: int | None
) -> Iterator[tuple[int, Layout]]:
    """Yield each run of rows that has a header, with its number of rows."""
    above: list[int] = []
    layout, count = None, 0
    for index in range((header_line or 1) - 1, len(lines)):
        fields = _cells(lines[index], separator)
        if not any(fields):
            continue
        if is_comment(lines[index], separator) or not _has_values(fields):
            above.append(index)
            continue
        remarks = all(is_comment(lines[line], separator) for line in above)
        if above and not (remarks and layout and len(fields) == len(layout.names)):
            if header_line:
                above = [header_line - 1]
            found = _header_above(lines, above, separator, fields, index)
            if found and (layout is None or found.names != layout.names):
                if layout:
                    yield count, layout
                layout, count = found, 0
        above = []
        count += layout is not None and filled_width(fields) <= len(layout.names)
    if layout:
        yield count, layout


def _header_above(
    lines: Sequence[str], above: list[int], separator: str, row: list[str], start: int
) -> Layout | None:
    """Of the lines of text above a row, pick the first that names most of its fields."""
    if len(row) < 2 and separator != ONE_COLUMN:
        return None
    best, most = None, (0, False)
    for index in above[-1 - _MAX_UNIT_ROWS :]:
        for names in _readings(lines[index], separator):
            names = names_for(names, row) if separator == BLANKS else names
            if filled_width(row) <= len(names) and filled_width(names) <= len(row):
                score = len(set(names) - {""}), not is_comment(lines[index], separator)
                if score > most:
                    best, most = Layout(separator, names, index, start), score
    return best


def _separators(lines: Sequence[str], options: ReadOptions) -> tuple[str, ...]:
    if options.separator:
        return (options.separator,)
    declared = _DECLARATION.fullmatch(lines[0]) if lines else None
    return (declared[1],) if declared and declared[1] in " \t,;|:^~" else _SEPARATORS


def _header_with(
    keys: set[str], line: str, separators: tuple[str, ...]
) -> tuple[str, list[str]] | None:
    """Return the separator and the names under which a line has all the folded `keys`."""
    folded = fold(line).replace('"', "")
    if not all(key.replace('"', "") in folded for key in keys):
        return None
    if len(separators) > 1:
        present = sorted(filter(line.count, separators), key=line.count, reverse=True)
        separators = (*present, ONE_COLUMN, BLANKS)
    for separator in separators:
        for names in _readings(line, separator):
            if keys <= set(map(fold, names)):
                return separator, names
    return None


def _is_reading(found: tuple[str, list[str]], above: Sequence[str], wanted: Sequence[str]) -> bool:
    """Tell a row that names one signal beside its time and value, below the real header."""
    separator, cells = found
    if sum(map(bool, map(spelled_kind, cells))) < 2 or any(map(spelled_kind, wanted)):
        return False
    others = (_cells(line, separator) for line in above)
    return any(
        len(names) == len(cells) <= len(set(names)) and not any(map(spelled_kind, names))
        for names in others
    )


def _readings(line: str, separator: str) -> Iterator[list[str]]:
    """Yield the names that a header may hold. NumPy and MATLAB write it as a comment."""
    bare = _COMMENT_MARK.sub("", line)
    if separator != BLANKS:
        yield _cells(bare, separator)
        if bare != line:
            yield _cells(line, separator)
        return
    names: list[str] = []
    for word in _cells(bare, separator):
        if names and word.startswith(("(", "[")):
            names[-1] += f" {word}"
        else:
            names.append(word)
    yield names
    yield re.split(r"\s{2,}", bare.strip())


def _cells(line: str, separator: str) -> list[str]:
    return [_unquoted(field.strip(PADDING)) for field in split_fields(line, separator) or []]


def _unquoted(field: str) -> str:
    return field[1:-1] if len(field) > 2 and field[0] == field[-1] == "'" else unescaped(field)


def _is_row(line: str, separator: str) -> bool:
    return bool(line.strip(PADDING + separator + '"')) and not is_comment(line, separator)


def _is_data(fields: list[str]) -> bool:
    """Tell whether most of the fields that hold anything hold a number or a time."""
    filled = [one for one in fields[:_JUDGED_FIELDS] if not (is_missing(one) or is_word(one))]
    return 2 * sum(spelled_kind(field) is not None for field in filled) > len(filled)


def _is_value(cell: str, options: ReadOptions) -> bool:
    return bool(spelled_kind(cell)) or is_word(cell, options.missing)


def _has_values(fields: list[str]) -> bool:
    """Like `_is_data`, but labels may outnumber the values of a row that is not a key and value."""
    if _is_data(fields):
        return True
    return filled_width(fields) > 2 and any(map(spelled_kind, fields[:_JUDGED_FIELDS]))


def _below_units(
    layout: Layout, lines: Sequence[str], used: list[int], options: ReadOptions
) -> Layout:
    """Move the start of the table past the rows of units, or rules, below its header."""
    start, skipped = layout.start, 0
    for index in range(layout.start, len(lines)):
        if not _is_row(lines[index], layout.separator):
            continue
        fields = _cells(lines[index], layout.separator)
        worded = any(is_word(fields[i], options.missing) for i in used if i < len(fields))
        if worded or not _is_units(fields, used, layout.separator):
            break
        start, skipped = index + 1, skipped + 1
    if skipped > _MAX_UNIT_ROWS:
        return layout
    return Layout(layout.separator, layout.names, layout.header, start)


def _is_units(fields: list[str], used: list[int], separator: str) -> bool:
    if re.fullmatch(r"[-=+:]+", "".join(fields)):
        return True
    if (len(fields) <= max(used) and separator != BLANKS) or all(map(is_missing, fields)):
        return False
    words = [fields[i] for i in used if i < len(fields) and fields[i] not in ("", "-")]
    if words and all(map(is_missing, words)):
        return False
    return not any(map(spelled_kind, fields)) and not any(map(_DAMAGED_NUMBER.match, words))
