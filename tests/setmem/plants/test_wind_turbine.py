import numpy as np
import pytest
from scipy import optimize, signal

from setmem.plants.wind_turbine import FAULTS, PERIOD, simulate
from setmem.plants.wind_turbine_loop import blade_torque, shear_and_shadow

R, N = 57.5, 95
FULL_LOAD = slice(240_000, None)


def run(faults, duration=60):
    return simulate(np.random.default_rng(7), faults, duration)


@pytest.fixture(scope="module")
def healthy():
    return run({}, 2700).log


def response(numerator, denominator, held_input):
    top, bottom, _ = signal.cont2discrete((numerator, denominator), PERIOD)
    return signal.lfilter(top[0], bottom, held_input)


def test_the_rotor_has_the_benchmarks_peak_and_steady_pitch():
    speeds = np.linspace(0.5, 2.5, 2000)
    power = max(3 * blade_torque(speed, 10.0, 0.0) * speed for speed in speeds)
    assert power / (0.5 * 1.225 * np.pi * R**2 * 10**3) == pytest.approx(0.4554, abs=5e-4)
    rated = N * (4.8e6 / (0.98 * 162) + 45.6 * 162) / 0.97
    for wind, pitch in {14.0: 5.6, 16.0: 9.5, 18.0: 11.9, 20.0: 13.7}.items():
        found = optimize.brentq(lambda b, v=wind: 3 * blade_torque(162 / N, v, b) - rated, 0, 30)
        assert found == pytest.approx(pitch, abs=0.06)


def test_shear_and_shadow_follow_the_formulas_as_published():
    H, s, a, k, r0 = 87, 0.1, 2.2, 4.7, 1.5
    p = np.linspace(0, 13, 500)
    c, S = np.cos(p), np.sin(np.clip(p % (2 * np.pi), np.pi / 2, 3 * np.pi / 2)) ** 2
    shear = R**3 * s * c / (3 * H) + R**4 * s * (s - 1) * c**2 / (8 * H**2)
    shear += R**5 * s * (s - 1) * (s - 2) * c**3 / (30 * H**3)
    shadow = 2 * a**2 * (R**2 - r0**2) / ((R**2 + r0**2) * S + 2 * k**2)
    shadow += 2 * a**2 * k**2 * (r0**2 - R**2) / ((R**2 * S + k**2) * (r0**2 * S + k**2))
    expected = (2 * shear + (1 + s * (s - 1) * R**2 / (8 * H**2)) * shadow) / (3 * R**2)
    np.testing.assert_allclose([shear_and_shadow(each) for each in p], expected, atol=1e-14)


def test_the_sensors_have_their_noise(healthy):
    for name, variance in {"omega_r": 0.025133, "omega_g": 0.05, "beta2": 0.2}.items():
        difference = healthy[f"{name}_m1"] - healthy[f"{name}_m2"]
        assert difference.var() == pytest.approx(2 * variance, rel=0.02)
    torque = response([50], [1, 50], healthy["tau_g_ref"])
    assert (healthy["tau_g"] - torque)[100:].var() == pytest.approx(90, rel=0.02)
    assert np.diff(healthy["wind"]).var() == pytest.approx(2 * 0.5, rel=0.02)


def test_the_controller_follows_the_wind_then_holds_rated_power(healthy):
    low = slice(0, 150_000)
    assert not healthy["beta_ref"][low].any()
    np.testing.assert_allclose(healthy["tau_g_ref"][low], 1.21708 * healthy["omega_g_m1"][low] ** 2)
    assert np.median(healthy["power"][FULL_LOAD]) == pytest.approx(4.8e6, rel=1e-3)
    assert np.median(healthy["omega_g_m2"][FULL_LOAD]) == pytest.approx(162, abs=0.3)


def test_the_shaft_rings_at_its_eigenfrequency_which_f9_lowers():
    log = run({"f9": (20, 60)}).log
    speed = (log["power"] / (0.98 * response([50], [1, 50], log["tau_g_ref"]).clip(1)))[2000:]
    frequencies, density = signal.periodogram(np.diff(speed, 2), 1 / PERIOD, "hann", 2**17)
    band = (frequencies > 3) & (frequencies < 6)
    expected = np.sqrt(2.7e9 * (1 / 55e6 + 0.92 / (N**2 * 390)))
    peak = 2 * np.pi * frequencies[band][density[band].argmax()]
    assert 0 < peak - expected < 0.3  # the torque controller stiffens it; healthy is 0.69 higher


def test_sensor_faults_act_on_their_rows_alone():
    span, rows = (20, 40), slice(2000, 4000)
    base, scenario = run({}).log, run(dict.fromkeys(["f4", "f5"], span))
    assert [(fault.row, fault.end_row) for fault in scenario.faults] == [(2000, 3999)] * 2
    base["omega_r_m1"][rows] = 1.4
    base["omega_r_m2"][rows] *= 1.1
    base["omega_g_m2"][rows] *= 0.9
    for name, column in base.items():
        np.testing.assert_array_equal(scenario.log[name], column)


def test_pitch_sensors_are_in_the_loop_and_the_converter_adds_its_offset():
    log = run(dict.fromkeys(["f1", "f3", "f8"], (20, 40))).log
    settled = slice(2200, 4000)
    assert set(log["beta1_m1"][2000:4000]) == {5} and set(log["beta3_m1"][2000:4000]) == {10}
    assert log["beta1_m2"][settled].mean() == pytest.approx(-5, abs=0.05)
    assert log["beta3_m2"][settled].mean() == pytest.approx(-10, abs=0.05)
    offset = log["tau_g"] - response([50], [1, 50], log["tau_g_ref"])
    assert offset[2000:4000].mean() == pytest.approx(100, abs=1)


@pytest.mark.parametrize(
    ("fault", "blade", "w", "z"),
    [("f2", 1, 11.11, 0.6), ("f6", 2, 5.73, 0.45), ("f7", 3, 3.42, 0.9)],
)
def test_each_actuator_has_its_dynamics(fault, blade, w, z):
    log = run({fault: (2400, 2500)}, 2500).log
    model = response([w**2], [1, 2 * z * w, w**2], log["beta_ref"])
    error = ((log[f"beta{blade}_m1"] + log[f"beta{blade}_m2"]) / 2 - model)[243_500:247_000]
    assert error.std() == pytest.approx(np.sqrt(0.1), rel=0.05)
    gain = log["beta2_m2"][FULL_LOAD].mean() / log["beta2_m1"][FULL_LOAD].mean()
    assert gain == pytest.approx(1.2 if fault == "f2" else 1, abs=0.01)


@pytest.mark.parametrize(
    ("faults", "duration", "message"),
    [
        ({"f10": (1, 2)}, 10, "names among f1"),
        ({"f1": (2, 1)}, 10, "expected f1 to last"),
        ({"f1": (1, 1.001)}, 10, "expected f1 to last"),
        (FAULTS, 10, "between 0 and 10 s"),
        ({}, float("nan"), "duration"),
    ],
)
def test_bad_arguments_are_named(faults, duration, message):
    with pytest.raises(ValueError, match=message):
        run(faults, duration)
