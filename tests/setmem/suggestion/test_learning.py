import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

import setmem
from benchmarks.plants.cases import CASES
from setmem.suggestion.forward import Search


def heater(seed, rows=2000, delay=1, gain=1.0):
    """A first-order plant with a second sensor that follows its output."""
    random = np.random.default_rng(seed)
    u = gain * np.repeat(random.uniform(-1, 1, rows // 10 + 1), 10)[:rows]
    y = lfilter([0] * delay + [0.2], [1, -0.8], u)
    noise = 0.01 * random.normal(size=(2, rows))
    return {"u": u, "y": 20 + y + noise[0], "z": 5 - 2 * y + noise[1]}


def fan(seed, rows=2400, broken=0.0):
    """The sign of a gain depends on a switch."""
    random = np.random.default_rng(seed)
    on, u = (np.arange(rows) // 200 % 2).astype(float), random.uniform(-1, 1, rows)
    return {"on": on, "u": u, "y": (2 * on - 1) * u + broken * on + random.normal(0, 0.01, rows)}


def formulas(*arguments, **options):
    relations = setmem.suggest(*arguments, **options).relations
    return {name: relation.formula for name, relation in relations.items()}


def shifted(log, column, size, row=1000):
    return log | {column: log[column] + size * (np.arange(len(log[column])) >= row)}


@pytest.fixture(scope="module")
def monitor():
    return setmem.learn(heater(0))


@pytest.mark.parametrize("case", CASES)
def test_the_small_cases(case):
    assert CASES[case]()


def test_learn_is_suggest_and_then_calibrate(monitor):
    again = setmem.calibrate(setmem.suggest(heater(0)).model, heater(0))
    assert again.calibrated.content() == monitor.calibrated.content()


@pytest.mark.parametrize("test", ["inverse", "zonotope", "direct"])
def test_every_test_passes_new_logs_and_finds_a_small_offset(monitor, test):
    assert monitor.check(heater(1), test).consistent
    result = monitor.check(shifted(heater(1), "z", 0.04), test, parameter_sets=True)
    (episode,) = result.episodes
    assert 1000 <= episode.row < 1050 and episode.end_row > 1990
    assert (episode.nature, episode.guarantee) == ("broken", "evidence")
    assert "z" in episode.signals[:2] and result.parameter_sets


def test_steps_pieces_and_the_saved_monitor_agree(monitor, tmp_path):
    log = {name: column[700:1300] for name, column in shifted(heater(2), "y", 3).items()}
    log["z"] = log["z"].round(1)
    log["z"][100:] += 0.001
    whole = monitor.check(log)
    monitor.save(tmp_path / "monitor.json")
    loaded = setmem.load(tmp_path / "monitor.json")
    verdicts = [loaded.step(row) for row in pd.DataFrame(log).to_dict("records")]
    told = [event for verdict in verdicts for event in verdict.events] + list(loaded.finish())
    assert [not verdict.consistent for verdict in verdicts] == whole.alarms.tolist()
    assert list({(e.row, e.relation): e for e in told}.values()) == whole.events != []


def test_a_new_operating_point_is_not_called_broken(monitor):
    result = monitor.check(heater(1, gain=4))
    assert {event.nature for event in result.events} == {"new"}
    assert "setmem accept" in result.episodes[0].finding
    assert "setmem accept" in result.to_dict()["events"][0]["advice"]
    assert setmem.learn([heater(0), heater(1, gain=4)]).check(heater(2, gain=3)).consistent


def test_a_sensor_far_outside_its_range_is_called_broken(monitor):
    (episode,) = monitor.check(shifted(heater(1), "y", 30)).episodes
    assert (episode.nature, episode.signals[0]) == ("broken", "y")


@pytest.mark.parametrize(("factor", "word"), [(2.5, "grown rough"), (0.1, "gone quiet")])
def test_a_lone_signal_that_grows_rough_or_goes_quiet(factor, word):
    random = np.random.default_rng(0)

    def log(size):
        return {"x": np.sin(np.arange(4000) / 100) + random.normal(0, 0.02, 4000) * size}

    monitor = setmem.learn(log(1))
    assert monitor.check(log(1)).consistent
    result = monitor.check(log(np.where(np.arange(4000) < 2000, 1, factor)))
    assert not result.alarms[:2000].any() and result.alarms[2200:].mean() > 0.9
    assert any(event.conflict.view.startswith(word) for event in result.events)


@pytest.mark.parametrize("pause", [0, 20])
def test_a_small_shift_of_a_cyclic_signal(pause):
    def duty(seed):
        shape = np.random.default_rng(7).uniform(30, 80, 50)
        noisy = np.tile(shape, 40) + np.random.default_rng(seed).normal(0, 0.2, 2000)
        return {"x": noisy * (np.arange(2000) % 50 >= pause)}

    assert setmem.suggest(duty(0)).model["relations"]["x.cycle"]["scales"] == [50]
    alarms = setmem.learn(duty(0)).check(shifted(duty(1), "x", 0.4)).alarms
    assert not alarms[:1000].any() and alarms[1050:].all()


def test_a_spike_does_not_linger(monitor):
    log = heater(1)
    log["z"][500] += 1000
    assert np.flatnonzero(monitor.check(log).alarms).tolist() in [
        list(range(500, end)) for end in range(501, 508)
    ]


def test_the_terms_are_those_of_the_plant():
    delayed = formulas(heater(0, delay=12), ignore="z")["y.dynamic"]
    assert delayed == "y ~ y[-1] + y[-2] + u[-12] + u[-13] + 1"  # the second lags filter the noise
    a, b, noise = np.random.default_rng(0).uniform(1, 3, (3, 1000))
    assert formulas({"a": a, "b": b, "p": a * b + noise / 100})["p.static"] == "p ~ a*b + 1"
    assert formulas({"a": a, "b": b, "p": a + b + noise / 100})["p.static"] == "p ~ a + b + 1"


def test_names_are_respected():
    def outputs(**names):
        return {formula.split()[0] for formula in formulas(heater(0), **names).values()}

    assert outputs(inputs="u") == {"y", "z"}
    assert outputs(outputs="y") == {"y"}
    assert set(setmem.learn(heater(0), "u", "y").columns) == {"u", "y"}
    assert "z" not in setmem.learn(heater(0), ignore=["z"]).columns


def test_modes_are_found_and_make_a_small_fault_visible():
    model = setmem.suggest(fan(0)).model
    assert model["relations"]["y.static.on"] == {
        "formula": "y ~ u + 1",
        "when": "on == 1",
        "settle": 15,
        "stuck": True,
    }
    monitor = setmem.calibrate(model, fan(0))
    assert monitor.check(fan(1)).consistent
    assert monitor.check(fan(1, broken=0.1)).alarms[fan(1)["on"] > 0].mean() > 0.9


@pytest.mark.parametrize("state", [2.0, -1.0])
def test_an_unseen_state_of_a_switch_is_an_event(state):
    log = fan(1)
    log["on"][1000:1100] = state
    result = setmem.learn(fan(0)).check(log)
    assert result.alarms[1000:1100].all()
    assert (result.episodes[0].nature, result.episodes[0].signals) == ("new", ("on",))


def test_an_unseen_combination_of_switches_is_an_event():
    def pumps(seed, states):
        first, second = np.repeat(np.resize(states, (30, 2)), 100, axis=0).T.astype(float)
        u, v = np.random.default_rng(seed).normal(size=(2, 3000))
        return {"p1": first, "p2": second, "f1": first * (5 + u / 10), "f2": second * (5 + v / 10)}

    monitor = setmem.learn(pumps(0, [(0, 0), (1, 0), (0, 1)]))
    assert monitor.check(pumps(1, [(0, 1), (1, 0), (0, 0)])).consistent
    assert monitor.check(pumps(1, [(0, 0), (1, 1)])).alarms[100:200].all()


def test_unfit_columns_are_left_out_by_name_and_cause(tmp_path):
    frame, rows = pd.DataFrame(heater(0)), np.arange(2000)
    frame.insert(0, "stamp", pd.date_range("2024-01-01", periods=2000, freq="min"))
    frame = frame.assign(
        note="fine", count=rows, energy=np.cumsum(frame.u**2), empty=np.nan, twin=frame.y,
        lab=np.where(rows % 100, np.nan, frame.y), setpoint=7.5,
    )  # fmt: skip
    frame.to_csv(tmp_path / "a.csv", index=False)
    frame.drop(columns="energy").assign(extra=1).to_csv(tmp_path / "b.csv", index=False)
    monitor = setmem.learn(tmp_path / "a.csv")
    assert set(monitor.columns) == {"u", "y", "z", "twin", "setpoint"}
    assert monitor.calibrated.settings.time == "stamp"
    for words in (
        "note: it holds text", "count, energy: it runs one way", "empty: it has no values",
        "lab: it has only 20 values", "twin repeats y", "setpoint never changes",
    ):  # fmt: skip
        assert words in " ".join(monitor.warnings)
    assert monitor.check(tmp_path / "b.csv").consistent
    both = setmem.suggest([tmp_path / "a.csv", tmp_path / "b.csv"])
    assert any("energy" in text and "lacks it" in text for text in both.warnings)


@pytest.mark.parametrize("dirt", [-9999.0, 60.0, 20.5])
def test_wild_values_are_set_aside_and_listed(dirt):
    log, rows = heater(0), [303, 904, 1505]
    log["y"][rows] = dirt if dirt != 20.5 else log["y"][rows] + 0.5
    monitor = setmem.learn(log)
    assert "303" in " ".join(monitor.warnings) and "1505" in " ".join(monitor.warnings)
    assert monitor.check(heater(1)).consistent
    assert monitor.check(shifted(heater(1), "y", 0.05)).alarms[1100:].all()
    assert np.isfinite(log["y"]).all()  # the caller's arrays are left alone


def test_many_short_logs_with_frequent_gaps():
    def logs(seed):
        log = heater(seed, 3000)
        for column in log.values():
            column[np.random.default_rng(seed).random(3000) < 0.05] = np.nan
        return [{name: x[i : i + 30] for name, x in log.items()} for i in range(0, 3000, 30)]

    monitor = setmem.learn(logs(0))
    assert monitor.check(heater(1)).consistent
    assert monitor.check(shifted(heater(1), "z", 0.2)).alarms[1000:].mean() > 0.9


def test_more_false_alarms_buy_narrower_bounds():
    noise = [{"x": np.random.default_rng(seed).standard_t(5, 20_000)} for seed in (0, 1)]
    monitors = [setmem.learn(noise[0], false_alarms=share) for share in (0.1, 0.01, 1e-5)]
    rates = [monitor.check(noise[1]).alarms.mean() for monitor in monitors]
    assert 0.1 >= rates[0] > 0.02 and rates[1] > rates[2] and rates[1] <= 0.01 and rates[2] <= 1e-4
    held_out = monitors[0].calibrated.detectors["relations"].held_out.found
    assert held_out == pytest.approx(rates[0], rel=0.5)
    assert f"{100 * held_out:.2g} %" in " ".join(monitors[0].outline(True)[-1].notes)


def test_held_out_errors_are_those_of_plain_fits():
    random = np.random.default_rng(0)
    columns = random.normal(size=(3, 400)).cumsum(axis=1)
    columns[0] += 3 * columns[1]
    missing = np.zeros((3, 400), dtype=bool)
    missing[0, ::7] = True
    choice, errors = Search(columns, missing).select(0, [], start=[1]), []
    for block in np.split(np.arange(400), 8):
        held, rest = block[block % 7 > 0], np.setdiff1d(np.flatnonzero(~missing[0]), block)
        line = np.polyfit(columns[1, rest], columns[0, rest], 1)
        errors += list(columns[0, held] - np.polyval(line, columns[1, held]))
    assert choice.error == pytest.approx(np.sqrt(np.mean(np.square(errors))), rel=1e-6)


def odd_column(random, rows, others):
    base = random.normal(size=rows)
    shapes = [
        base, base.cumsum(), np.zeros(rows), np.arange(rows) // random.integers(5, 200) % 3,
        np.round(base.cumsum() / 5), np.sin(np.arange(rows) / 9), random.standard_cauchy(rows),
        base > 2.5, np.repeat(base, 40)[:rows],
        *(np.roll(x, random.integers(9)) ** 2 for x in others),
    ]  # fmt: skip
    column = shapes[random.integers(len(shapes))] * random.choice([1, 1, 1e-9, 1e9])
    column = column + random.choice([0, 0, 1e6])
    column[random.random(rows) < random.choice([0, 0, 0.02, 0.3])] = np.nan
    column[: random.choice([0, 0, 0, rows // 2])] = np.nan
    return column


@settings(max_examples=40)
@given(st.integers(0, 10**6))
def test_whatever_suggest_writes_calibrates(seed):
    random, columns = np.random.default_rng(seed), []
    rows = int(random.choice([35, 80, 400, 2500]))
    for _ in range(random.integers(1, 6)):
        columns.append(odd_column(random, rows, columns[:1]))
    log = {f"x{index}": column for index, column in enumerate(columns)}
    names = ("x0", "x1") if len(log) > 1 and seed % 4 == 0 else (None, None)
    try:
        model = setmem.suggest(log, *names).model
    except setmem.SetmemError as error:
        assert any(word in str(error) for word in ("too few", "no column", "to vary", "only empty"))
    else:
        assert setmem.calibrate(model, log).check(log).alarms.mean() < 0.1


@pytest.mark.parametrize(
    ("log", "options", "message"),
    [
        ({"x": np.arange(5.0)}, {}, "too few rows"),
        ({"x": np.arange(99.0)}, {}, "no column can be monitored .x: it runs one way"),
        ({"x": ["a"] * 99}, {}, "expected a column of numbers"),
        (heater(0), {"ignore": "uu"}, "nearest: 'u'"),
        (heater(0), {"ignore": "u", "inputs": "u"}, "also named"),
        (heater(0), {"false_alarms": 5}, "false alarms: expected a share"),
    ],
)
def test_bad_input_is_refused(log, options, message):
    with pytest.raises(setmem.SetmemError, match=message):
        setmem.learn(log, **options)


@pytest.mark.parametrize(
    ("rows", "values"),
    [
        ([1999], 500),
        ([0, 1], 9),
        ([100, 500, 900, 1300, 1700], [500, 200, 80, 40, 15]),
        (range(50, 2000, 130), np.linspace(100, 300, 15)),
        (range(100, 2000, 70), -1),
        (range(700, 708), 500 + np.arange(8)),
    ],
)
def test_dirt_of_many_shapes_does_not_blind_the_monitor(rows, values):
    dirty = heater(0)
    dirty["z"][list(rows)] = values
    monitor = setmem.learn(dirty)
    assert any("wild values of z" in warning for warning in monitor.warnings)
    assert monitor.check(shifted(heater(1), "z", 0.2)).alarms[1000:].mean() > 0.95


@pytest.mark.parametrize(("number", "rows"), [(2, []), (4, [*range(1000, 1200)])])
def test_a_state_is_new_only_beyond_the_known_ones(number, rows):
    gear = np.arange(2000) // 200 % 2 * 2.0 + 1
    monitor = setmem.learn(heater(0) | {"gear": gear})
    gear[1000:1200] = number
    assert np.flatnonzero(monitor.check(heater(0) | {"gear": gear}).alarms).tolist() == rows


def test_a_mode_too_rare_to_learn_is_reported():
    def log(rows):
        own = fan(0)
        own["on"][1000 : 1000 + rows] = 2
        return own

    monitor = setmem.learn(log(40))
    assert any("too little of on == 2" in warning for warning in monitor.warnings)
    assert not any("that mode" in warning for warning in monitor.check(log(40)).warnings)
    assert any("hardly showed" in warning for warning in monitor.check(log(1000)).warnings)


def test_a_past_excursion_does_not_claim_a_later_fault():
    relations = {"range": {"formula": "y ~ 1"}, "pair": {"formula": "z ~ y + 1"}}
    monitor = setmem.calibrate({"bounds": {}, "relations": relations}, heater(0))
    log = shifted(heater(1), "z", 0.2)
    log["y"][950], log["z"][950] = 30, np.nan
    result = monitor.check(log)
    assert [(one.nature, one.row) for one in result.episodes] == [("new", 950), ("broken", 1000)]
    assert "z" in result.events[-1].candidates


def test_logs_that_teach_the_wrong_thing():
    log = heater(0) | {"time": np.arange(2000.0)}
    turned = setmem.suggest({name: column[::-1] for name, column in log.items()})
    assert turned.relations == setmem.suggest(log).relations
    assert "the newest row comes first" in turned.warnings[0]
    warming = setmem.suggest(log | {"T": log["time"] / 100 + log["z"]})
    assert any(warning.startswith("T still went to new") for warning in warming.warnings)
