"""What the tables with matrices of their own mean. Each kind has its dialect, and keeps it."""

import numpy as np
import pytest
from scipy.signal import lfilter

import setmem

KINDS = ["systems", "thresholds", "estimators"]
POLE = np.exp(-0.1)


def log(gain=1.0, start=0.0):
    u = np.repeat(np.random.default_rng(0).uniform(-1, 1, 30), 10)
    y = gain * lfilter([0, 1 - POLE], [1, -POLE], u) + start * POLE ** np.arange(300)
    return {"t": 0.1 * np.arange(300), "u": u, "y": y}


def calibrated(kind, healthy=None, without=(), **changes):
    table = {"inputs": ["u"], "outputs": ["y"], "C": [[1]], "noise": {"y": 1e-3}}
    table |= {"A": [[POLE]], "B": [[1 - POLE]]}
    if kind == "thresholds":
        table |= {"A": [[-1]], "B": [[1]], "gain": 2}
    table = {key: value for key, value in (table | changes).items() if key not in without}
    return setmem.calibrate({"time": "t", kind: {"d": table}}, healthy or log())


def fits(monitor, healthy=None):
    return monitor.check(healthy or log()).consistent and not monitor.check(log(3)).consistent


def refused(message, kind, **changes):
    with pytest.raises(setmem.SetmemError, match=message):
        calibrated(kind, **changes)


def test_time():
    assert all(fits(calibrated(kind)) for kind in KINDS)
    assert fits(calibrated("systems", A=[[-1]], B=[[1]], period=0.1))
    assert fits(calibrated("thresholds", period=0.1))
    refused("do not cover", "thresholds", A=[[POLE]], B=[[1 - POLE]])
    refused("period: unknown key", "estimators", period=0.1)
    refused("unstable", "estimators", A=[[-1]], B=[[1]])


def test_c_left_out():
    assert fits(calibrated("thresholds", without="C"))
    for kind in ("systems", "estimators"):
        refused("C: is missing", kind, without="C")


def test_pi_and_names_that_are_no_parameter():
    assert fits(calibrated("systems", C=[["2*pi/(2*pi())"]]))
    refused("unknown parameter", "systems", C=[["gian"]])
    for text in ("2*pi", "gian"):
        refused("parameter", "estimators", C=[[text]])
        refused(f"column.*{text[-2:]}", "thresholds", B=[[text]])


def test_input_noise_disturbance_and_an_uncertain_b():
    noisy, shaken = {"noise": {"y": 1e-3, "u": 1e-3}}, {"disturbance": {"states": [[1e-4]]}}
    assert fits(calibrated("systems", **noisy)) and fits(calibrated("estimators", **shaken))
    for kind in ("thresholds", "estimators"):
        refused("noise: expected one of", kind, **noisy)
    for kind in ("systems", "thresholds"):
        refused("disturbance: unknown key", kind, **shaken)
    assert fits(calibrated("systems", B=[["b"]], parameters={"b": [0.09, 0.1]}))
    assert fits(calibrated("thresholds", B=[["b"]], parameters={"b": [0.9, 1.1]}))
    refused("only A and C", "estimators", B=[["b"]], parameters={"b": [0.09, 0.1]})


def test_the_start():
    refused("initial: unknown key", "systems", initial=[[0, 1]])
    refused("initial: unknown key", "estimators", initial=[[0, 1]])
    refused("initial_state: unknown key", "thresholds", initial_state=[1])
    far = log(start=50)
    assert fits(calibrated("thresholds", initial=[[49, 51]]), far)
    assert fits(calibrated("estimators", initial_state=[50]), far)
    assert not calibrated("estimators").check(far).consistent
