"""Set observers behind the interface that all detectors share."""

from collections.abc import Iterator, Mapping, Sequence

from pydantic import Field

from parity import Signal
from setmem.detectors.interface import DesignedFault, Detector, ErrorModel, Residual, Run, Test
from setmem.detectors.observers.run import Member, ObserverRun
from setmem.detectors.observers.stored import StoredObservers
from setmem.display.tables import Cell, Table
from setmem.records.fields import Name


class ObserverDetector(Detector):
    """Observers by name. Residuals are ``NAME.OUTPUT``, and in a bank ``NAME.without_FAULT``."""

    observers: dict[Name, StoredObservers] = Field(min_length=1)

    def _members(self) -> Iterator[tuple[StoredObservers, Member]]:
        for name, group in self.observers.items():
            yield group, Member(name, group.whole)
            for part, one in group.bank.items():
                yield group, Member(f"{name}.{part}", one, merged=True)

    def signals(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(n for _, one in self._members() for n in one.observer.signals))

    def residuals(self) -> tuple[Residual, ...]:
        return tuple(
            Residual(
                name,
                member.observer.signals,
                "evidence" if group.estimated else "proof",
                member.observer.memory,
                drivers=member.observer.inputs,
                outputs=() if member.merged else (output,),
                timing="stated" if group.period else "even",
                period=group.period,
                exact=tuple(name for name in group.exact if name in member.observer.signals),
                noisy=group.noisy,
            )
            for group, member in self._members()
            for name, output in zip(member.residuals, member.observer.checked, strict=False)
        )

    def start(self, test: Test) -> Run:
        return ObserverRun([member for _, member in self._members()], self.signals())

    def unjudged(self) -> Run:
        return ObserverRun([member for _, member in self._members()], self.signals(), False)

    def error_model(self, residual: int) -> ErrorModel | None:
        outputs = self.residuals()[residual].outputs
        return ErrorModel(Signal(outputs[0])) if outputs else None

    def faults(self) -> Mapping[str, DesignedFault]:
        found: dict[str, DesignedFault] = {}
        for name, group in self.observers.items():
            for fault, own in group.faults.items():
                seen = [*Member(name, group.whole).residuals, *(f"{name}.{x}" for x in own.seen_by)]
                blind = [f"{name}.{part}" for part in group.bank if part not in own.seen_by]
                before = found.get(fault, DesignedFault((), (), (), False))
                found[fault] = DesignedFault(
                    [*before.seen_by, *seen],
                    [*before.ignored_by, *blind],
                    [*before.signals, *([own.sensor] if own.sensor else group.whole.signals)],
                    before.in_plant or not own.sensor,
                )
        return found

    def detectable_offsets(self) -> Mapping[tuple[str, str], float]:
        """A step of twice its bound takes a sensor outside it, from wherever it was within."""
        return {
            (f"{name}.{output}", output): 2 * float(bound)
            for name, group in self.observers.items()
            for output, bound in zip(group.whole.outputs, group.whole.bounds, strict=True)
            if bound > 0 and output not in group.whole.scheduling
        }

    def describe(self) -> Sequence[Table]:
        rows: list[Sequence[Cell]] = []
        for group, member in self._members():
            one, kind = member.observer, "evidence" if group.estimated else "proof"
            bounds = one.bounds[-len(one.checked) :].tolist()
            for name, bound in zip(member.residuals, bounds, strict=False):
                shown = bound if bound > 0 and not member.merged else None
                reads = ", ".join(one.outputs)
                rows.append((name, reads, kind, one.method, one.generators, shown, one.memory))
        columns = "residual", "sensors", "alarm is", "method", "generators", "bound", "memory"
        notes = ["A bound is the largest on the healthy logs, once the set has settled."]
        notes += [
            f"{name} spends {', '.join(spent)} on its unknown inputs."
            for name, group in self.observers.items()
            if (spent := group.whole.outputs[: -len(group.whole.checked)])
        ]
        states = [
            (f"{name}.{state}", width if width >= 0 else "not shown by the logs")
            for name, group in self.observers.items()
            for state, width in zip(group.whole.states, group.whole.widths.tolist(), strict=True)
        ]
        estimated = [
            (name, what, bound)
            for name, group in self.observers.items()
            for what, bound in group.estimated.items()
        ]
        return [
            Table("Set observers", columns, rows, notes),
            Table("States", ("state", "median half-width"), states),
            *[Table("Estimated bounds", ("observer", "of", "bound"), estimated)] * bool(estimated),
        ]
