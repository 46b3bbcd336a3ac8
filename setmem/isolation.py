"""From the relations that fired to the faults that can explain them."""

from collections.abc import Iterator, Mapping, Set
from dataclasses import dataclass
from typing import Literal

__all__ = ["Diagnosis", "isolate"]

Method = Literal["cover", "exact"]
Signatures = Mapping[str, Set[str]]

MAX_SIMULTANEOUS = 4
MAX_COMBINATIONS = 20
_MAX_BRANCHES = 12


@dataclass(frozen=True)
class Diagnosis:
    """The faults that explain a set of alarms.

    Attributes
    ----------
    candidates
        The faults that each explain all of them, best fit first.
    combinations
        Only when there is no candidate: minimal sets of faults that explain them together,
        smallest first.
    """

    candidates: tuple[str, ...]
    combinations: tuple[tuple[str, ...], ...] = ()

    def __str__(self) -> str:
        if self.candidates:
            return ", ".join(self.candidates)
        if self.combinations:
            return "no single fault; " + " or ".join(" + ".join(c) for c in self.combinations)
        return "no listed fault explains this"


def isolate(
    signatures: Signatures, fired: Set[str], silent: Set[str], method: Method = "cover"
) -> Diagnosis:
    """Rank the faults that explain the relations that fired.

    Parameters
    ----------
    signatures
        For each fault, the set of relations that it can disturb.
    fired
        The relations that raised an alarm.
    silent
        The relations that were checked and raised none. One in neither set says nothing.
    method
        "cover" keeps every fault whose signature holds all of `fired`, so that a silent relation
        never clears a fault. "exact" also requires that none of the signature is silent.

    Notes
    -----
    The rule is that of Blesa, Puig, Saludes and Fernández-Cantí, "Set-membership parity space
    approach for fault detection in linear uncertain dynamic systems", section 7.2. The order is
    ours: fewest silent relations, then smallest signature, then the order of `signatures`.
    Combinations are minimal covers of at most 4 faults, of which the best 20 are kept. The search
    tries the 12 best-fitting faults for each relation that is still uncovered.
    """
    if method not in ("cover", "exact"):
        raise ValueError(f"method: expected 'cover' or 'exact', got {method!r}")
    ranked = sorted(
        (
            fault
            for fault, signature in signatures.items()
            if signature & fired and (method == "cover" or not signature & silent)
        ),
        key=lambda fault: (len(signatures[fault] & silent), len(signatures[fault])),
    )
    candidates = tuple(fault for fault in ranked if fired <= signatures[fault])
    if candidates or not ranked:
        return Diagnosis(candidates)

    position = {fault: index for index, fault in enumerate(signatures)}
    covers = {
        tuple(sorted(cover, key=position.__getitem__))
        for cover in _covers({fault: signatures[fault] & fired for fault in ranked}, fired, ())
    }

    def misfit(cover: tuple[str, ...]) -> tuple[int, int, list[int]]:
        quiet = {relation for fault in cover for relation in signatures[fault] & silent}
        return len(cover), len(quiet), [position[fault] for fault in cover]

    return Diagnosis((), tuple(sorted(covers, key=misfit)[:MAX_COMBINATIONS]))


def _covers(
    reach: Signatures, left: Set[str], chosen: tuple[str, ...]
) -> Iterator[tuple[str, ...]]:
    """Yield the ways to extend `chosen` over `left` in which every fault is needed."""
    if not left:
        if all(
            reach[fault] - set().union(*(reach[other] for other in chosen if other != fault))
            for fault in chosen
        ):
            yield chosen
    elif len(chosen) < MAX_SIMULTANEOUS:
        relation = min(left)
        for fault in [fault for fault in reach if relation in reach[fault]][:_MAX_BRANCHES]:
            yield from _covers(reach, left - reach[fault], (*chosen, fault))


def rivals(signatures: Signatures, fault: str) -> tuple[list[str], list[str]]:
    """Return the faults that stay candidates whatever `fault` fires.

    The first list has the same signature, so nothing tells them from it. The second has larger
    signatures: these rank below it but are never cleared.
    """
    own = signatures[fault]
    same = [other for other, signature in signatures.items() if other != fault and signature == own]
    return same, [other for other, signature in signatures.items() if own < signature]
