import pytest

from setmem import SetmemError
from setmem.records.files import check_output, read_bytes, replacing, write_text


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    write_text(path := tmp_path / "file", "old")
    with pytest.raises(SetmemError, match="no space"), replacing(path) as draft:
        draft.write_text("half")
        raise OSError(28, "No space left on device")
    assert [(each.name, each.read_text()) for each in tmp_path.iterdir()] == [("file", "old")]


def test_a_link_is_followed_and_permissions_are_kept(tmp_path):
    (target := tmp_path / "target").touch(0o600)
    (link := tmp_path / "link").symlink_to(target)
    write_text(link, "new")
    assert (target.read_text(), target.stat().st_mode & 0o777) == ("new", 0o600)
    with pytest.raises(SetmemError, match="is also an input"):
        check_output(link, [target])


def test_bad_places_and_large_files_are_refused(tmp_path):
    with pytest.raises(SetmemError, match="got a folder"):
        write_text(tmp_path, "")
    with pytest.raises(SetmemError, match="there is no folder"):
        write_text(tmp_path / "absent" / "file", "")
    write_text(tmp_path / "file", "12345")
    with pytest.raises(SetmemError, match="at most 4 bytes"):
        read_bytes(tmp_path / "file", 4, SetmemError)
