"""The logs of a suggestion: the columns that were meant, those that hold numbers, and the time."""

import re
import shlex
from collections.abc import Iterable, Sequence

import numpy as np

from parity.limits import MAX_NAME_LENGTH
from setmem.errors import LogError
from setmem.logs import ReadOptions, Source, column_names, read_pieces
from setmem.logs.clock import PeriodError, is_uneven
from setmem.logs.names import fold, match_columns
from setmem.logs.pieces import NoNumberError, RepeatedNameError, UnsettledError
from setmem.logs.timeline.pivot import APART
from setmem.monitoring.calibration import HealthyLogs, read_healthy
from setmem.notices import texts

NamedLogs = Sequence[tuple[str, Source]]
TimeNames = tuple[str, ...]


def meant(given: str | Iterable[str], columns: Sequence[str], log: str) -> list[str]:
    """Return the log's own spelling of names, which may be back-quoted or joined by commas."""
    known = {fold(column) for column in columns}
    names: list[str] = []
    for text in [given] if isinstance(given, str) else given:
        parts = re.findall(r"\s*`((?:[^`]|``)+)`|([^,]+)", text)
        split = [quoted.replace("``", "`") or bare.strip() for quoted, bare in parts]
        names += [text] if fold(text) in known else filter(None, split)
    return list(dict.fromkeys(columns[place] for place in match_columns(names, columns, log)))


def _as_even(time: str) -> str:
    return f"--ignore {shlex.quote(time)} takes each row to follow the last by one period"


def _in_stretches(read: HealthyLogs) -> bool:
    """Tell whether signals are missing for stretches, and do not take turns from row to row."""
    known = [np.isfinite(log.block) for log in read.logs]
    following = sum((one[:, 1:] & one[:, :-1]).sum(axis=1) for one in known)
    return bool(np.all(following >= 0.9 * sum(one.sum(axis=1) for one in known)))


class Reader:
    """Reads the `required` columns of logs, and as many of the `optional` ones as it can.

    Attributes
    ----------
    left_out
        Why each of the others could not be read.
    warnings
        Why a column that looked like the time is not used as that.
    """

    def __init__(
        self,
        logs: NamedLogs,
        required: Sequence[str],
        optional: Sequence[str],
        options: ReadOptions,
    ) -> None:
        self._logs, self._required, self._options = logs, required, options
        self._optional = list(dict.fromkeys(optional))
        self._aligning: TimeNames = ()
        self.left_out: dict[str, str] = {}
        self.warnings: list[str] = []
        for name in self._optional:
            if optional.count(name) > 1:
                self.left_out[name] = "two columns have that name"
            elif len(name) > MAX_NAME_LENGTH:
                self.left_out[name] = "its name is too long"
        for log, source in logs[1:] if optional else ():
            present = set(map(fold, column_names(source, options)))
            absent = [name for name in optional if fold(name) not in present]
            hint = " (--join makes one log of files that are split by signal)"
            cause = f"{log} lacks it" + hint * (2 * len(absent) >= len(optional) - 1)
            self.left_out |= dict.fromkeys(absent, cause)

    def read(self, time: TimeNames, guesses: Sequence[TimeNames]) -> tuple[HealthyLogs, TimeNames]:
        """Return the logs with the `time` that was named, or the first of `guesses` that works.

        If none does, nothing says that a row follows the one before, so they count as uneven.
        """
        self._aligning = time if self._options.long or self._options.resample else ()
        self.left_out |= {name: "it is named like a time" for one in guesses for name in one}
        try:
            return self._read(time or next(iter(guesses), ()))
        except UnsettledError:
            if not self._drop_all_text():
                raise
        except LogError:
            self._drop_all_text()
        given_up = None
        for guess in () if time else guesses:
            try:
                return self._read(guess)
            except UnsettledError:
                raise
            except LogError as cause:
                if self._options.long or self._options.resample:
                    raise
                self.warnings.append(f"column {', '.join(guess)} is not used as the time: {cause}")
                given_up = given_up or PeriodError(self.warnings[-1])
        read, time = self._read(time)
        if given_up:
            names = ",".join(dict.fromkeys(name for guess in guesses for name in guess))
            self.warnings.append(f"without a time no relation has lags; {_as_even(names)}")
        return read._replace(uneven=given_up or read.uneven), time

    def _drop_all_text(self) -> bool:
        before = len(self.left_out)
        for log, source in self._logs:
            self._drop_text(log, source, self._columns()[len(self._required) :])
        return len(self.left_out) > before

    def _columns(self) -> list[str]:
        return [*self._required, *(name for name in self._optional if name not in self.left_out)]

    def _read(self, time: TimeNames) -> tuple[HealthyLogs, TimeNames]:
        if not self._columns():
            causes = "; ".join(f"{name}: {cause}" for name, cause in self.left_out.items())
            raise LogError(
                f"{self._logs[0][0]}: expected a column of numbers besides the time, got none"
                + f" ({causes[:500]})" * bool(causes)
            )
        sources = [source for _, source in self._logs]
        read = read_healthy(sources, self._columns(), time or None, self._options)
        apart = [one.text for one in read.notices if one.kind == APART.kind]
        if apart and not _in_stretches(read):
            raise UnsettledError(apart[0])
        if read.uneven:
            cause = (
                "the rows are unevenly spaced" if any(map(is_uneven, read.times)) else read.uneven
            )
            self.warnings.append(
                f"{cause}, so no relation has lags; --resample SECONDS puts the rows on a grid"
                + ("" if self._aligning else f", and {_as_even(','.join(time))}")
            )
        self.warnings += texts(read.notices)
        for name in time:
            self.left_out.pop(name, None)
        return read, time

    def _drop_text(self, log: str, source: Source, columns: Sequence[str]) -> None:
        """Leave out those of `columns` that cannot be read, found by halving."""
        try:
            for _ in (
                read_pieces(source, columns, self._aligning, self._options, log) if columns else ()
            ):
                pass
        except LogError as error:
            if len(columns) > 1:
                self._drop_text(log, source, columns[: len(columns) // 2])
                self._drop_text(log, source, columns[len(columns) // 2 :])
            elif isinstance(error, RepeatedNameError):
                self.left_out[columns[0]] = "two columns have that name"
            elif isinstance(error, NoNumberError):
                self.left_out[columns[0]] = f"it holds text ({error})"
            else:  # the log itself is at fault, or an option must settle how it is read
                raise
