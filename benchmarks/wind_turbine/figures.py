"""Figures 6 to 9 of Blesa et al. on a simulated run, and our monitor on the slow faults."""

from pathlib import Path

from matplotlib.axes import Axes

from setmem.detectors.interface import ALARM, Test
from setmem.monitoring.monitor import Monitor
from setmem.plants.simulation import InjectedFault, Scenario
from setmem.plants.wind_turbine import PERIOD
from setmem.report import new_figure, save_figure

_RESIDUALS = {2: "drive.omega_r_m2", 4: "drive.omega_g_m2", 6: "r6.beta1_m2"}
_FIGURES = {"f1": (6, (2, 4, 5, 6)), "f5": (8, (2, 3, 4, 12))}
_AROUND = 5000  # rows shown before and after a fault


def draw_paper_figures(folder: Path, monitor: Monitor, test: Test, scenario: Scenario) -> None:
    """Draw the nominal residuals, and in the next figure their alarms, for f1 and for f5."""
    traces = monitor.check(scenario.log, test=test).traces
    for fault in scenario.faults:
        if fault.name not in _FIGURES:
            continue
        first, numbers = _FIGURES[fault.name]
        rows = slice(fault.row - _AROUND, fault.end_row + _AROUND)
        time = scenario.log["time"][rows]
        for figure_number, what in enumerate(("nominal residuals", "fault signature"), first):
            figure, grid = new_figure(4, 1, size=(9, 7), sharex=True)
            for axes, number in zip(grid, numbers, strict=True):
                trace = traces[_RESIDUALS.get(number, f"r{number}")]
                if figure_number == first:
                    axes.plot(time, trace.value[rows], linewidth=0.4)
                    axes.plot(time, trace.bound[rows], time, -trace.bound[rows], c="k", lw=0.6)
                    axes.set(ylabel=f"$r^0_{{{number}}}$")
                else:
                    axes.plot(time, trace.status[rows] == ALARM, linewidth=0.8)
                    axes.set(ylabel=rf"$\phi_{{{number}}}$", ylim=(-0.1, 1.1), yticks=(0, 1))
                _shade(axes, fault)
            figure.suptitle(f"Figure {figure_number}: {what} under {fault.name} (shaded)")
            figure.supxlabel("simulated time (s)")
            save_figure(figure, folder / f"wind-turbine-figure-{figure_number}.png")


def draw_slow_faults(path: Path, monitor: Monitor, scenario: Scenario) -> None:
    """Draw the residuals that find f6, f7 and f9, each over its bound."""
    traces = monitor.check(scenario.log).traces
    faults = {fault.name: fault for fault in scenario.faults}
    panels = {"f6": "actuator2", "f7": "actuator3", "f9": "balance"}
    figure, grid = new_figure(3, 1, size=(9, 7))
    for axes, (name, relation) in zip(grid, panels.items(), strict=True):
        rows = slice(faults[name].row - _AROUND, faults[name].end_row + _AROUND)
        trace = traces[relation]
        share = abs(trace.value[rows]) / trace.bound[rows]
        axes.semilogy(scenario.log["time"][rows], share, linewidth=0.6)
        axes.axhline(1, color="black", linewidth=0.8)
        axes.set(title=f"{relation} under {name} (shaded)", ylim=(0.05, None))
        _shade(axes, faults[name])
    figure.supxlabel("simulated time (s)")
    figure.supylabel("largest error of the relation's views, over its bound")
    save_figure(figure, path)


def _shade(axes: Axes, fault: InjectedFault) -> None:
    axes.axvspan(fault.row * PERIOD, fault.end_row * PERIOD, color="red", alpha=0.08, linewidth=0)
