import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import setmem


def rows(seed, offset=0.0):
    random = np.random.default_rng(seed)
    u = random.uniform(-1, 1, 600)
    y = 2 * u + random.uniform(-0.05, 0.05, 600) + offset * (np.arange(600) >= 300)
    return np.column_stack([u, y])


@pytest.fixture(scope="module")
def fitted():
    return setmem.OutlierDetector().fit(rows(0))


def test_predictions_are_the_monitors_alarms(fitted):
    faulty = rows(1, 0.3)
    faulty[50] = np.nan
    alarms = fitted.monitor_.check({"x0": faulty[:, 0], "x1": faulty[:, 1]}).alarms
    assert alarms[300:].all() and not alarms[:300].any()
    assert fitted.predict(faulty).tolist() == np.where(alarms, -1, 1).tolist()
    scores = pickle.loads(pickle.dumps(fitted)).decision_function(faulty)
    assert np.isfinite(scores).all() and ((scores < 0) == alarms).all()
    assert fitted.decision_function(rows(1, 3))[300:].mean() < scores[300:].mean()


def test_a_frame_and_a_model_of_ones_own():
    model = {"relations": {"r": {"formula": "y ~ u", "noise": 0.05}}}
    healthy, faulty = (pd.DataFrame(x, columns=["u", "y"]) for x in (rows(0), rows(1, 0.3)))
    detector = setmem.OutlierDetector().set_params(model=model).fit(healthy)
    assert detector.predict(faulty[["y", "u"]]).argmin() == 300


def test_misuse_is_named(fitted):
    with pytest.raises(setmem.SetmemError, match="fit"):
        setmem.OutlierDetector().predict(rows(0))
    with pytest.raises(setmem.SetmemError, match="expected 2 columns, got 1"):
        fitted.predict(rows(0)[:, :1])
    with pytest.raises(setmem.SetmemError, match="shape"):
        fitted.predict(np.zeros(5))
    with pytest.raises(setmem.SetmemError, match="contamination"):
        fitted.set_params(contamination=0.1)


def test_it_works_in_scikit_learn():
    base, pipeline, scaling = (
        pytest.importorskip(f"sklearn.{name}") for name in ("base", "pipeline", "preprocessing")
    )
    detector = base.clone(setmem.OutlierDetector(false_alarms=0.001))
    assert base.is_outlier_detector(detector) and detector.false_alarms == 0.001
    chain = pipeline.make_pipeline(scaling.StandardScaler(), detector).fit(rows(0))
    assert chain.predict(rows(1, 0.3)).argmin() == 300


def test_it_does_not_import_scikit_learn():
    code = "import setmem, sys; setmem.OutlierDetector(); sys.exit('sklearn' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.fixture(scope="module")
def timed():
    def frame(values):
        index = pd.date_range("2026-03-01", periods=600, freq="s", tz="Europe/Berlin")
        return pd.DataFrame(values, index, ["u", "y"])

    model = {"time": "time", "relations": {"r": {"formula": "y ~ u", "noise": 0.05}}}
    return setmem.OutlierDetector(model).fit(frame(rows(0))), frame(rows(1, 0.3))


@pytest.mark.parametrize(
    "order", [np.r_[:600], np.r_[599:-1:-1], np.r_[:310, 290:600], np.r_[599:289:-1, 310:-1:-1]]
)
def test_each_row_gets_its_own_label(timed, order):
    detector, faulty = timed
    assert ((detector.predict(faulty.iloc[order]) < 0) == (order >= 300)).all()


def test_rows_without_a_time_or_with_the_same_keep_their_labels(timed):
    detector, faulty = timed
    stamps = faulty.index.to_series().reset_index(drop=True)
    stamps[[0, 1, 299]], stamps[300] = pd.NaT, stamps[298]
    assert detector.predict(faulty.set_axis(stamps)).tolist() == [1] * 300 + [-1] * 300


def test_arrays_and_frames_stand_for_each_other(timed, fitted):
    detector, faulty = timed
    assert detector.feature_names_in_.tolist() == ["u", "y"]
    assert not hasattr(fitted, "feature_names_in_")
    assert detector.predict(faulty.to_numpy()).argmin() == fitted.predict(faulty).argmin() == 300
    assert setmem.OutlierDetector(detector.model).fit_predict(faulty[:300]).tolist() == [1] * 300


def test_its_error_is_scikit_learns_too():
    with pytest.raises(pytest.importorskip("sklearn.exceptions").NotFittedError) as caught:
        setmem.OutlierDetector().predict(rows(0))
    assert isinstance(pickle.loads(pickle.dumps(caught.value)), type(caught.value))


def test_a_result_aligns_with_a_frame_in_a_zone(timed):
    detector, faulty = timed
    result = detector.monitor_.check(faulty)
    assert result.to_pandas().index.equals(faulty.index)
    assert result.to_pandas("events").end_time.iloc[0] == faulty.index[-1]
    assert result.to_polars()["time"].dtype.time_zone == "Europe/Berlin"
    assert result.to_polars()["time"][0] == faulty.index[0]
    assert detector.monitor_.check(faulty.tz_localize(None)).to_pandas().index.tz is None
