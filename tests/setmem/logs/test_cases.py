"""Small synthetic files in the shapes that historians and loggers write, with their values."""

import io
import re
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from setmem.errors import LogError
from setmem.logs import ReadOptions, column_names, read_log
from setmem.logs.pieces import whole
from setmem.logs.text import read_stream

CASES = Path(__file__).parents[2] / "cases" / "logs"
T, GAP = 1_706_695_200, np.nan
RAMP = {"u": [0, 1, 1, 0, 1], "y": [2, 2.25, 2.5, 2.75, 3]}
U, Y = RAMP.values()
WINCC = {"long": {"name": "VarName", "value": "VarValue", "valid": "Validity"}}
FLOW, LEVEL = [1, 1.25, 1.5], [20, 20.5, 21]
LIBRARIES = {"rig.tdms": "nptdms", "rig.mf4": "asammdf", "rig.h5": "h5py", "rig_v73.mat": "h5py"}

# The file, its options, its values by column, and its time column with the start and the step.
READ = [
    ("toa5_7999.dat", {"missing": [-7999]}, {"y": [GAP, 20.5, GAP, 20.75]}, None),
    ("wincc_validity.csv", WINCC, {"Level": [20.25, GAP, 20.5]}, ("TimeString", T, 60)),
    ("wincc_validity.csv", {"long": "VarName,VarValue"}, {"Level": [20.25, GAP, 20.5]}, None),
    ("grafana_epoch_ms.csv", {}, {"u": [1, GAP]}, ("Time", T, 60)),
    ("ros_ns.csv", {}, {"field.x": [1.5, 1.75]}, ("%time", T, 0.01)),
    ("unit_row_ms.csv", {}, {"Channel A": [1, GAP, 0]}, ("Time", 0, 0.0005)),
    ("datenum.mat", {"time_format": "datenum"}, {"y": range(6)}, ("t", 1_704_067_200, 60)),
    ("compact.csv", {}, {"y": [1, 2, 3, 4]}, ("TIMESTAMP_START", 1_706_693_400, 1800)),
    ("year_first.csv", {"time_format": "ymd"}, {"y": [1, 2, 3, 4]}, ("time", 1_706_659_080, 60)),
    ("cut_last_field.csv", {}, {"u": [1, 1, 1], "y": [20.25, 20.5, GAP]}, ("time", 0, 1)),
    ("pi_first_states.csv", {}, {"FI101.PV": [GAP, GAP, 1.5, 1.75]}, None),
    ("midnight.xlsx", {}, {"y": range(6)}, ("time", 86_397, 1)),
    (
        "pi_states.csv",
        {},
        {"FI101.PV": [1.5, GAP, 1.75, GAP, 2], "LI102.PV": [20.25, 20.5, GAP, GAP, 21]},
        ("Timestamp", T, 60),
    ),
    ("grafana_undefined.csv", {}, {"u": [1, GAP]}, ("Time", T, 60)),
    ("on_off.csv", {}, {"pump": [1, 0, 1], "valve": [1, 0, 1]}, None),
    ("wahr.csv", {}, {"Pumpe": [1, 0], "y": [20.5, 21]}, ("Zeit", 0, 1)),
    ("pi_long.csv", {"long": "tag,value"}, {"FI101.PV": FLOW, "LI102.PV": LEVEL}, ("time", T, 60)),
    ("wincc_long.csv", WINCC, {"Flow": [1.5, 1.75], "Level": [20.25, 20.5]}, ("TimeString", T, 60)),
    ("zone_names.csv", {}, {"y": [20, 20.25, 20.5, 20.75]}, ("Timestamp", 1_730_615_400, 900)),
    ("toa5_2400.dat", {}, {"u": [1, 1, 0]}, ("TIMESTAMP", 1_706_745_540, 60)),
    ("no_header.dat", {"names": ["t", "u", "y"]}, {"u": U[:3], "y": Y[:3]}, ("t", 0, 0.5)),
    ("pandas_index.csv", {}, {"y": [20, 20.5]}, ("stamp", T, 60)),
    ("pandas_index.csv", {"names": "when,u,y"}, {"y": [20, 20.5]}, ("when", T, 60)),
    ("multi_x.lvm", {}, {"u": U[:3], "y": Y[:3]}, ("X_Value", 0, 0.5)),
    ("labview_segments.lvm", {}, {"u": [*U, 1], "y": [*Y, 3.25]}, ("X_Value", 0, 0.5)),
    ("labview_segments.lvm", {}, {"u": [*U, 1]}, None),
    ("scope_start_increment.csv", {"data_line": 3}, {"CH1": [1, 1, 0], "CH2": Y[:3]}, None),
    ("twincat.csv", {"data_line": 11}, {"u": [1, 1, 0], "y": [20.25, 20.5, 20.75]}, None),
    (
        "simulink_struct_with_time.mat",
        {},
        {"u": U, "scope.signals(2).values": Y},
        ("scope.time", 0, 0.5),
    ),
    ("dspace_struct_array.mat", {}, {"u": U, "rec.Y(2).Data": Y}, ("rec.X.Data", 0, 0.5)),
    ("simulink_3d.mat", {}, {"y(1,:)": U, "y(:,2)": Y, "z": Y}, ("tout", 0, 0.5)),
    *((file, {}, RAMP, ("time", 0, 0.5)) for file in (*LIBRARIES, "rig.npz", "one_csv.zip")),
]


class Lines:
    """A stream that hands over one line at a time."""

    def __init__(self, path):
        self.read1 = self.read = lambda _, file=io.BytesIO(path.read_bytes()): file.readline()  # noqa: B008


def both_ways(file, columns, time=None, **options):
    """Read a file; and a text also as a stream, which must give the same."""
    path, options = CASES / file, ReadOptions(**options)
    log = read_log(path, columns, time, options)
    if path.suffix in (".csv", ".dat", ".lvm"):
        live = whole(list(read_stream(Lines(path), columns, time, options)))
        assert_array_equal(live.values, log.values)
        assert_array_equal(live.time, log.time)
    return log


@pytest.mark.parametrize(("file", "options", "values", "time"), READ, ids=[one[0] for one in READ])
def test_values_and_times(file, options, values, time):
    pytest.importorskip(LIBRARIES.get(file, "numpy"))
    log = both_ways(file, list(values), time and time[0], **options)
    assert_array_equal(log.values, list(values.values()))
    if time:
        assert_allclose(log.time, time[1] + time[2] * np.arange(len(log.time)), 0, 1e-6)
        assert log.dated == (time[1] > 1e9)


@pytest.mark.parametrize(
    ("file", "columns", "time", "message"),
    [
        ("datenum.mat", ["y"], "t", "--time-format datenum"),
        ("year_first.csv", ["y"], "time", "--time-format ymd"),
        ("grafana_units.csv", ["Power"], "Time", "line 2.*'950 W'.*unformatted"),
        ("no_header.dat", ["y"], None, "--names if the file has no line of names"),
        ("simulink_object.mat", ["y"], None, r"MATLAB object \('logsout'\).*save arrays"),
        ("pi_long.csv", ["FI101.PV"], "time", '\nlong = { name = "tag", value = "value" }'),
        ("influx_long.csv", ["u"], "t", 'time = "_time"\n.*\n.*name = "_field", value = "_value"'),
        ("wincc_long.csv", ["Flow"], None, 'time = "TimeString"\n.*\n.*valid = "Validity"'),
        ("home_assistant.csv", ["x"], None, "name=entity_id,value=state"),
    ],
)
def test_refusals_name_the_way_out(file, columns, time, message):
    with pytest.raises(LogError, match=f"{file}.*{message}" if "\n" not in message else message):
        read_log(CASES / file, columns, time)


@pytest.mark.parametrize(
    ("file", "options", "names"),
    [
        *((f"{one}.lvm", {}, "X_Value u y Comment") for one in ("labview", "multi_x")),
        ("labview_segments.lvm", {}, "X_Value u y Comment"),
        ("pandas_index.csv", {}, "time u y"),
        ("pi_first_states.csv", {}, "FI101.PV LI102.PV"),
        ("wincc_long.csv", WINCC, "TimeString Flow Level"),
        ("influx_long.csv", {"long": "_measurement+_field,_value"}, "_time rig.u rig.y"),
        ("twincat.csv", {"data_line": 11}, "Name u y"),
        ("scope_start_increment.csv", {"data_line": 3}, "X CH1 CH2 Start Increment"),
    ],
)
def test_names(file, options, names):
    assert column_names(CASES / file, ReadOptions(**options)) == names.split()


@pytest.mark.parametrize(
    ("file", "name", "line"), [("twincat.csv", "u", 11), ("scope_start_increment.csv", "CH1", 3)]
)
def test_settings_below_the_header_are_passed_over(file, name, line):
    log = read_log(CASES / file, [name])
    assert log.values.tolist() == [[1, 1, 0]] and f"from line {line};" in log.warnings[0]


def test_a_table_of_readings_may_be_sorted_by_signal():
    options = ReadOptions(long={"name": "_field", "value": "_value"})
    log = read_log(CASES / "influx_long.csv", ["y", "u"], "_time", options)
    assert_array_equal([*log.values, log.time], [LEVEL, FLOW, [T, T + 60, T + 120]])
    with pytest.raises(LogError, match=r"'y' begins at 2024-01-31 10:00:00.*order of time"):
        list(read_stream(Lines(CASES / "influx_long.csv"), ["y", "u"], "_time", options))


def test_changes_of_state_are_held_on_a_grid():
    options = ReadOptions(long="entity_id,state", resample=60)
    names = ["sensor.room", "switch.heater"]
    log = read_log(CASES / "home_assistant.csv", names, "last_changed", options)
    assert_array_equal(
        [*log.values, log.time], [[20.5, 20.5, GAP], [0, 1, 1], [T, T + 60, T + 120]]
    )
    assert log.held


@pytest.mark.parametrize(
    ("file", "options", "plain", "warning"),
    [
        ("rows_twice.csv", {}, "healthy.csv", "left out 60 rows"),
        ("staggered.csv", {"resample": 60}, "healthy.csv", None),
        ("overlap.csv", {}, "healthy2.csv", "left out 5 rows.* 2024-01-31 10:20:00"),
        ("repeated_header.csv", {}, "healthy2.csv", "1 more header.*line 22"),
        ("dst_autumn.csv", {"timezone": "Europe/Berlin"}, "healthy2.csv", None),
    ],
)
def test_seams_leave_the_plain_log(file, options, plain, warning):
    log = both_ways(file, ["u", "y"], "time", **options)
    assert_array_equal(log.values, read_log(CASES / plain, ["u", "y"]).values)
    assert_allclose(np.diff(log.time), 60)
    assert [bool(re.search(warning, text)) for text in log.warnings] == [True] * bool(warning)


def test_files_that_are_split_by_signal():
    joined = read_log([CASES / "group_y.csv", CASES / "group_u.csv"], ["u", "y"], "time")
    plain = read_log(CASES / "healthy.csv", ["u", "y"], "time")
    assert_array_equal([*joined.values, joined.time], [*plain.values, plain.time])
    assert not joined.held and not joined.warnings


def test_the_newest_row_first():
    path = CASES / "newest_first.csv"
    log = read_log(path, ["y"], "time")
    assert_array_equal(log.time, T + 60 * np.arange(100))
    assert log.values[0, -1] == 4.021 and "newest row comes first" in log.warnings[0]
    assert "every lag points the wrong way" in read_log(path, ["y"]).warnings[0]
    with pytest.raises(LogError, match="oldest to newest"):
        list(read_stream(Lines(path), ["y"], "time"))


def test_a_date_and_a_time_in_two_columns():
    log = both_ways("date_and_time.csv", ["y"], ["Date", "Time"])
    assert np.flatnonzero(np.diff(log.time) != 60).tolist() == [19] and not log.warnings
    assert "'Date' is not used" in both_ways("date_and_time.csv", ["y"], "Time").warnings[0]
