"""The files of measurement systems: TDMS through npTDMS, and MDF through asammdf.

Their channels come in groups, each with a time of its own. A group becomes a table.
"""

import re
from collections import Counter
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from typing import Any

import numpy as np

from setmem.errors import LogError
from setmem.logs.cells.columns import Instants
from setmem.logs.cells.numerals import BAD, parse_number
from setmem.logs.formats.arrays import Entry, entries_table, tables_by_time
from setmem.logs.formats.limits import check_size
from setmem.logs.frames import Stored
from setmem.logs.guessing import is_named_like_time
from setmem.logs.table import Table

_TIME_MASTER = 1
_VIRTUAL = (3, 6)  # the types of channel whose raw value is the number of the record
_ALL_INVALID = 1
_NO_SIGNAL = re.compile(r"sna|n/a|(signal[ _]?)?not[ _]?available", re.IGNORECASE)


def tdms_tables(file: Any, name: str) -> list[Table]:
    """Make tables of an open TDMS file. Waveforms get their time, in seconds from the first."""
    channels = [channel for group in file.groups() for channel in group.channels() if len(channel)]
    counts = Counter(channel.name for channel in channels)
    timed = {channel.group_name for channel in channels if is_named_like_time(channel.name)}
    starts = [one.properties["wf_start_time"] for one in channels if _is_started(one)]
    plain: list[Entry] = []
    waveforms: dict[tuple[float, float, int], list[Entry]] = {}
    for channel in channels:
        stated, path = channel.properties, f"{channel.group_name}/{channel.name}"
        column = Stored(len(channel), partial(_tdms_rows, channel))
        entry = Entry(path, column, (channel.name,), str(stated.get("unit_string", "")))
        is_waveform = stated.get("wf_increment", 0) > 0 and channel.group_name not in timed
        if counts[channel.name] == 1 and (is_waveform or len(timed) < 2):
            entry = entry._replace(name=channel.name, aliases=(path,))
        if is_waveform:
            start = float(stated.get("wf_start_offset", 0))
            if _is_started(channel):
                start += (stated["wf_start_time"] - min(starts)) / np.timedelta64(1, "s")
            waveforms.setdefault((start, stated["wf_increment"], len(channel)), []).append(entry)
        else:
            plain.append(entry)
    every = [*plain, *(entry for entries in waveforms.values() for entry in entries)]
    tables = []
    first = min(starts).astype("M8[us]").item().replace(tzinfo=UTC) if starts else None
    for (start, step, length), entries in waveforms.items():
        time = Entry("time", Stored(length, partial(_even_times, start, step)), unit="s")
        tables.append(replace(entries_table(name, [time, *entries], every), index=0, start=first))
    return tables + (tables_by_time(name, plain) if plain or not tables else [])


def _is_started(channel: Any) -> bool:
    """LabVIEW writes the year 1904 for a waveform that has no date."""
    start = channel.properties.get("wf_start_time")
    return isinstance(start, np.datetime64) and bool(start > np.datetime64("1905"))


def _tdms_rows(channel: Any, rows: slice) -> np.ndarray:
    values = np.asarray(channel[rows])
    return values.view(Instants) if values.dtype.kind == "M" else values


def _even_times(start: float, step: float, rows: slice) -> np.ndarray:
    return np.round(start + step * np.arange(rows.start, rows.stop), 12)


def mdf_tables(file: Any, size: int, name: str) -> list[Table]:
    """Make tables of an open MDF file. A name that several groups have is given as ``2/speed``."""
    groups: list[list[Entry]] = []
    masters = file.masters_db
    counts = Counter(channel.name for group in file.groups for channel in group.channels)
    for number, group in enumerate(file.groups):
        length, entries = group.channel_group.cycles_nr, []
        check_size(length * group.channel_group.samples_byte_nr, size, name)
        for index, channel in enumerate(group.channels if length else ()):
            column = Stored(length, partial(_mdf_rows, file, number, index))
            if index != masters.get(number):
                path = f"{number + 1}/{channel.name}"
                short = counts[channel.name] == 1
                entries.append(Entry(channel.name if short else path, column, (path,)))
            elif getattr(channel, "sync_type", _TIME_MASTER) == _TIME_MASTER:
                entries.insert(0, Entry(channel.name, column, unit="s"))
            else:  # an angle or a distance is a signal like any other
                entries.append(Entry(channel.name, column))
        groups += [entries] * bool(entries)
    if not groups:
        raise LogError(f"{name}: expected channels with values in it, got none")
    start: datetime = file.header.start_time
    stated = start if start.year > 1980 else None  # what a logger without a clock writes
    return [
        replace(entries_table(name, one), index=0 if one[0].unit else None, start=stated)
        for one in groups
    ]


def _mdf_rows(file: Any, group: int, index: int, rows: slice) -> np.ndarray:
    """Return physical values, with `BAD` where they are invalid."""
    channel = file.groups[group].channels[index]
    if getattr(channel, "flags", 0) & _ALL_INVALID:
        return np.full(rows.stop - rows.start, BAD)
    if channel.channel_type in _VIRTUAL:  # asammdf's `get` counts from the first row asked for
        records = np.arange(rows.start, rows.stop)
        return channel.conversion.convert(records) if channel.conversion else records
    read = partial(
        file.get,
        group=group,
        index=index,
        record_offset=rows.start,
        record_count=rows.stop - rows.start,
        samples_only=True,
        ignore_invalidation_bits=True,
    )
    values, invalid = read()
    meanings = (getattr(channel.conversion, "referenced_blocks", None) or {}).values()
    if any(meanings) and (raw := read(raw=True)[0]).dtype.kind in "biuf":
        values = _without_texts(values, raw, channel)
    if invalid is None:
        return values
    return np.where(np.asarray(invalid), BAD if values.dtype.kind in "biuf" else b"Bad", values)


def _without_texts(values: np.ndarray, raw: np.ndarray, channel: Any) -> np.ndarray:
    """A text stands for its number in a channel of states, and for no value in a measurement.

    That is one with a scale, or with no texts but those of failure; or one more, if it has a unit.
    """
    meanings = [one for one in channel.conversion.referenced_blocks.values() if one]
    texts = [one.decode(errors="replace") for one in meanings if isinstance(one, bytes)]
    scales, probe = [one for one in meanings if not isinstance(one, bytes)], np.arange(3.0)
    states = sum(parse_number(text) != BAD and not _NO_SIGNAL.fullmatch(text) for text in texts)
    has_unit = bool(scales) and any(one.unit for one in (channel, *scales))
    measured = states <= has_unit or not all(
        np.array_equal(s.convert(probe), probe) for s in scales
    )
    is_text = values.dtype.kind == "S"
    worded = values != b"" if is_text else np.isnan(values)
    numbers = (raw if is_text else values).astype(np.float64)
    numbers[worded] = BAD if measured else raw[worded]
    for code in () if measured else np.unique(raw[worded]):
        text = channel.conversion.convert(np.array([code]))[0]
        if isinstance(text, bytes) and _NO_SIGNAL.fullmatch(text.decode(errors="replace")):
            numbers[raw == code] = BAD
    return numbers
