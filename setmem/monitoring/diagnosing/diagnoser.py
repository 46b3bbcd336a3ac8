"""The diagnosis of one episode of a monitor."""

from dataclasses import replace

from setmem.diagnosis.case import Case
from setmem.diagnosis.judging import judge
from setmem.diagnosis.results import EpisodeDiagnosis
from setmem.monitoring.calibrated import Calibrated
from setmem.monitoring.diagnosing.suspects import catalogue_of
from setmem.monitoring.engine.queue import DueDiagnosis


class Diagnoser:
    """Diagnoses the episodes of one monitor."""

    def __init__(self, calibrated: Calibrated) -> None:
        self._calibrated, self._catalogue = calibrated, catalogue_of(calibrated)

    def diagnose(self, due: DueDiagnosis, narrowing: bool = False) -> EpisodeDiagnosis:
        """Diagnose an episode on a stretch of its log.

        If some of its alarms are proofs, then only proofs are used, as far as there are equations
        with one.
        """
        episode, stretch, proved, _ = due
        calibrated, window = self._calibrated, self._catalogue.window(stretch)
        equations = self._catalogue.equations(window)
        if beside := set(episode.beside):  # those signals are off for another reason
            sources = calibrated.signals.sources
            equations = [one for one in equations if beside.isdisjoint(sources(one.signals))]
        alarms = [one for one in episode.alarms if one.row < stretch.stop]
        if not (calibrated.settings.faults or any(one.proof for one in alarms)):
            # An estimated bound has its false alarms, and one must not exclude every fault.
            alarms = [one for one in alarms if one.relation not in episode.strays] or alarms
            strays = set(episode.strays).difference(one.relation for one in alarms)
            equations = [one for one in equations if one.name not in strays]
        sure = [one for one in equations if self._catalogue.residuals_of(one) <= proved]
        proofs = [one for one in alarms if one.proof]
        if is_proof := bool(proofs and (sure or not equations)):
            equations, alarms = sure, proofs
        memories = {one.name: one.memory for one in calibrated.residuals}
        case = Case(
            window,
            window.place(alarms[0].row),
            equations,
            frozenset(one.relation for one in alarms),
            max(memories[one.relation] for one in alarms),
            self._catalogue.parameters,
            calibrated.healthy.ranges,
            calibrated.healthy.restless,
        )
        suspects = self._catalogue.suspects(equations)
        if not proofs:
            suspects = [one for one in suspects if one.name not in episode.cleared]
        is_proof &= not beside
        order = {name: place for place, name in enumerate(episode.candidates)}
        suspects.sort(key=lambda one: order.get(one.name, len(order)))
        if calibrated.settings.isolation.method == "exact":
            suspects = [
                one if one.equations or one.name in order else replace(one, signature=frozenset())
                for one in suspects
            ]
            is_proof &= all(one.equations or one.name in order for one in suspects)
        found = judge(case, suspects, {one.relation: one.conflict for one in alarms}, narrowing)
        if len(episode.off) == 1 and not (proofs or calibrated.settings.faults):
            # Of the faults that are kept, those of the one signal that is off are the likeliest.
            ranked = sorted(found.hypotheses, key=lambda x: x.idle or x.fault not in episode.off)
            found = found._replace(hypotheses=tuple(ranked))
        return EpisodeDiagnosis(
            episode.row,
            episode.end_row,
            (stretch.first, stretch.stop - 1),
            "proof" if is_proof else "evidence",
            *found,
        )
