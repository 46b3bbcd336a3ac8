import pickle
import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import setmem
from zonotopes import Box, Zonotope

START = pd.Timestamp("2026-03-01 12:00")


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def dated(simulate):
    """A monitor without faults of its own, and a log whose y reads 2 high in rows 200 to 219."""

    def frame(*arguments):
        log = pd.DataFrame(simulate(*arguments)).rename(columns={"z": "<b>z"})
        return log.assign(t=START + pd.to_timedelta(log["t"], unit="s"))

    relations = {"<i>": {"formula": "y ~ u[-1] + 1", "noise": 0.1}}
    return setmem.calibrate({"time": "t", "relations": relations}, frame(0)), frame(1, 2.0)


def test_a_result_becomes_a_frame_on_the_logs_own_time(dated):
    monitor, log = dated
    result = monitor.check(log)
    rows = result.to_pandas()
    assert list(rows.index) == list(log["t"])
    assert rows["alarm"].tolist() == result.alarms.tolist() == rows["<i>.alarm"].tolist()
    assert (rows["<i>.value"].abs() > rows["<i>.bound"]).tolist() == result.alarms.tolist()
    assert result.to_polars()["time"].to_list() == list(log["t"])
    for part in ("events", "episodes"):
        assert result.to_pandas(part).index[0] == result.to_polars(part)["time"][0] == log["t"][200]
    with pytest.raises(ValueError, match="episodes"):
        result.to_pandas("alarms")


def test_frames_of_seconds_of_no_time_and_of_no_event(monitor, simulate):
    result = monitor.check(simulate(1))
    assert result.to_pandas().index[3] == 1.5
    assert len(result.to_pandas("events")) == len(result.diagnoses.to_polars()) == 0
    untimed = setmem.calibrate({"relations": {"r": {"formula": "y ~ u[-1] + 1"}}}, simulate(0))
    result = untimed.check(simulate(1, 2.0))
    assert result.to_pandas()["alarm"].idxmax() == result.to_pandas("events")["row"][0] == 200
    assert "time" not in result.diagnoses.to_polars().columns


def test_a_diagnosis_becomes_a_frame_also_in_another_process(dated):
    monitor, log = dated
    for diagnoses in (
        monitor.diagnose(log),
        pickle.loads(pickle.dumps(monitor.check(log))).diagnoses,
    ):
        frame = diagnoses.to_pandas()
        (true,) = frame.query("fault == 'y' and form == 'offset'").itertuples()
        assert true.kept and true.low < 2 < true.high and true.Index == log["t"][200]
        assert not frame["kept"].all()
        assert diagnoses[0].to_polars()["fault"].to_list() == frame["fault"].tolist()


def test_a_comparison_becomes_a_frame(monitor, simulate):
    found = setmem.compare(monitor, simulate(1, 2.0), onset=200, healthy=simulate(0))
    frame = found.to_pandas().set_index("test")
    assert frame.loc["inverse", "delay"] == frame.loc["CUSUM", "delay"] == 0
    assert len(found.to_polars()) == 6


def test_results_show_themselves_with_names_as_text(dated):
    monitor, log = dated
    diagnoses = monitor.diagnose(log)
    shown = {
        "FAULT": monitor.check(log),
        "zonotope": setmem.compare(monitor, log),
        "excluded": diagnoses,
        "kept": diagnoses[0],
        "u[-1]": monitor,
    }
    for word, thing in shown.items():
        html = thing._repr_html_()
        assert word in html and "<table>" in html
        assert "&lt;i&gt;" in html and "<i>" not in html


def test_results_plot_themselves(dated):
    monitor, log = dated
    result = monitor.check(log)
    ax = result.plot()
    assert ax.figure is pyplot.gcf() and ax.get_title("left") == "<i>"
    assert "alarm" in ax.get_legend_handles_labels()[1]
    assert result.plot("<i>", ax) is ax
    assert len(setmem.compare(monitor, log).plot().get_yticks()) == 3
    ax = result.diagnoses.plot()
    assert ax.get_yticklabels()[0].get_text() == result.diagnoses[0].hypotheses[0].label
    assert tuple(ax.lines[0].get_xdata()) == result.diagnoses[0].hypotheses[0].onset
    with pytest.raises(setmem.SetmemError, match="no episode"):
        monitor.diagnose(log[:150]).plot()


def test_sets_show_and_plot_themselves(monkeypatch):
    regressors = np.array([[1.0, 0], [0, 1], [1, 1]])
    exact = setmem.identify(regressors, [1, 2, 3], 0.5, Box([-9, -9], [9, 9]))
    for shape in (exact, exact.interval_hull(), Zonotope([1, 2], np.eye(2) / 2)):
        assert np.allclose(shape.to_pandas()[["lower", "upper"]], [[0.5, 1.5], [1.5, 2.5]])
        assert "<td>2.5</td>" in shape._repr_html_()
        assert shape.plot(ax=pyplot.subplots()[1]).dataLim.x1 == pytest.approx(1.5, abs=0.01)
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match="to_polars"):
        exact.to_pandas()
