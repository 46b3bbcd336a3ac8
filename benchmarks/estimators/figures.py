"""Figures 4 to 9 of Curry and Collins, with our estimators."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from setmem.detectors.estimators import Estimator, System, frequency_response
from setmem.monitoring.monitor import Monitor
from setmem.plants.jet_engine import NEW, PERIOD
from setmem.plants.simulation import Scenario
from setmem.report import new_figure, save_figure


def draw_responses(path: Path, system: System, panels: Mapping[str, Estimator]) -> None:
    """Draw the magnitude of four residuals of the new engine, by title."""
    figure, grid = new_figure(2, 2, size=(11, 7), sharex=True)
    frequencies = np.logspace(-4, np.log10(np.pi), 300)
    for axes, (title, estimator) in zip(grid, panels.items(), strict=True):
        response = frequency_response(system, estimator, frequencies, NEW.wear)
        curves = [(f"fault of {name}", gain, "-") for name, gain in response.faults.items()]
        curves += [(f"w{k}", gain, "--") for k, gain in enumerate(response.disturbances, 1)]
        for label, gain, style in curves:
            decibels = 20 * np.log10(np.where(gain > 0, gain, np.nan))
            axes.semilogx(frequencies / PERIOD, decibels, style, label=label)
        axes.set(title=title, xlabel="frequency (rad/s)", ylabel="residual (dB)")
    figure.legend(*grid[0].get_legend_handles_labels(), loc="outside lower center", ncols=6)
    save_figure(figure, path)


def draw_cases(path: Path, monitors: Mapping[str, Monitor], scenarios: Sequence[Scenario]) -> None:
    """Draw each residual's windowed peak over its threshold, one column for each case."""
    figure, grid = new_figure(3, len(scenarios), size=(14, 7.5), sharex=True, sharey=True)
    for index, scenario in enumerate(scenarios):
        column = grid[index :: len(scenarios)]
        time = scenario.log["time"]
        starts = {fault.name: time[fault.row] for fault in scenario.faults}
        for label, monitor in monitors.items():
            detector = monitor.calibrated.detectors["estimators"]
            block = np.array([scenario.log[name] for name in detector.signals()])
            trace = detector.start("inverse").feed(block, np.arange(len(time)))
            for axes, share in zip(column, trace.value / trace.bound, strict=True):
                axes.semilogy(time, share, label=label)
        for axes, sensor in zip(column, monitor.faults, strict=True):
            axes.axhline(1, color="black", linewidth=0.8)
            if sensor in starts:
                axes.axvline(starts[sensor], color="red", linestyle=":")
            axes.set(title=f"{scenario.title}: {sensor}", ylim=(0.05, 50))
    figure.supxlabel("simulated time (s); the dotted line starts a drift")
    figure.supylabel("peak of the residual over its threshold")
    grid[0].legend()
    save_figure(figure, path)
