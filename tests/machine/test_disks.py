"""Full disks, damaged caches and bad paths."""

import errno
import os
import subprocess
import sys

import pytest

import hrsym as hr
from hrsym.cli import main
from hrsym.simulation import checkpoints

from stored_gases import run

LIMITED = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096)); "
KERNEL = (
    "from hrsym.machine.compiled import load_generated as load; "
    "f = load('from hrsym.machine.compiled import jit\\n@jit\\ndef f(y): return y * y + 1').f; "
    "print(f(1.5), f(2), f.stats.cache_hits.total())"
)
needs_limits = pytest.mark.skipif(sys.platform == "win32", reason="Windows has no limit on a file's size")


def python(code, folder):
    environment = os.environ | {"HRSYM_CACHE": str(folder / "cache")}
    done = subprocess.run([sys.executable, "-B", "-c", code], cwd=folder, env=environment, capture_output=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.decode().split()


def files(folder):
    return sorted(path for path in folder.rglob("*") if path.is_file())


@pytest.mark.long
@pytest.mark.parametrize(
    ("pattern", "damage"),
    [
        ("*.*", lambda raw: b""),
        ("*.nbi", lambda raw: raw[: len(raw) // 2]),
        ("*.nbc", lambda raw: raw[:1500] + bytes(200) + raw[1700:]),  # it still unpickles
    ],
)
def test_a_damaged_cache_is_rebuilt(pattern, damage, tmp_path):
    assert python(KERNEL, tmp_path) == ["3.25", "5", "0"]
    for path in tmp_path.rglob(pattern):
        if path.is_file():
            path.write_bytes(damage(path.read_bytes()))
    assert [python(KERNEL, tmp_path) for _ in range(2)] == [["3.25", "5", "0"], ["3.25", "5", "2"]]


@needs_limits
def test_a_full_cache_is_passed_over(tmp_path):
    assert python(LIMITED + KERNEL, tmp_path) == ["3.25", "5", "0"]


@pytest.mark.long
@needs_limits
def test_a_write_that_fails_midway_leaves_the_old_file_alone(tmp_path):
    hr.save(result := run(), path := tmp_path / "run.nc")
    code = "import hrsym as hr\ntry: hr.save(hr.load('run.nc').head(X=9), 'run.nc')\nexcept OSError as e: print(e)"
    assert "space," in python(LIMITED + code, tmp_path)
    assert hr.load(path).identical(result)
    assert files(tmp_path) == [path]


def test_a_disk_that_fills_up_does_not_lose_the_run(tmp_path, monkeypatch):
    def write_once(path, content, write=checkpoints.write):
        write(path, content)
        monkeypatch.setattr(os, "fsync", full)

    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(checkpoints, "write", write_once)
    with pytest.warns(RuntimeWarning, match="no space left.*goes on") as caught:
        assert run(samples=30_000, checkpoint=tmp_path / "state", checkpoint_seconds=0).identical(run(samples=30_000))
    assert len(caught) == 1
    assert files(tmp_path) == [tmp_path / "state"]


@pytest.mark.parametrize(
    ("path", "message"),
    [("folder", "is a folder"), ("file/run", "is a file"), (None, "name"), (3, "name"), ("", "name"), ("a\0", "name")],
)
def test_a_bad_path_is_a_clear_error(path, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "folder").mkdir()
    (tmp_path / "file").touch()
    calls = [hr.load, hr.read_positions, lambda path: hr.save(run(), path)]
    for call in calls + [lambda path: run(checkpoint=path)] * (path is not None):
        with pytest.raises(hr.ModelError, match=message):
            call(path)
    assert files(tmp_path) == [tmp_path / "file"]


def test_a_command_names_a_bad_folder(tmp_path, capsys):
    (tmp_path / "file").touch()
    assert main(["derive", str(tmp_path / "file")]) == main(["new", str(tmp_path / "file/gas.toml")]) == 2
    assert capsys.readouterr().err.count("give another path") == 2


def test_home_long_names_and_a_file_that_is_briefly_held(tmp_path, monkeypatch):
    def held_once(*paths, replace=os.replace):
        monkeypatch.setattr(os, "replace", replace)
        raise PermissionError

    result, name = run(), "r" * (100 if sys.platform == "win32" else 250) + ".nc"
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path))
    monkeypatch.setattr(os, "replace", held_once)
    hr.save(result, f"~/{name}")
    assert hr.load(tmp_path / name).identical(result)
