from itertools import combinations

import pytest
from hypothesis import given
from hypothesis import strategies as st

from setmem.isolation import isolate

SIGNATURES = {"wide": {"a", "b", "c"}, "pair": {"a", "b"}, "lone": {"a"}, "far": {"d"}}
SUBSETS = st.sets(st.sampled_from("abcd"))


def test_silence_ranks_a_fault_but_never_clears_it():
    assert isolate(SIGNATURES, {"a"}, {"b", "c"}).candidates == ("lone", "pair", "wide")
    assert isolate(SIGNATURES, {"a", "b"}, {"c"}).candidates == ("pair", "wide")


def test_the_exact_match_clears_by_silence():
    assert isolate(SIGNATURES, {"a"}, {"b", "c"}, "exact").candidates == ("lone",)
    assert str(isolate(SIGNATURES, {"b"}, {"a"}, "exact")) == "no listed fault explains this"
    with pytest.raises(ValueError, match="got 'best'"):
        isolate(SIGNATURES, {"a"}, set(), "best")


def test_several_faults_are_offered_when_no_single_one_explains():
    found = isolate(SIGNATURES, {"b", "d"}, {"a", "c"})
    assert str(found) == "no single fault; pair + far or wide + far"


@given(st.dictionaries(st.sampled_from("uvwxyz"), SUBSETS), SUBSETS.filter(bool))
def test_the_diagnosis_is_the_minimal_covers_by_brute_force(signatures, fired):
    covers = [
        set(faults)
        for size in range(1, 7)
        for faults in combinations(signatures, size)
        if fired <= set().union(*(signatures[fault] for fault in faults))
    ]
    minimal = {frozenset(cover) for cover in covers if not any(other < cover for other in covers)}
    singles = {fault for cover in minimal if len(cover) == 1 for fault in cover}
    found = isolate(signatures, fired, set("abcd") - fired)
    assert set(found.candidates) == singles
    assert set(map(frozenset, found.combinations)) == (set() if singles else minimal)
