"""What a diagnosis answers."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

from setmem.diagnosis.plots import Lane, draw_faults
from setmem.diagnosis.spelling import number_text, range_text, rows_text
from setmem.display.notebook import Shown, columns_of, timed
from setmem.display.tables import Cell, Table, counted, some
from setmem.errors import SetmemError
from zonotopes.showing import Columns, Tabular

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Range = tuple[float, float]

_MOST_SHOWN = 8
_FIELDS = (
    "time end_time row end_row fault form kept low high estimate first_onset last_onset guarantee"
)
_NOTHING = "No listed fault of these forms explains it"


@dataclass(frozen=True)
class Hypothesis:
    """One fault in one form.

    Attributes
    ----------
    fault
        Its name in ``[faults]``. Without that table, the column's, or ``relation: term``.
    form
        "offset", "gain", "drift", "stuck", "actuator_offset", "actuator_gain", "coefficient" or
        "parameter"; or "signature" if no equation can test more than that.
    sizes
        By each column, coefficient or parameter that fails: the (low, high) of its size, which may
        be infinite. Gains and coefficients give the relative change. Empty unless it is kept.
    onset
        The first and the last row at which it can have begun; None unless it is kept and sized.
    estimate
        The size, or the first of them, that fits best by least squares; None if it was not
        fitted. An excluded fault has one only if no fault explains the episode.
    rows
        The rows that exclude it; empty if it is kept.
    narrowing
        For a report: rows, each with the (low, high) of the size from the log up to there.
    idle
        Kept as stuck only because its signal stands still, as it also does when healthy.
    """

    fault: str
    form: str
    sizes: Mapping[str, Range] = field(default_factory=dict)
    onset: tuple[int, int] | None = None
    estimate: float | None = None
    rows: tuple[int, ...] = ()
    narrowing: Sequence[tuple[int, float, float]] = field(default=(), repr=False, compare=False)
    idle: bool = False

    @property
    def size(self) -> Range | None:
        """The (low, high) of its size, or of the first of its sizes."""
        return next(iter(self.sizes.values()), None)

    @property
    def label(self) -> str:
        """Its name, with its form."""
        return self.fault if self.form == "signature" else f"{self.fault} ({self.form_text})"

    @property
    def form_text(self) -> str:
        """Its form in words."""
        return self.form.replace("_", " ")

    @property
    def size_text(self) -> str | None:
        """Its sizes in words, rounded outward; with the estimate, if the range says little."""
        texts = {name: range_text(self.form, ends) for name, ends in self.sizes.items()}
        if len(texts) > 1:
            return ", ".join(f"{name} {text}" for name, text in texts.items())
        text = next(iter(texts.values()), None)
        if self.estimate is None or (
            self.size and self.size[1] - self.size[0] <= abs(self.estimate)
        ):
            return text
        about = f"about {number_text(self.form, self.estimate)}"
        return f"{about} ({text})" if text else about

    @property
    def onset_text(self) -> str | None:
        """Its onset in words."""
        if self.onset is None:
            return None
        first, last = self.onset
        return f"row {first:,}" if first == last else f"rows {first:,} to {last:,}"

    def __str__(self) -> str:
        if not self.sizes:
            return self.label
        return f"{self.fault}: {self.form_text} {self.size_text}, onset at {self.onset_text}"

    def to_dict(self) -> dict[str, Any]:
        """Return the object that the command line prints as JSON, where null is no limit."""
        sizes = {
            name: [end if math.isfinite(end) else None for end in ends]
            for name, ends in self.sizes.items()
        }
        return {
            "fault": self.fault,
            "form": self.form,
            "size": next(iter(sizes.values()), None),
            "sizes": sizes,
            "onset": self.onset and list(self.onset),
            "estimate": self.estimate,
            "rows": list(self.rows),
            "idle": self.idle,
        }


@dataclass(frozen=True)
class EpisodeDiagnosis(Shown, Tabular):
    """Which faults can have caused one episode.

    Attributes
    ----------
    row, end_row
        The episode's first and last alarm.
    rows
        The first and the last row that were used.
    guarantee
        "proof" if every exclusion and range rests on declared bounds alone, else "evidence".
    hypotheses
        Those that are not excluded, best first.
    rejected
        Those that are. If none is kept, or only `idle` ones, the one that fits best comes first.
    pairs
        Only in that case: pairs of lasting faults that are not excluded, best first.
    time, end_time, dated
        The times of the first and the last alarm, and whether they are dates, as in a check.
    """

    row: int
    end_row: int
    rows: tuple[int, int]
    guarantee: Literal["proof", "evidence"]
    hypotheses: tuple[Hypothesis, ...]
    rejected: tuple[Hypothesis, ...] = field(default=(), repr=False)
    pairs: tuple[tuple[Hypothesis, Hypothesis], ...] = ()
    time: float | None = field(default=None, repr=False)
    end_time: float | None = field(default=None, repr=False)
    dated: bool = field(default=False, repr=False)

    @property
    def excluded(self) -> dict[str, tuple[int, ...]]:
        """The faults that are excluded in every form, each with the rows that do it."""
        kept = {one.fault for one in self.hypotheses}
        found: dict[str, set[int]] = {}
        for one in self.rejected:
            if one.fault not in kept:
                found.setdefault(one.fault, set()).update(one.rows)
        return {fault: tuple(sorted(rows)) for fault, rows in found.items()}

    @property
    def is_tested(self) -> bool:
        """Whether any fault was held to more than its signature."""
        return any(one.form != "signature" for one in (*self.hypotheses, *self.rejected))

    @property
    def ranking(self) -> tuple[str, ...]:
        """The names of all faults, the likeliest first."""
        return tuple(dict.fromkeys(one.fault for one in (*self.hypotheses, *self.rejected)))

    @property
    def finding(self) -> str:
        """The conclusion in a sentence or two."""
        if not all(one.idle for one in self.hypotheses):
            best, *others = self.hypotheses
            if others:
                return f"{best}. Also possible: {some([one.label for one in others], 4)}."
            return f"{best}.{' Every other fault is excluded.' * bool(self.rejected)}"
        idle = ""
        if self.hypotheses:
            labels = some([one.label for one in self.hypotheses])
            idle = f"Only {labels} can explain it, but may just be at rest."
        if self.pairs:
            first, second = self.pairs[0]
            lead = f"{idle} Two faults do" if idle else "No single fault explains it, but two do"
            return f"{lead}: {first}; and {second}."
        closest = [one.label for one in self.rejected if one.estimate is not None][:3]
        rest = f" Closest{' of the others' * bool(idle)}: {some(closest)}." * bool(closest)
        return f"{idle or f'{_NOTHING}.'}{rest}"

    def to_dict(self) -> dict[str, Any]:
        """Return the object that the command line prints as JSON."""
        fitted = [one for one in self.rejected if one.estimate is not None]
        return {
            "row": self.row,
            "end_row": self.end_row,
            "rows": list(self.rows),
            "guarantee": self.guarantee,
            "finding": self.finding,
            "hypotheses": [one.to_dict() for one in self.hypotheses],
            "pairs": [[one.to_dict() for one in pair] for pair in self.pairs],
            "closest": [one.to_dict() for one in fitted[:_MOST_SHOWN]],
            "excluded": {fault: list(rows) for fault, rows in self.excluded.items()},
        }

    def describe(self, title: str = "Diagnosis") -> Table:
        """Return the kept faults and the first of the excluded ones, as one table.

        Parameters
        ----------
        title
            That of the table.
        """
        kept = [
            (one, "kept, idle" if one.idle else "kept") for one in self.hypotheses[:_MOST_SHOWN]
        ]
        for number, pair in enumerate(self.pairs[: _MOST_SHOWN // 2], 1):
            kept += [(one, f"pair {number}") for one in pair]
        rows: list[Sequence[Cell]] = [
            (one.fault, one.form_text, verdict, one.size_text, one.onset_text, None)
            for one, verdict in kept
        ]
        rows += [
            (one.fault, one.form_text, "excluded", one.size_text, None, rows_text(one.rows))
            for one in self.rejected[:_MOST_SHOWN]
        ]
        notes = [] if self.hypotheses or self.pairs else [f"{_NOTHING}; the closest come first."]
        if any(one.idle for one in self.hypotheses[:_MOST_SHOWN]):
            notes.append("Idle: the signal stands still, but it also does so when healthy.")
        hidden = [
            f"{count - _MOST_SHOWN:,} more {state}"
            for count, state in ((len(self.hypotheses), "kept"), (len(self.rejected), "excluded"))
            if count > _MOST_SHOWN
        ]
        notes += [f"... and {' and '.join(hidden)}: --json names all."] * bool(hidden)
        used = f"{counted(self.rows[1] + 1 - self.rows[0], 'row')} from row {self.rows[0]:,}"
        if self.guarantee == "proof":
            notes.append(
                f"Proof, on {used}: if one of these is the fault, it is kept and in range."
            )
        else:
            notes.append(f"Evidence, not proof, on {used}.")
        columns = "fault", "form", "verdict", "size", "onset", "excluded by rows"
        return Table(title, columns, rows, notes)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw when each kept fault can have begun, and the rows that exclude the next ones.

        Parameters
        ----------
        ax
            Where to draw; by default on a new figure of pyplot.
        """
        kept = [*self.hypotheses, *(one for pair in self.pairs[:1] for one in pair)]
        anywhere = self.rows[0], self.row
        lanes = [Lane(one.label, one.onset or anywhere, one.size_text or "") for one in kept]
        lanes += [Lane(one.label, one.rows, None) for one in self.rejected]
        return draw_faults(ax, f"Diagnosis ({self.guarantee})", (self.row, self.end_row), lanes)

    def _tables(self) -> Sequence[Table]:
        return [self.describe(f"Diagnosis of rows {self.row:,} to {self.end_row:,}")]

    def _columns(self) -> Columns:
        return _columns([self])


class ShownDiagnoses(Sequence[EpisodeDiagnosis], Shown, Tabular):
    """The diagnoses of one log. As a data frame they have a row for each episode and fault."""

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the first of them, on `ax` if that is given."""
        if not self:
            raise SetmemError("nothing to draw: the log has no episode")
        return self[0].plot(ax)

    def _tables(self) -> Sequence[Table]:
        tables = [table for diagnosis in self for table in diagnosis._tables()]
        return tables or [Table("There is nothing to diagnose", (), ())]

    def _columns(self) -> Columns:
        return _columns(self)


class DiagnosisList(list[EpisodeDiagnosis], ShownDiagnoses):
    """A list of diagnoses that shows itself."""


def _columns(diagnoses: Sequence[EpisodeDiagnosis]) -> Columns:
    records = [
        vars(diagnosis)
        | {"fault": one.fault, "form": one.form, "kept": kept, "estimate": one.estimate}
        | dict(zip(("low", "high"), one.size or (), strict=False))
        | dict(zip(("first_onset", "last_onset"), one.onset or (), strict=False))
        for diagnosis in diagnoses
        for kept, group in ((True, diagnosis.hypotheses), (False, diagnosis.rejected))
        for one in group
    ]
    return timed(columns_of(records, _FIELDS.split()), any(one.dated for one in diagnoses))
