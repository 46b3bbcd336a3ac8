import errno
import os

import pytest

from setmem.cli import shell


@pytest.fixture
def windows(monkeypatch):
    monkeypatch.setattr(shell, "WINDOWS", True)


def test_wildcards_are_expanded_where_the_shell_does_not(windows, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("b[1].csv", "a.csv", "c.txt"):
        (tmp_path / name).touch()
    words = ["check", "*.csv", "b[1].*", "none*", "--separator=*"]
    assert shell.expanded(words) == ["check", "a.csv", "b[1].csv", "b[1].csv", *words[3:]]


def test_quotes_are_those_of_cmd(windows):
    words = r"C:\logs\a.csv", r"my logs\a.csv", "a&b"
    assert list(map(shell.quoted, words)) == [words[0], f'"{words[1]}"', '"a&b"']


def test_a_closed_pipe_on_windows(windows):
    class Closed:
        def write(self, text):
            raise OSError(errno.EINVAL, "Invalid argument")

        def fileno(self):
            return spare

    spare, outlet = os.open(os.devnull, os.O_WRONLY), shell.Outlet(Closed())
    assert outlet.write("lost") == 4
    outlet.stops = True
    with pytest.raises(BrokenPipeError):
        outlet.write("lost")
