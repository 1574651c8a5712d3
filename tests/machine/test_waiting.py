"""What a new process loads and compiles."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest
import sympy as sp
from scipy.special import ndtr

import hrsym as hr
from hrsym.kernels.arithmetic import FLOAT
from hrsym.machine.elementary import clipped
from hrsym.numeric.cumulants import count_spread
from hrsym.numeric.snapshot import snapshot_of

RECORDED = """
import numpy as np, hrsym as hr
from numba.core import event
with event.install_recorder("numba:compile") as recorder:
    {}
print(*{{e.data["dispatcher"].__name__ for _, e in recorder.buffer}})
"""
EVERY_ENGINE = (
    "gas = hr.Gas(hr.Quenched(np.arange(300) * {0}, hr.Maxwell({0}, {1})), hr.Tracer({1}), a=0.3); "
    "assert hr.density(gas, np.linspace(20, 100, 60), 4, species='quenched').sum() > 0; "
    "hr.simulate(gas, [0, 9, 18], 4, samples=9, seed=1); hr.simulate_tracer(gas, 4, samples=9, seed=1); "
    "hr.density(hr.Gas(hr.Annealed(9, hr.Normal(0, 9 * {0}), hr.Maxwell({0})), a=0.3), 1, 1, method='navier-stokes')"
)
SMALL = (
    "from hrsym.kernels.evaluation import evaluate; from hrsym.kernels.arithmetic import FLOAT; import sympy as sp; "
    "x = hr.symbols.x; assert np.allclose(evaluate(sp.exp(x), {x: np.ones(10**5)}, FLOAT).value, np.e)"
)


def compiled(code, folder=None, **variables):
    """The names of the functions that a new process compiles for this code."""
    inherited = {name: value for name, value in os.environ.items() if not (folder and "CACHE" in name)}
    environment = inherited | {name: str(value) for name, value in variables.items()}
    done = subprocess.run(
        [sys.executable, "-c", RECORDED.format(code)], cwd=folder, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return set(done.stdout.split())


@pytest.fixture
def read_only(tmp_path):
    """A copy of the package that not even root can cache in: each __pycache__ is a file."""
    if sys.platform == "win32":
        pytest.skip("Windows does not find the user's cache through HOME")
    shutil.copytree(Path(hr.__file__).parent, tmp_path / "hrsym", ignore=shutil.ignore_patterns("__pycache__"))
    for package in tmp_path.glob("**/__init__.py"):
        package.with_name("__pycache__").touch()
    return tmp_path


def test_help_loads_no_heavy_library():
    code = (
        "import sys, hrsym.cli; hrsym.cli._parser().format_help(); print({'sympy', 'numba', 'numpy'} & {*sys.modules})"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


@pytest.mark.long
def test_new_values_in_a_new_process_compile_nothing():
    exec(EVERY_ENGINE.format(1.1, 0.3), {"hr": hr, "np": np})
    assert compiled(EVERY_ENGINE.format(0.73, 0.2)) == set()


@pytest.mark.long
def test_a_read_only_install_caches_at_home_until_a_callee_changes(read_only):
    home = {"HOME": read_only / "home"}
    assert {"loop", "exp"} <= compiled(SMALL, read_only, **home)
    assert compiled(SMALL, read_only, **home) == set()
    with (read_only / "hrsym/machine/elementary.py").open("a") as callee:
        callee.write("# a new release\n")
    assert "loop" in compiled(SMALL, read_only, **home)


def test_it_works_with_nowhere_to_write(read_only):
    assert {"loop", "exp"} <= compiled(SMALL, read_only, HOME=read_only / "hrsym/__pycache__/home")


def test_a_new_kernel_links_the_parts_that_an_earlier_process_kept(tmp_path):
    caches = {"HRSYM_CACHE": tmp_path / "generated", "NUMBA_CACHE_DIR": tmp_path / "numba"}
    assert "exp" in compiled(SMALL, **caches)
    again = compiled(SMALL.replace("sp.exp(x)", "x * sp.exp(-x)").replace("np.e)", "1 / np.e)"), **caches)
    assert "loop" in again and "exp" not in again


def test_an_untried_numba_compiles_in_its_own_way(tmp_path):
    newer = "import numba; numba.version_info = numba.version_info._replace(short=(99, 0)); "
    own = "; from hrsym.machine.pipeline import COMPILER; assert COMPILER is numba.core.compiler.Compiler"
    assert "exp" in compiled(newer + SMALL + own, HRSYM_CACHE=tmp_path, NUMBA_CACHE_DIR=tmp_path)


def test_a_part_runs_from_python_after_a_kernel_has_compiled_it():
    assert numba.njit(lambda y: clipped(y, 0.2, 0.7))(0.9) == clipped(0.9, 0.2, 0.7) == 0.7


def test_only_a_long_job_compiles_its_fields():
    gas = hr.Gas(hr.Quenched(np.arange(500) * 0.9, hr.Maxwell(1.3)), a=0.7)
    snapshot = snapshot_of(gas, sp.Rational(17, 10), gas.anchor, FLOAT)
    brief, at = snapshot.for_only(100), np.linspace(-5, 460, 100)
    assert not brief.arithmetic.compiled and snapshot.for_only(10**5).arithmetic.compiled
    expected = ndtr((at[:, None] - np.arange(500) * 0.9) / (1.7 * 1.3**0.5)).sum(axis=1)
    assert count_spread(brief, at).mean == pytest.approx(expected, rel=1e-12)
