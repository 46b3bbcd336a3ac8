"""The diagnoses of a whole log, which are made only when somebody asks for them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, overload

from setmem.diagnosis.results import DiagnosisList, EpisodeDiagnosis, ShownDiagnoses
from setmem.errors import LogError
from setmem.monitoring.calibrated import Calibrated
from setmem.monitoring.engine.queue import DueDiagnosis
from setmem.records.validation import blaming

_PLOTTED = 10  # episodes of a log

_Pending = tuple[DueDiagnosis, dict[str, Any]]  # with the times of its episode


class Diagnoses(ShownDiagnoses):
    """Diagnoses that are made when the first is read, or when they go to another process."""

    def __init__(
        self, calibrated: Calibrated, name: str, pending: list[_Pending], narrowing: bool
    ) -> None:
        self._arguments: Any = calibrated, name, pending, narrowing

    @cached_property
    def _made(self) -> tuple[EpisodeDiagnosis, ...]:
        from setmem.monitoring.diagnosing.diagnoser import Diagnoser

        calibrated, name, pending, narrowing = self._arguments
        with blaming(name, LogError):
            diagnoser = Diagnoser(calibrated)
            made = tuple(
                replace(diagnoser.diagnose(due, narrowing and place < _PLOTTED), **when)
                for place, (due, when) in enumerate(pending)
            )
        self._arguments = calibrated, name, [], narrowing
        return made

    @overload
    def __getitem__(self, index: int) -> EpisodeDiagnosis: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[EpisodeDiagnosis]: ...
    def __getitem__(self, index: Any) -> Any:
        return self._made[index]

    def __iter__(self) -> Iterator[EpisodeDiagnosis]:
        return iter(self._made)

    def __len__(self) -> int:
        return len(self._made)

    def __repr__(self) -> str:
        return repr(self._made)

    def __reduce__(self) -> tuple[Any, ...]:
        return DiagnosisList, (self._made,)
