import json
import re

import numpy as np
import pytest
from scipy.signal import lfilter

import setmem
from benchmarks.pump import DAY, INPUTS, SENSORS, pump
from setmem.plants import two_tank


def offsets(episode):
    return {one.signal: one.actual - one.expected for one in episode.deviations}


def test_the_band_holds_a_healthy_signal_and_does_not_follow_a_fault(year):
    healthy, log = pump(7, 8), pump(7, 8, faults=[("flow", 2, 4, 8)])
    band = year.check(log).expected["flow"]
    assert ((band.low <= healthy["flow"]) & (healthy["flow"] <= band.high)).all()
    assert (log["flow"] > band.high)[4 * DAY :].all()
    assert np.abs(band.value - 2 * log["speed"]).max() < 1
    assert not set(INPUTS) & set(year.check(log).expected)


def test_the_band_has_one_number_a_row_through_gaps_and_jumps(year):
    log = {name: np.delete(values, slice(100, 150)) for name, values in pump(7, 3).items()}
    log["speed"][200] = np.nan
    band = year.check(log).expected["flow"]
    assert len(band.value) == len(log["flow"]) and np.isnan(band.value[200])
    assert np.nanmax(np.abs(band.value - 2 * log["speed"])) < 1


@pytest.mark.parametrize("kind", ["relations", "observers"])
def test_a_declared_band_encloses_noise_at_its_extremes(kind):
    random, x = np.random.default_rng(0), np.zeros(600)
    u = random.uniform(-1, 1, 600)
    for k in range(599):
        x[k + 1] = 0.5 * x[k] + u[k]
    log = {"u": u, "y": x + random.choice([-0.1, 0.1], 600)}
    plant = {"inputs": ["u"], "outputs": ["y"], "A": [[0.5]], "B": [[1]], "noise": {"y": 0.1}}
    table = {"formula": "y ~ y[-1] + u[-1]", "noise": 0.15 + 1e-9}
    model = {kind: {"r": table if kind == "relations" else {"plant": plant}}}
    band = setmem.calibrate(model, log).check(log).expected["y"]
    assert ((band.low <= log["y"]) & (log["y"] <= band.high))[20:].all()
    assert (band.high - band.low)[20:].max() < 0.7


@pytest.mark.parametrize("sensor", SENSORS)
@pytest.mark.parametrize("size", [-1, 2])
def test_an_offset_is_put_on_its_own_signal_with_its_size(year, sensor, size):
    log = pump(8, 6, faults=[(sensor, size, 2, 6)])
    (episode,) = year.check(log).episodes
    (found,) = episode.deviations
    assert (found.signal, found.trend, found.kind) == (sensor, "steady", "offset")
    assert found.actual == pytest.approx(log[sensor][episode.row : episode.end_row + 1].mean())
    assert found.actual - found.expected == pytest.approx(size * SENSORS[sensor], rel=0.1)
    assert ("higher" if size > 0 else "lower") in str(found)


@pytest.mark.parametrize("faulty", ["a", "b"])
def test_of_two_signals_that_would_do_equally_the_one_that_jumped_is_named(faulty):
    def log(seed):
        walk, a, b = np.random.default_rng(seed).normal(size=(3, 2000))
        level = lfilter([1], [1, -0.98], walk)
        return {"a": level + 0.1 * a, "b": level + 0.1 * b}

    later = log(1)
    later[faulty][1000:] += 4
    result = setmem.learn(log(0)).check(later)
    assert offsets(result.episodes[0]) == {faulty: pytest.approx(4, rel=0.05)}
    assert result.diagnoses[0].hypotheses[0].fault == faulty


def test_a_worsening_fault_grows_in_words_and_in_its_residual(year):
    result = year.check(pump(9, 9, faults=[("bearing", 1.5, 2, 9)]))
    (episode,) = result.episodes
    assert {one.signal: one.trend for one in episode.deviations} == dict.fromkeys(
        ("vibration", "t_bearing"), "growing"
    )
    shares = result.traces[episode.relations[0]].value
    assert shares[8 * DAY :].mean() > 2 * shares[3 * DAY : 4 * DAY].mean()
    assert not set(INPUTS) & {name for event in result.events for name in event.candidates}
    assert not set(INPUTS) & {one.fault for one in result.diagnoses[0].hypotheses}


def test_a_fault_that_dies_away_fades(year):
    log = pump(9, 6)
    log["flow"][DAY:] += np.linspace(20, 3, 5 * DAY)
    assert year.check(log).episodes[0].deviations[0].trend == "fading"


def test_an_input_that_does_read_wrong_is_named(year):
    log = pump(9, 6)
    log["speed"][2 * DAY :] -= 3
    (episode,) = year.check(log).episodes
    assert offsets(episode) == {"speed": pytest.approx(-3, rel=0.15)}
    assert episode.events[-1].candidates == ("speed",)


def test_a_signal_that_freezes_or_grows_noisy_is_said_to(year):
    log = pump(9, 6)
    log["t_out"][2 * DAY :] = log["t_out"][2 * DAY]
    assert year.check(log).episodes[0].deviations[0].kind == "stuck"
    (episode,) = year.check(pump(9, 6, faults=[("cavitation", 1, 2, 6)])).episodes
    assert {one.signal for one in episode.deviations} == {"pressure", "vibration"}
    assert "offset" not in {one.kind for one in episode.deviations}


@pytest.mark.parametrize(("inputs", "nature"), [(["u"], "broken"), (None, "new")])
def test_outputs_that_leave_their_range_without_the_inputs_are_not_new(inputs, nature):
    def log(seed, wear):
        u, common, a, b = np.random.default_rng(seed).normal(size=(4, 800))
        return {"u": u.clip(-2, 2), "a": common + wear + 0.1 * a, "b": common + wear + 0.1 * b}

    result = setmem.learn(log(0, 0), inputs).check(log(1, 12 * (np.arange(800) > 300)))
    assert result.episodes[-1].nature == nature


@pytest.mark.parametrize("second", ["bearing", "fouling"])
def test_a_fault_in_other_signals_is_an_episode_of_its_own(year, watch, second):
    log = pump(10, 12, faults=[("pressure", 1, 1, 12), (second, 1.5, 6, 12)])
    first, later = year.check(log).episodes
    assert offsets(first) == {"pressure": pytest.approx(0.2, rel=0.1)}
    assert first.end_row == 12 * DAY - 1 and 0 <= later.row - 6 * DAY < 50
    assert set(offsets(later)) == ({"t_out"} if second == "fouling" else {"vibration", "t_bearing"})
    lines, _ = watch(year, log)
    assert lines == watch(year, log, size=3001)[0]
    for episode in (first, later):
        last = [line for line in lines if line["episode"] == episode.number][-1]
        assert last["deviations"] == episode.to_dict()["deviations"]


def test_a_stray_alarm_elsewhere_does_not_exclude_the_true_fault(year):
    log = pump(8, 4, faults=[("flow", 1, 2, 4)])
    log["vibration"][2 * DAY + 50] += 1
    result = year.check(log)
    assert "vibration.driven" in result.episodes[0].relations
    assert result.diagnoses[0].hypotheses[0].fault == "flow"


def test_a_restart_changes_no_line(year, watch, tmp_path):
    log = pump(10, 11, faults=[("pressure", 1, 1, 8), ("fouling", 1.5, 4, 7)])
    before, _ = watch(year, {name: x[:800] for name, x in log.items()}, tmp_path / "s")
    after, _ = watch(year, log, tmp_path / "s")
    assert before + after == watch(year, log, tmp_path / "whole")[0]
    assert {line["episode"] for line in after} == {1, 2}


def test_one_listed_fault_that_spreads_stays_one_episode():
    model = {"relations": {name: {"formula": f"{name} ~ 0", "noise": 1} for name in "ab"}}
    quiet = {name: np.zeros(400) for name in "ab"}
    log = {"a": 2.0 * (np.arange(400) > 50), "b": 2.0 * (np.arange(400) > 250)}
    assert len(setmem.calibrate(model, quiet).check(log).episodes) == 2
    model["faults"] = {"leak": ["a", "b"]}
    assert len(setmem.calibrate(model, quiet).check(log).episodes) == 1


def test_the_page_leads_with_what_is_off(year, tmp_path):
    from setmem.logs import write_csv

    write_csv(log := tmp_path / "march.csv", pump(8, 4, faults=[("flow", 1, 2, 4)]))
    setmem.write_report(tmp_path / "page.html", year, log)
    page = (tmp_path / "page.html").read_text()
    assert "<h1>Fault in march.csv</h1>" in page
    assert re.findall('aria-label="([^"]*)"', page)[0] == "Signal flow, and what was expected"
    unfolded = page.partition("<details>")[0]
    assert "higher than expected" in unfolded
    assert not [name for name in year.calibrated.names if name in unfolded]


def test_a_fault_is_told_again_at_another_size_and_no_other_is(year, tmp_path):
    taught = year.remember("worn bearing", pump(20, 8, faults=[("bearing", 1, 2, 8)]))
    taught = taught.remember("impeller", pump(21, 6, faults=[("impeller", 1, 2, 6)]))
    taught.save(tmp_path / "m.json")
    taught = setmem.load(tmp_path / "m.json")
    names = {"bearing": ("worn bearing",), "impeller": ("impeller",)}
    for seed, fault in enumerate(
        ["bearing", "impeller", "fouling", "t_bearing", "vibration", "flow"]
    ):
        result = taught.check(pump(30 + seed, 5, 200, [(fault, 2, 1, 5)]))
        assert result.episodes[0].resembles == names.get(fault, ())
        assert json.loads(json.dumps(result.to_dict()))["episodes"][0]["resembles"] == [
            *names.get(fault, ())
        ]
    with pytest.raises(setmem.LogError, match="no relation raises an alarm"):
        year.remember("nothing", pump(22, 3))


def test_a_remembered_fault_leaves_a_sensors_diagnosis_alone():
    monitor = setmem.learn(two_tank.simulate(0), ["v1", "v2"])
    taught = monitor.remember("blocked", two_tank.simulate(1, 800, onset=300, outlet_change=-0.005))
    log = two_tank.simulate(2, 800, onset=300, sensor_offset=0.25)
    assert taught.check(log).diagnoses[0].finding == monitor.check(log).diagnoses[0].finding
    assert taught.check(log).diagnoses[0].ranking[0] == "h1"


def test_compare_lists_each_labelled_fault(year):
    log = pump(11, 12, faults=[("flow", 1, 2, 3), ("current", 0.001, 6, 7), ("flow", 1, 10, 11)])
    log["fault"] = np.zeros(12 * DAY)
    for label, day in ((1, 2), (2, 6), (1, 10)):
        log["fault"][day * DAY : (day + 1) * DAY] = label
    found = setmem.compare(year, log, label="fault")
    score = found.scores[-1]
    assert [(one.label, one.row, one.found) for one in score.faults] == [
        (1, 2 * DAY, True), (2, 6 * DAY, False), (1, 10 * DAY, True),
    ]  # fmt: skip
    assert score.missed == 1 and score.faults[0].delay < 3
    assert found.to_dicts()[0]["tests"]["inverse"]["faults"][1]["delay"] is None
    assert found.describe()[1].rows[1][2:] == ["missed"] * 3


@pytest.mark.parametrize("wild", [1e30, -1e140, 1e300])
def test_a_wild_value_in_a_signal_that_also_reads_zero_is_explained(wild):
    u = np.resize(np.repeat([1.0, 2.0, 0.0], 20), 300)
    log = {"u": u, "y": 2 * u}
    monitor = setmem.calibrate({"relations": {"r": {"formula": "y ~ u", "noise": 0.1}}}, log)
    result = monitor.check(log | {"y": np.where(u > 0, wild, 0.0)})
    assert json.dumps(result.to_dict(), allow_nan=False)
    assert result.episodes[0].deviations[0].signal == "y"
