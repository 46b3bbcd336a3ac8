"""Robust l1 estimators: the bounds, the design, and the engine of Curry and Collins."""

import time
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

import setmem
from benchmarks.estimators.bounds import looseness
from benchmarks.estimators.figures import draw_cases, draw_responses
from benchmarks.estimators.paper import printed_banks
from setmem.detectors.estimators import DesignedEstimator, Estimator, System, design_bank, l1_bound
from setmem.detectors.estimators.mathematics.responses import true_gains
from setmem.detectors.estimators.mathematics.search import SEARCHES, Method
from setmem.detectors.estimators.mathematics.system import entry, stacked, unknown
from setmem.detectors.estimators.table import BankSection, FaultSection
from setmem.display.tables import Cell, Table
from setmem.monitoring.monitor import Monitor
from setmem.plants.jet_engine import CASES, NEW, PERIOD, PLANT, section, simulate
from setmem.plants.simulation import model_text
from zonotopes.arrays import spectral_radius

Bank = dict[str, DesignedEstimator]
Banks = Mapping[str, list[Estimator]]


def run(output: Path, quick: bool) -> Iterator[Table]:
    yield looseness(20 if quick else 200)

    models = {label: tomllib.loads(model_text(name)) for label, name in PLANT.models.items()}
    monitors = {label: setmem.calibrate(model, PLANT.healthy(0)) for label, model in models.items()}
    for excitation in (1, 0.1):
        yield _cases(monitors, 2 if quick else 20, excitation)
    draw_cases(output / "estimators-cases.png", monitors, PLANT.scenarios(0))

    engine = section()
    system = engine.system()
    unit = {name: FaultSection(sensor=name, size=1) for name in engine.plant.outputs}
    problems = {"blind": system, "size 1": engine.model_copy(update={"faults": unit}).system()}
    table, banks = _searches(problems, 1 if quick else 3)
    yield table
    yield _thresholds(system, banks["blind"])

    nominal = BankSection.model_validate(models["nominal"]["estimators"]["engine"]).system()
    designed = {
        "robust": banks["blind"],
        "robust, size 1": banks["size 1"],
        "nominal": design_bank(nominal),
    }
    ours = {label: [one.estimator for one in bank.values()] for label, bank in designed.items()}
    printed = printed_banks(nominal.A)
    yield _against_printed(system, ours, printed)
    panels = {
        "figure 4: nominal, temperature, printed": printed["nominal"][2],
        "figure 4: ours, blind to the other faults": ours["nominal"][2],
        "figure 5: robust, low_speed, printed (unstable)": printed["robust"][1],
        "figure 5: ours, other faults of size 1": ours["robust, size 1"][1],
    }
    draw_responses(output / "estimators-responses.png", system, panels)


def _cases(monitors: Mapping[str, Monitor], runs: int, excitation: float) -> Table:
    rows: list[tuple[Cell, ...]] = []
    for number, case in enumerate(CASES):
        randoms = (np.random.default_rng([seed, number, 1]) for seed in range(runs))
        scenarios = [simulate(case, random, excitation) for random in randoms]
        starts = {fault.name: fault.row for fault in scenarios[0].faults}
        for label, monitor in monitors.items():
            false, isolated = [], 0
            delays: dict[str, list[float]] = {name: [] for name in starts}
            for scenario in scenarios:
                events = monitor.check(scenario.log, traces=False).events
                fired = [(event.relation.removeprefix("engine."), event) for event in events]
                false.append(sum(event.row < starts.get(name, np.inf) for name, event in fired))
                last = max(events, key=lambda event: event.end_row, default=None)
                isolated += last is not None and (last.combinations or (last.candidates,)) == (
                    tuple(starts),
                )
                for fault, start in starts.items():
                    found = (e.row for name, e in fired if name == fault and e.end_row >= start)
                    delays[fault].append(max(min(found, default=np.inf) - start, 0) * PERIOD)
            medians = ", ".join(f"{np.median(each):.2f}" for each in delays.values())
            longest = ", ".join(f"{max(each):.2f}" for each in delays.values())
            counts = sum(false), int(np.count_nonzero(false)), isolated
            rows.append((case.title, ", ".join(starts), label, *counts, medians, longest))
    columns = "false alarms", "runs with one", "runs isolated", "median delay (s)", "longest (s)"
    return Table(
        f"The four cases, {runs} simulated runs each, inputs at {excitation:.0%} of their range",
        ("case", "faults", "bank", *columns),
        rows,
        [
            "A false alarm is an event of a sensor that was healthy at its start.",
            "Isolated: the last diagnosis names exactly the faulty sensors.",
            "An alarm that is already on when its fault starts counts as a delay of 0.",
        ],
    )


def _searches(problems: Mapping[str, System], seeds: int) -> tuple[Table, dict[str, Bank]]:
    """Time both searches, and return the banks of the default one at its default seed."""
    rows: list[tuple[Cell, ...]] = []
    banks: dict[str, Bank] = {}
    method: Method
    for label, system in problems.items():
        for method in SEARCHES:
            seconds, ratios = [], []
            for seed in range(seeds):
                start = time.process_time()
                bank = design_bank(system, method=method, seed=seed)
                seconds.append(time.process_time() - start)
                banks.setdefault(label, bank)
                ratios.append(
                    [
                        d.threshold.full / np.sqrt(d.fault_gain * d.steady_gain)
                        for d in bank.values()
                    ]
                )
            rows.append((label, method, max(seconds), *np.median(ratios, axis=0).tolist()))
    notes = [
        f"Per sensor: the threshold over the root of peak times steady gain, median of {seeds}"
        " seeds; lower is better.",
        "Time is the processor time of one core for the whole bank. Target: under 60 s.",
    ]
    columns = "other faults", "search", "longest (s)", *system.faults
    return Table("Designing the robust bank", columns, rows, notes), banks


def _thresholds(system: System, bank: Bank) -> Table:
    rows = []
    corners = system.matrices.samples()
    for fault, found in bank.items():
        (disturbance,) = system.disturbances
        true = sum(
            true_gains(system, found.estimator, source, corners) for source in system.inputs()
        )
        quiet = true_gains(system, found.estimator, disturbance, corners)
        rows.append(
            (
                fault,
                found.threshold.fixed / quiet.max(),
                found.threshold.full / (quiet + true).max(),
                _by_theorem_1(system, found.estimator) / quiet.max(),
            )
        )
    return Table(
        "Thresholds over the largest residual that a corner of the box can reach",
        ("estimator", "ours, no input", "ours, full input", "root of (65), no input"),
        rows,
        ["(65) is Theorem 1 on the joined system, with 8 splits. It leaves out the term P dC x."],
    )


def _by_theorem_1(system: System, estimator: Estimator) -> float:
    box, order = system.matrices, len(system.A)
    left, right, _ = box.channels()
    step, output = system.joined(box.at(box.middle), estimator)
    drive, direct = entry(system.disturbances[0], estimator)
    H = entry(unknown(left[:order], left[order:]), estimator)[0]
    G, half = np.hstack([right, 0 * right]), np.full(len(right), 0.5)
    return l1_bound(step, drive, output, H, G, -half, half) + float(np.linalg.norm(direct))


def _against_printed(system: System, ours: Banks, printed: Banks) -> Table:
    rows: list[tuple[Cell, ...]] = []
    new = np.array([NEW.wear])
    plants = np.vstack([new, system.matrices.samples()])
    banks = {f"printed {k}": v for k, v in printed.items()} | {
        f"our {k}": v for k, v in ours.items()
    }
    for index, (fault, source) in enumerate(system.faults.items()):
        others = [each for name, each in system.faults.items() if name != fault]
        nuisances = stacked(system.disturbances + others)[0], system.disturbances[0]
        for label, bank in banks.items():
            estimator = bank[index]
            radius = float(spectral_radius(estimator.transition - estimator.gain @ system.C))
            ratios: list[Cell] = [None] * 4
            if radius < 1:
                signal = float(true_gains(system, estimator, source, new)[0])
                gains = [true_gains(system, estimator, each, plants) for each in nuisances]
                ratios = [signal / float(g) for each in gains for g in (each[0], each.max())]
            rows.append((fault, label, radius, *ratios))
    return Table(
        "True peak gain from the fault over that from the disturbance; higher is better",
        (
            "sensor",
            "estimator",
            "spectral radius",
            "new",
            "worst",
            "w alone, new",
            "w alone, worst",
        ),
        rows,
        [
            "The disturbance is the paper's: w and the other two faults, of joint norm 1.",
            "New is the engine without wear; worst is over the corners of the box.",
        ],
    )
