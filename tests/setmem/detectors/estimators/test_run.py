from itertools import product

import numpy as np
import pytest

from setmem.detectors.interface import ALARM, UNCHECKED

LENGTH = 120
SIZES = {"u": 2, "w": 1, "v1": 1, "v2": 1, "first": 5, "second": 0.2, "valve": 0.5}


@pytest.fixture(scope="module")
def detector(monitor):
    return monitor.calibrated.detectors["estimators"]


def windowed(detector, window):
    bank = detector.banks["rig"].model_copy(update={"window": window})
    return detector.model_copy(update={"banks": {"rig": bank}})


def block_of(log):
    return np.array([log[name] for name in ("u", "y1", "y2")])


def feed(run, block):
    return run.feed(np.ascontiguousarray(block), np.arange(block.shape[1]))


@pytest.fixture(scope="module")
def block(simulate):
    random = np.random.default_rng(0)
    noise = random.uniform(-1, 1, (3, 300))
    drift = np.maximum(np.arange(300) - 200, 0) / 25
    block = block_of(simulate(2 * noise[0], v=noise[1:], first=drift))
    block[0, 50], block[1, 90:95], block[:, 130] = np.nan, np.nan, np.nan
    return block


def plain_residual(bank, estimator, block):
    """Equation (8) and the corrected (44), from zero; only the last value."""
    estimate = np.zeros(2)
    for u, *y in block.T - bank.operating_point:
        innovation = y - bank.C @ estimate - bank.D[:, 0] * u
        estimate = estimator.transition @ estimate + bank.B[:, 0] * u + estimator.gain @ innovation
    return estimator.projection @ innovation


@pytest.mark.parametrize("index", range(3))
@pytest.mark.parametrize(("seen", "excess"), [(1, 1), (4, 1), (LENGTH, 1), (3, 20), (LENGTH, 20)])
def test_the_worst_admissible_signals_raise_no_alarm(detector, simulate, index, seen, excess):
    """The estimator restarts `seen` samples before the end, and every signal takes the sign that
    raises its last residual. The input is `excess` times its bound wherever it is logged."""
    bank = detector.banks["rig"]
    target, estimator = list(bank.estimators.items())[index]
    gap, closest = LENGTH - seen - 1, 0

    def signals(a, c, u=0, v1=0, v2=0, **others):
        return block_of(simulate(u + np.zeros(LENGTH), a, c, v=(v1, v2), **others))

    weights = np.zeros((3, LENGTH))  # the last residual is linear in the logged samples
    rest = np.tile(bank.operating_point[:, None], LENGTH)
    for row, k in product(range(3), range(max(gap + 1, LENGTH - 60), LENGTH)):
        pulse = rest[:, k:].copy()
        pulse[row, 0] += 1
        weights[row, k] = plain_residual(bank, estimator, pulse)

    for a, c in product((0.78, 0.83), (0, 0.04)):
        worst = {}
        for name in SIZES.keys() - {target}:
            pulse = signals(a, c, **{name: np.eye(1, LENGTH)[0]}) - rest
            effects = [(weights[:, k:] * pulse[:, : LENGTH - k]).sum() for k in range(LENGTH)]
            worst[name] = SIZES[name] * np.sign(effects)
        worst["u"] *= np.where(np.arange(LENGTH) == gap, 1, excess)
        block = signals(a, c, **worst, start=(1, 0))
        if gap >= 0:
            block[:, gap] = np.nan
        trace = feed(windowed(detector, 1).start("inverse"), block)
        assert not (trace.status[index] == ALARM).any()
        closest = max(closest, trace.value[index, -1] / trace.bound[index, -1])
    assert closest > (0.7 if seen == LENGTH else 0.1)


def test_the_residual_is_the_papers(detector, block):
    trace, bank = feed(windowed(detector, 1).start("inverse"), block), detector.banks["rig"]
    expected = [abs(plain_residual(bank, one, block[:, 131:])) for one in bank.estimators.values()]
    assert trace.value[:, -1] == pytest.approx(expected)


def test_the_window_reports_its_worst_sample_and_is_cleared_by_a_gap(detector, block):
    single, five = (feed(windowed(detector, n).start("inverse"), block) for n in (1, 5))
    shares = single.value / single.bound
    for k in range(131, 300):
        worst = shares[:, max(k - 4, 131) : k + 1].max(axis=1)
        assert five.value[:, k] / five.bound[:, k] == pytest.approx(worst)
    assert ((five.status == ALARM) == (five.value > five.bound)).all()
    assert (five.status[0, -1], *five.status[:, 50]) == (ALARM, UNCHECKED, UNCHECKED, UNCHECKED)
    assert np.isnan([five.value[:, 50], five.bound[:, 50]]).all()


def test_the_threshold_recovers_from_a_wild_input(detector):
    block = np.tile([[10.0], [0], [-3]], 30_000)
    block[0, 5], block[0, 7], block[1, 9] = 1e100, np.inf, 1e308
    trace = feed(detector.start("inverse"), block)
    fixed = [estimator.fixed for estimator in detector.banks["rig"].estimators.values()]
    assert trace.bound[:, -1] == pytest.approx(fixed)


def test_what_does_not_fit_is_refused(detector):
    run = detector.start("inverse")
    with pytest.raises(KeyError):
        run.restore({})
    for change in ({"0.marks": np.array([5, 0])}, {"1.window": np.zeros((3, 6))}):
        with pytest.raises(ValueError, match="expected"):
            run.restore(run.state() | change)
    with pytest.raises(ValueError, match="expected 3 rows"):
        feed(run, np.zeros((2, 4)))
