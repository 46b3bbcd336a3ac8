import subprocess
import sys

import numpy as np
import pytest
from matplotlib.colors import to_hex

import setmem
from setmem.display.figures import PALE_GREEN, RED
from setmem.report import (
    new_figure,
    plot_comparison,
    plot_parameter_sets,
    plot_residual,
    plot_timeline,
    save_figure,
)


def lines(ax):
    return {line.get_label(): line.get_xydata() for line in ax.lines}


def bars(ax, color):
    """Return the lane, start and end of each bar of one colour."""
    return [
        (round(box.y0 + box.height / 2), box.x0, box.x1)
        for bars in ax.collections
        if to_hex(bars.get_facecolor()[0]) == color
        for box in (path.get_extents() for path in bars.get_paths())
    ]


def test_one_alarm_in_a_long_log_is_drawn_where_it_happened(monitor, simulate):
    log = simulate(1, rows=200_000)
    log["y"][123_457] += 50
    result = monitor.check(log)
    _, (upper, lower) = new_figure(2)
    assert plot_residual(result, ax=upper) is upper
    peak = result.traces["plant"].value[123_457]
    assert lines(upper)["alarm"].tolist() == [[123_457 / 2, peak]]
    assert len(lines(upper)["residual"]) < 3200
    assert upper.get_ylim()[1] > peak > 49
    assert bars(plot_timeline(result, ax=lower), RED) == [(1, 61728.25, 61728.75)]


def test_gaps_and_jumps_are_not_drawn_as_consistent(monitor, simulate):
    log = simulate(1)
    log["z"][100:150] = np.nan
    log["t"][300:] += 1000
    result = monitor.check(log)
    held = [(0, -0.25, 49.75), (0, 74.75, 149.75), (0, 1149.75, 1199.75)]
    assert bars(plot_timeline(result, ["quiet"]), PALE_GREEN) == held
    assert np.isnan(lines(plot_residual(result, "quiet"))["residual"][:-1, 1]).sum() == 2


def test_dates_stand_on_the_axis(monitor, simulate):
    log = simulate(1)
    log["t"] = np.datetime64("2024-03-01T12:00") + np.arange(400) * np.timedelta64(500, "ms")
    ax = plot_residual(monitor.check(log))
    assert "12:02" in [label.get_text() for label in ax.get_xticklabels()]


def test_the_parameter_sets_hold_the_true_parameters(monitor, simulate):
    from matplotlib.path import Path

    result = monitor.check(simulate(1), parameter_sets=True)
    outlines = lines(plot_parameter_sets(result, "plant"))
    assert list(outlines) == ["calibrated", "after this log"]
    assert all(Path(corners).contains_point((2, 1)) for corners in outlines.values())
    for corners in lines(plot_parameter_sets(result, "quiet")).values():
        assert corners[:, 0].min() < 0 < corners[:, 0].max()


def test_the_comparison_marks_the_onset_and_each_delay(monitor, simulate):
    ax = plot_comparison(setmem.compare(monitor, simulate(1, 2), onset=197))
    labels = [label.get_text() for label in ax.get_yticklabels()]
    assert labels == [f"{test}\ndelay 3" for test in ("direct", "zonotope", "inverse")]
    assert lines(ax)["fault begins"][0, 0] == 98.5
    assert bars(ax, RED) == [(lane, 99.75, 109.75) for lane in range(3)]


def test_what_cannot_be_drawn_is_refused(monitor, simulate, tmp_path):
    result = monitor.check(simulate(1))
    with pytest.raises(setmem.SetmemError, match="did you mean 'plant'"):
        plot_residual(result, "plan")
    with pytest.raises(setmem.SetmemError, match="parameter_sets=True"):
        plot_parameter_sets(result)
    with pytest.raises(setmem.SetmemError, match="traces=True"):
        plot_timeline(monitor.check(simulate(1), traces=False))
    with pytest.raises(setmem.SetmemError, match=r"\.png"):
        save_figure(new_figure()[0], tmp_path / "figure.bmp")
    assert not list(tmp_path.iterdir())


def test_matplotlib_loads_only_to_draw_and_pyplot_never(tmp_path):
    script = (
        "import sys, setmem.report as report\n"
        "assert 'matplotlib' not in sys.modules\n"
        "report.save_figure(report.new_figure()[0], 'figure.png')\n"
        "assert 'matplotlib.pyplot' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    assert (tmp_path / "figure.png").read_bytes().startswith(b"\x89PNG")
