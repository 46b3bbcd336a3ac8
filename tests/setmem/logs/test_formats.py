"""Archives and binary formats, written by their own libraries."""

import bz2
import gc
import gzip
import io
import lzma
import sqlite3
import sys
import tarfile
import zipfile
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.io import savemat

from setmem.errors import LogError
from setmem.logs import ReadOptions, column_names, read_log
from setmem.logs.formats import limits

CASES = Path(__file__).parents[2] / "cases" / "logs"
GAP, TEXT = np.nan, b"t,y\n0,1\n1,2\n"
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
    (database := sqlite3.connect(tmp_path / "db")).execute("create table y (y)")
    database.close()
    for data, name in [
        ((tmp_path / "tar").read_bytes(), "tar archive"),
        (gzip.compress((tmp_path / "tar").read_bytes()), "tar archive"),
        ((tmp_path / "db").read_bytes(), "SQLite"),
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
