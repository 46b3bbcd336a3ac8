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
