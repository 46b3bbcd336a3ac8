import pytest

from benchmarks.two_tank import ONSET, healthy_runs, leaking, monitors, paper_results
from setmem.plants.two_tank import simulate


def test_the_papers_set_and_its_two_faults(tmp_path):
    sets, faults = paper_results(tmp_path)
    radii, first_row = [row[2] for row in sets.rows], sets.rows[0][4:]
    assert radii == pytest.approx([1.678, 1.621, 0, 0.134, 0.077, 0, 0.003], abs=0.005)
    assert first_row[1:] == pytest.approx([1.634, 0, 0.0331, -0.018, 0, 0], abs=0.02)
    assert first_row[0] < 0.1
    assert [row[1:] for row in faults.rows] == [[250, 250], [400, 400]]
    assert (tmp_path / "two-tank.png").stat().st_size > 10_000


def test_a_narrower_outlet_first_shows_at_its_onset():
    change = simulate(0, 500, onset=400, outlet_change=-0.053)["h1"] - simulate(0, 500)["h1"]
    assert not change[:400].any()
    assert change[400] == pytest.approx(0.296, abs=0.01)


def test_ours_finds_a_fault_far_below_what_the_papers_form_misses():
    ours, paper = monitors(simulate(0)).values()
    assert all(one.check(log).consistent for log in healthy_runs(20) for one in (ours, paper))
    assert all(ours.check(leaking(0.0002, run)).events[0].row >= ONSET for run in range(20))
    assert all(paper.check(leaking(0.004, run)).consistent for run in range(20))
