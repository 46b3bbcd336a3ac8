"""Archives and binary formats, written by their own libraries."""

import bz2
import gc
import gzip
import io
import lzma
import sys
import tarfile
import zipfile
from datetime import UTC, datetime, timedelta, timezone
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

from setmem.errors import LogError
from setmem.logs import ReadOptions, column_names, frames, read_log
from setmem.logs.formats import limits

CASES = Path(__file__).parents[2] / "cases" / "logs"
T, GAP, TEXT = 1_706_695_200, np.nan, b"t,y\n0,1\n1,2\n"
FAST, SLOW = np.arange(5.0), np.array([10.0, 20, 30])
ON_A_GRID = [FAST, [10, 10, 20, 20, 30]]


def zipped(**members):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return file.getvalue()


def written(write, *arguments, **keywords):
    write(file := io.BytesIO(), *arguments, **keywords)
    return file.getvalue()


PACKERS = [gzip.compress, bz2.compress, lzma.compress, lambda data: zipped(log=data, README="x")]


@pytest.mark.parametrize("pack", PACKERS)
def test_text_and_binary_logs_may_be_packed(saved, pack):
    for data in (TEXT, written(np.savez, t=[0, 1], y=[1, 2])):
        assert read_log(saved(pack(data)), ["y"], "t").values.tolist() == [[1, 2]]
    for data in (pack(pack(TEXT)), pack(TEXT)[:-12]):
        with pytest.raises(LogError, match=r"log\.csv: (it is one archive inside|cannot read)"):
            read_log(saved(data), ["y"])


def test_an_archive_of_several_logs(saved):
    path = saved(zipped(a=TEXT, b=b"y\n7\n"))
    with pytest.raises(LogError, match="'a', 'b'; choose one with --sheet"):
        read_log(path, ["y"])
    assert read_log(path, ["y"], options=ReadOptions(sheet="b")).values.item() == 7


def test_what_unpacks_beyond_the_limit_is_refused(saved, monkeypatch):
    text, zeros = b"y\n" + b"0\n" * 2**20, {"y": np.zeros(2**18)}
    files = [gzip.compress(text), lzma.compress(text, preset=0), zipped(log=text)]
    files += [written(np.savez_compressed, **zeros), written(savemat, zeros, do_compression=True)]
    assert read_log(saved(files[3]), ["y"]).values.size == 2**18
    monkeypatch.setattr(limits, "ALWAYS_BYTES", 2**16)
    for data in files:
        with pytest.raises(LogError, match="unpack to at most"):
            column_names(saved(data))


def test_other_formats_are_refused_by_name(saved, tmp_path):
    with tarfile.open(tmp_path / "tar", "w") as archive:
        archive.add(saved(TEXT))
    for data, name in [
        ((tmp_path / "tar").read_bytes(), "tar archive"),
        (gzip.compress((tmp_path / "tar").read_bytes()), "tar archive"),
        (written(np.save, [1]), "NumPy array"),
        (b"<?xml version='1.0'?>\n<y>1</y>", "XML"),
    ]:
        with pytest.raises(LogError, match=f"it is an? .*{name}.*does not read"):
            read_log(saved(data), ["y"])
    assert read_log(saved("ORC,TDSm\n1,2\n"), ["ORC"]).values.item() == 1


@pytest.mark.parametrize(
    ("file", "module"), [("tdms", "nptdms"), ("mf4", "asammdf"), ("h5", "h5py")]
)
def test_a_library_that_is_absent_names_the_extra(file, module, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(LogError, match=rf"needs {module}.*setmem-fdi\[formats\]"):
        read_log(CASES / f"rig.{file}", ["y"])


def test_numpy_records_and_objects(saved):
    records = np.array([(0, 1.5)], dtype=[("t", "i4"), ("y", "f4")])
    path = saved(written(np.savez, run=records, z=np.array([{}])))
    assert read_log(path, ["y", "run.t"]).values.tolist() == [[1.5], [0]]
    with pytest.raises(LogError, match="z holds Python objects"):
        read_log(path, ["z"])


def test_a_matlab_array_with_a_structure_for_each_row(saved):
    rows = np.array([(0.0, 1.5), (1.0, 2.5)], dtype=[("t", "O"), ("y", "O")])
    log = read_log(saved(written(savemat, {"s": rows})), ["s.y"], "s.t")
    assert (log.time.tolist(), log.values.tolist()) == ([0, 1], [[1.5, 2.5]])


def two_rates(path):
    joined = read_log(path, ["u", "y"], "t")
    assert_array_equal(joined.values, [FAST, [10, GAP, 20, GAP, 30]])
    assert_array_equal(read_log(path, ["u", "y"], "t", ReadOptions(resample=0.5)).values, ON_A_GRID)
    assert read_log(path, ["y"], "t").time.tolist() == [0, 1, 2]


def test_tdms_waveforms_keep_their_own_time(tmp_path):
    nptdms = pytest.importorskip("nptdms")
    with nptdms.TdmsWriter(path := tmp_path / "rig") as writer:
        writer.write_segment([nptdms.ChannelObject("fast", "u", FAST, {"wf_increment": 0.5})])
        writer.write_segment([nptdms.ChannelObject("slow", "y", SLOW, {"wf_increment": 1.0})])
    two_rates(path)
    path.write_bytes(path.read_bytes()[:-4])
    assert read_log(path, ["slow/y"]).warnings


def test_mdf_groups_invalid_samples_and_states(tmp_path):
    asammdf = pytest.importorskip("asammdf")
    states = {"val_0": 0, "text_0": b"Idle", "val_1": 1, "text_1": b"Busy"}
    scaled = {"val_0": 255, "text_0": b"SNA", "default_addr": {"a": 0.5, "b": 0.0}}
    with asammdf.MDF() as file:
        for name, raw in (("some", [2, 255]), ("none", [255, 255])):
            file.append([asammdf.Signal(np.uint8(raw), FAST[:2], name=name, conversion=scaled)])
        file.append([asammdf.Signal(FAST, FAST / 2, name="u")])
        file.append(
            [
                asammdf.Signal(SLOW, FAST[:3], name="y"),
                asammdf.Signal(SLOW, FAST[:3], name="z", invalidation_bits=SLOW == 20),
                asammdf.Signal(np.uint8([0, 1, 0]), FAST[:3], name="mode", conversion=states),
            ]
        )
        path = file.save(tmp_path / "rig.mf4")
    two_rates(path)
    assert_array_equal(read_log(path, ["z", "mode"]).values, [[10, GAP, 30], [0, 1, 0]])
    assert_array_equal(read_log(path, ["some", "none"]).values, [[1, GAP], [GAP, GAP]])


def test_hdf5_groups_and_attributes(tmp_path):
    h5py = pytest.importorskip("h5py")
    with h5py.File(path := tmp_path / "rig", "w") as file:
        file.update(
            {"fast/time": 500 * FAST, "fast/u": FAST, "slow/time": FAST[:3], "slow/y": SLOW}
        )
        file["fast/time"].attrs["units"] = "ms"
        file["slow/z"] = np.int16([2, -1, 4])
        file["slow/z"].attrs.update({"_FillValue": -1, "scale_factor": 0.5})
        file["elsewhere"] = h5py.ExternalLink(str(CASES / "rig.h5"), "/y")
        file.create_dataset("slow/huge", (10**11,), "f8", chunks=(10,))
    two_rates(path)
    assert_array_equal(read_log(path, ["slow/z"]).values, [[1, GAP, 2]])
    assert "elsewhere" not in column_names(path)
    with pytest.raises(LogError, match="unpack to at most"):
        read_log(path, ["huge"])


def test_matlab_73_names_its_columns_as_version_7_does(tmp_path):
    h5py = pytest.importorskip("h5py")
    with h5py.File(path := tmp_path / "rig", "w", userblock_size=512) as file:

        def add(name, values, kind="double"):
            file[name] = np.atleast_2d(values)
            file[name].attrs["MATLAB_class"] = np.bytes_(kind)
            return [file[name].ref]

        add("m", [FAST, 2 * FAST])
        values = [add("#refs#/a", FAST), add("#refs#/b", -FAST)]
        labels = [add(f"#refs#/{name}", np.uint16(ord(name)), "char") for name in "uy"]
        file.create_dataset("scope/signals/values", data=values, dtype=h5py.ref_dtype)
        file.create_dataset("scope/signals/label", data=labels, dtype=h5py.ref_dtype)
        add("logsout", [1], "timeseries")
        file["logsout"].attrs["MATLAB_object_decode"] = 3
    with path.open("r+b") as raw:
        raw.write(b"MATLAB 7.3 MAT-file")
    log = read_log(path, ["m(:,2)", "scope.signals(1).values", "y"])
    assert_array_equal(log.values, [2 * FAST, FAST, -FAST])
    with pytest.raises(LogError, match="MATLAB object"):
        read_log(path, ["logsout"])


@pytest.mark.parametrize(
    ("file", "module"), [("tdms", "nptdms"), ("mf4", "asammdf"), ("h5", "h5py")]
)
@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
def test_a_file_that_ends_early_gives_our_error(saved, file, module, capfd):
    pytest.importorskip(module)
    with pytest.raises(LogError, match=r"log\.csv"):
        read_log(saved((CASES / f"rig.{file}").read_bytes()[:90]), ["y"])
    gc.collect()
    assert capfd.readouterr() == ("", "")


def started(kind, path, name, values, second):
    """Write a signal that is sampled every tenth of a second, from some second past T on."""
    start = datetime.fromtimestamp(T + second, UTC)
    if kind == "nptdms":
        stated = {"wf_increment": 0.1, "wf_start_time": np.datetime64(start.replace(tzinfo=None))}
        with pytest.importorskip(kind).TdmsWriter(path) as writer:
            writer.write_segment([sys.modules[kind].ChannelObject("g", name, values, stated)])
    elif kind == "asammdf":
        with pytest.importorskip(kind).MDF() as file:
            file.header.start_time = start.astimezone(timezone(timedelta(hours=len(name))))
            file.append([sys.modules[kind].Signal(values, 0.1 * np.arange(len(values)), name=name)])
            return file.save(path)
    else:
        with pytest.importorskip(kind).File(path, "w") as file:
            file.update({name: values, "time": np.arange(len(values)) * 100})
            file["time"].attrs["units"] = [f"ms since {start.isoformat()}"]
    return path


@pytest.mark.parametrize("first", ["nptdms", "asammdf", "h5py"])
@pytest.mark.parametrize("second", ["nptdms", "asammdf", "h5py"])
def test_joined_files_are_aligned_by_their_starts(tmp_path, first, second):
    files = [
        started(second, tmp_path / "y", "late", FAST[2:], 0.2),
        started(first, tmp_path / "u", "u", FAST, 0),
    ]
    log = read_log(files, ["u", "late"], "time")
    assert_array_equal(log.values, [FAST, [GAP, GAP, 2, 3, 4]])
    assert log.dated == ("h5py" in (first, second)) and not log.warnings
    assert_allclose(log.time - T * log.dated, FAST / 10, atol=1e-6)


def test_a_file_with_a_start_beside_one_without(tmp_path):
    path = started("nptdms", tmp_path / "u", "u", FAST[:2], 0.1)
    for time in (T + FAST[:3] / 10, (1000 * T + 100 * FAST[:3]).astype("M8[ms]")):
        log = read_log([path, {"time": time, "y": SLOW}], ["u", "y"], "time")
        assert_array_equal(log.values, [[GAP, 0, 1], SLOW])
    log = read_log([path, {"time": [0, 0.1], "y": [1, 2]}], ["u", "y"], "time")
    assert log.values.tolist() == [[0, 1], [1, 2]] and "start together" in log.warnings[0]


@pytest.mark.parametrize(
    ("texts", "factor", "unit", "values"),
    [
        (["Off", "On"], 1, "", [0, 1, 2]),
        (["Off", "On", "SNA"], 1, "-", [0, 1, GAP]),
        (["Neutral"], 1, "", [0, 1, 2]),
        (["Idle", "Error"], None, "", [0, 1, 2]),
        (["SNA"], None, "", [GAP, 1, 2]),
        (["Init"], 1, "degC", [GAP, 1, 2]),
        (["Init", "Sleep"], 0.5, "", [GAP, GAP, 1]),
    ],
)
def test_mdf_texts_are_states_or_gaps(tmp_path, texts, factor, unit, values):
    asammdf = pytest.importorskip("asammdf")
    table = {"default_addr": {"a": float(factor), "b": 0.0}} if factor else {}
    for code, text in enumerate(texts):
        table |= {f"val_{code}": code, f"text_{code}": text.encode()}
    with asammdf.MDF() as file:
        raw = np.uint8([0, 1, 2])
        file.append([asammdf.Signal(raw, FAST[:3], unit, name="y", conversion=table)])
        assert_array_equal(read_log(file.save(tmp_path / "rig"), ["y"]).values, [values])


def test_mdf_virtual_masters_and_channels_without_a_valid_value(tmp_path, monkeypatch):
    asammdf = pytest.importorskip("asammdf")
    monkeypatch.setattr(frames, "_PART_ROWS", 2)
    with asammdf.MDF() as file:
        file.append([asammdf.Signal(FAST, FAST, name=name) for name in "uy"])
        master, _, invalid = file.groups[0].channels
        master.channel_type, master.bit_count, invalid.flags = 3, 0, 1
        master.conversion = asammdf.blocks.conversion_utils.from_dict({"a": 0.5, "b": 0.0})
        log = read_log(file.save(tmp_path / "rig"), ["u", "y"], "time")
    assert_array_equal([log.time, *log.values], [FAST / 2, FAST, [GAP] * 5])


@pytest.mark.parametrize(
    ("stored", "stated", "values"),
    [
        (np.int16([1, -32767, 101]), {"valid_range": np.int16([0, 100])}, [1, GAP, GAP]),
        (np.int16([1, 5, 9]), {"valid_min": 2, "valid_max": 5, "scale_factor": 2}, [GAP, 10, GAP]),
        (
            np.int8([100, -56, -1]),
            {"_Unsigned": "true", "_FillValue": np.int8(-1)},
            [100, 200, GAP],
        ),
        (np.int8([100, -56, -1]), {"_Unsigned": "true", "valid_max": np.int8(-2)}, [100, 200, GAP]),
        (np.float32([1, -999.9, 9.96921e36]), {"missing_value": -999.9}, [1, GAP, GAP]),
        (np.int16([1, -999, 3]), {"missing_value": "-999", "valid_min": "none"}, [1, GAP, 3]),
    ],
)
def test_hdf5_values_follow_the_cf_conventions(tmp_path, stored, stated, values):
    with pytest.importorskip("h5py").File(path := tmp_path / "rig", "w") as file:
        file.update({"y": stored, "time": FAST[:3]})
        file["y"].attrs.update(stated)
        file["time"].attrs.update({"units": "days since 2000-01-01", "calendar": "360_day"})
    log = read_log(path, ["y"], "time")
    assert_array_equal([log.time, *log.values], [86_400 * FAST[:3], values])
    assert not log.dated


@pytest.mark.parametrize(("stated", "last"), [({}, -32767), ({"_NCProperties": "version=2"}, GAP)])
def test_what_netcdf_left_unwritten_is_a_gap(tmp_path, stated, last):
    with pytest.importorskip("h5py").File(path := tmp_path / "rig", "w") as file:
        file.attrs.update(stated)
        file.create_dataset("y", (2,), "i2", fillvalue=-32767)[0] = 1
    assert_array_equal(read_log(path, ["y"]).values, [[1, last]])


def test_what_a_matlab_file_holds_beside_its_arrays_does_no_harm(saved):
    data = written(savemat, {"y": FAST, "empty": {}, "inner": {"name": {}, "data": SLOW}})
    assert column_names(saved(data)) == ["y", "inner.data"]
