"""The two tanks of Blesa et al., section 6: its set, its figures, and its form beside ours."""

import tomllib
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import setmem
from parity import RegressorForm, UncertainSystem, regressor_form
from setmem.display.tables import Cell, Table
from setmem.plants.simulation import Columns, model_text
from setmem.plants.two_tank import PLANT, simulate
from setmem.report import new_figure, save_figure
from zonotopes import Strip, Zonotope
from zonotopes.arrays import Floats
from zonotopes.plots import plot_set

RUNS, SAMPLES, ONSET = 20, 1000, 400
SIZES = tuple(digit * 10.0**power for power in range(-5, -1) for digit in (1, 1.5, 2, 3, 5, 7))
FAULTS = {
    "sensor + 0.25 cm": (250, 0.25, 0.0),
    "outlet - 0.053 cm2": (400, 0.0, -0.053),
}


def monitors(healthy: Columns) -> dict[str, setmem.Monitor]:
    return {
        label: setmem.calibrate(tomllib.loads(model_text(name)), healthy)
        for label, name in PLANT.models.items()
    }


def leaking(size: float, run: int) -> Columns:
    """Return a log in which the outlet of tank 1 narrows by `size` at ONSET."""
    return simulate([1, run], SAMPLES, onset=ONSET, outlet_change=-size)


def healthy_runs(count: int) -> list[Columns]:
    return [simulate([2, run], SAMPLES) for run in range(count)]


def paper_form() -> RegressorForm:
    section = tomllib.loads(model_text(PLANT.models["paper"]))["systems"]["tanks"]
    return regressor_form(UncertainSystem(**section))


def paper_samples(form: RegressorForm, log: Columns) -> tuple[Floats, Floats, list[float | None]]:
    """Return the paper's model (32). Its first sample is row 2 of the log."""
    regressors = np.zeros((len(log["time"]) - 2, 2, len(form.parameters)))
    outputs = np.zeros(regressors.shape[:2])
    for index, relation in enumerate(form.relations.values()):
        places = [form.parameters.index(name) for name in relation.parameters]
        regressors[:, index, places], outputs[:, index] = relation.regressors(log)
    return regressors, outputs, list(form.noise.values())


def paper_results(output: Path) -> Iterator[Table]:
    """Run the paper's own recursion, with both outputs on one zonotope; draw Figures 2 to 5."""
    form, healthy = paper_form(), simulate(0)
    regressors, outputs, noise = paper_samples(form, healthy)
    bounds = np.array(noise, dtype=float)
    identified = setmem.identify(regressors, outputs, bounds, form.prior, "bravo")
    assert isinstance(identified, Zonotope)
    rows = [
        [name, form.prior.center[i], 100 * form.prior.radius[i], identified.center[i]]
        + [round(100 * entry, 3) + 0.0 for entry in identified.generators[i]]
        for i, name in enumerate(form.parameters)
    ]
    columns = ["parameter", "initial centre", "100 radius", "centre", "100 H", *[""] * 6]
    yield Table("The initial and the identified set", columns, rows)

    figure, (sets, levels, *tests) = new_figure(2, 2, size=(11, 8))
    plot_set(form.prior, ax=sets, color="C0", label="initial")
    plot_set(identified, ax=sets, color="C3", label="identified")
    sets.set_title("Figure 2: the sets")
    for name, level in (("h1", 12.48), ("h2", 1.52)):
        levels.plot(healthy[name][:500] - level, label=f"{name} - {level}")
    levels.set(title="Figure 3: a healthy run (simulated)", xlabel="time (s)", ylabel="cm")

    found: list[list[Cell]] = []
    for number, ax, (title, (onset, offset, change)) in zip(
        (4, 5), tests, FAULTS.items(), strict=True
    ):
        log = simulate(number, 500, onset=onset, sensor_offset=offset, outlet_change=change)
        regressors, outputs, _ = paper_samples(form, log)
        alarm = setmem.inverse_test(regressors, outputs, bounds, identified, "zonotope").first_alarm
        found.append([title, onset, None if alarm is None else alarm + 2])
        k = onset - 2
        before = setmem.inverse_test(regressors[:k], outputs[:k], bounds, identified, "zonotope")
        assert isinstance(before.parameters, Zonotope)
        # In this plane the strip is widened by all that the other five parameters can explain.
        rest = before.parameters.project(range(2, 7))
        normal = regressors[k, 0]
        middle = normal[2:] @ rest.center
        width = bounds[0] + rest.support(normal[2:]) - middle
        plot_set(before.parameters, ax=ax, color="C3", label="outer zonotope")
        plot_set(Strip(normal[:2], outputs[k, 0] - middle, width), ax=ax, color="C2", label="strip")
        ax.set_title(f"Figure {number}: {title} at {onset} s")
    for ax in (sets, *tests):
        ax.set(xlabel=form.parameters[0], ylabel=form.parameters[1])
    for ax in figure.axes:
        ax.legend()
    save_figure(figure, output / "two-tank.png")
    yield Table("The paper's faults", ("fault", "first affected sample", "first alarm"), found)


def smallest_fault(monitor: setmem.Monitor, runs: int) -> float | None:
    """Return the least size from which up every size of the grid is found in every run."""
    smallest = None
    for size in reversed(SIZES):
        if not all(monitor.check(leaking(size, run)).alarms[ONSET:].any() for run in range(runs)):
            break
        smallest = size
    return smallest


def side_by_side(runs: int) -> Table:
    healthy = healthy_runs(runs)
    rows = [
        (label, smallest_fault(one, runs), sum(len(one.check(log).events) for log in healthy))
        for label, one in monitors(simulate(0)).items()
    ]
    columns = ("monitor", "smallest outlet fault always found (cm2)", "false alarms")
    return Table(f"{runs} faulty runs per size, and {runs} healthy ones (simulated)", columns, rows)


def run(output: Path, quick: bool) -> Iterator[Table]:
    yield from paper_results(output)
    yield side_by_side(3 if quick else RUNS)
