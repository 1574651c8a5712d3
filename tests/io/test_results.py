"""Results on disk, long runs, and runs on other processes."""

import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import sympy as sp
import xarray as xr

import hrsym as hr
from hrsym.cli import main
from hrsym.symbols import X

from stored_gases import EDGES, GAS, run


@pytest.mark.parametrize(
    "make",
    [
        run,
        lambda: hr.simulate_tracer(GAS, 2, samples=500, seed=2**70),
        lambda: hr.simulate_pairs(GAS, EDGES, 2, samples=50, seed=1),
    ],
)
def test_a_result_loads_whole_with_its_gas(make, tmp_path):
    hr.save(result := make(), tmp_path / "run.nc")
    loaded = hr.load(tmp_path / "run.nc")
    assert loaded.identical(result)
    assert hr.gas_of(loaded) == GAS
    assert {"seed", "samples", "hrsym_version", "format_version"} <= set(loaded.attrs)


def test_a_failed_write_leaves_the_old_file(tmp_path):
    hr.save(result := run(), path := tmp_path / "run.nc")
    with pytest.raises(TypeError):
        hr.save(result.assign_attrs(unwritable=object()), path)
    assert hr.load(path).identical(result)
    assert list(tmp_path.iterdir()) == [path]


def test_foreign_damaged_and_newer_files_are_refused(tmp_path):
    (junk := tmp_path / "junk").write_text("notes")
    run().assign_attrs(format_version=99).to_netcdf(tmp_path / "newer.nc", engine="h5netcdf")
    for name, message in (("junk", "damaged"), ("absent", "does not exist"), ("newer.nc", "upgrade")):
        with pytest.raises(hr.ModelError, match=message):
            hr.load(tmp_path / name)
    with pytest.raises(hr.ModelError, match="not a checkpoint"):
        run(checkpoint=junk)
    assert junk.read_text() == "notes"
    run(checkpoint=tmp_path / "checkpoint")
    with pytest.raises(hr.ModelError, match="another gas, grid, seed"):
        run(seed=2, checkpoint=tmp_path / "checkpoint")


def test_a_changed_bit_is_noticed(tmp_path):
    hr.save(result := run(), path := tmp_path / "run.nc")
    assert xr.load_dataset(path, engine="h5netcdf").identical(result)
    content = bytearray(path.read_bytes())
    content[content.index(result.q.values.max().tobytes())] ^= 1
    path.write_bytes(content)
    with pytest.raises(hr.ModelError, match="digest"):
        hr.load(path)


@pytest.mark.long
def test_merging_pools_the_samples():
    singles = [run(seed, samples=1) for seed in range(5)]
    merged, values = hr.merge(hr.merge(singles[:2]), *singles[2:]), np.array([one.q.values for one in singles])
    assert merged.q.values == pytest.approx(values.mean(axis=0))
    assert merged.q_err.values == pytest.approx(values.std(axis=0, ddof=1) / 5**0.5)
    tracers = hr.merge(*(hr.simulate_tracer(GAS, 9, samples=count, seed=count) for count in (30, 5000)))
    assert tracers.pmf.sum() == pytest.approx(1)
    assert hr.compare(GAS, tracers).samples == 5030
    with pytest.raises(hr.ModelError, match="seed 3 occurs twice"):
        hr.merge(merged, run(3))
    with pytest.raises(hr.ModelError, match="differ"):
        hr.merge(merged, hr.simulate(GAS, EDGES + 1, [1, 4], samples=9, seed=9))


LONG = 300_000


@pytest.fixture(scope="module")
def unbroken():
    return run(samples=LONG)


@pytest.mark.skipif(sys.platform == "win32", reason="Windows sends no signal to one process alone")
@pytest.mark.parametrize("how", ["SIGINT", "SIGKILL"])
def test_a_broken_run_resumes_to_the_same_bits(how, unbroken, tmp_path):
    path, seconds = tmp_path / "checkpoint", 0 if how == "SIGKILL" else 0.2
    code = (
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler); from stored_gases import run; "
        f"run(samples={LONG}, checkpoint={str(path)!r}, checkpoint_seconds={seconds})"
    )
    with subprocess.Popen(
        [sys.executable, "-c", code], cwd=Path(__file__).parents[1], stderr=subprocess.DEVNULL
    ) as child:
        while child.poll() is None and not (path.exists() and np.load(path)["done"] > 0):
            time.sleep(0.01)
        child.send_signal(signal.Signals[how])
    done = int(np.load(path)["done"])
    assert run(samples=LONG, checkpoint=path).identical(unbroken)
    assert 0 < done < np.load(path)["done"]


@pytest.mark.long
def test_a_process_pool_gives_the_same_bits(unbroken):
    with ProcessPoolExecutor(2, mp_context=multiprocessing.get_context("spawn")) as pool:
        assert run(samples=LONG, executor=pool).identical(unbroken)


@pytest.mark.long
def test_a_dask_cluster_gives_the_same_bits_when_a_worker_is_killed(unbroken, tmp_path):
    from distributed import Client, LocalCluster

    settings = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    }
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, processes=True, local_directory=tmp_path, **settings
        ) as cluster,
        Client(cluster) as client,
    ):
        victim, path, killed_at = next(iter(client.run(os.getpid).values())), tmp_path / "checkpoint", []

        def kill():
            while not (path.exists() and np.load(path)["done"] > 0):
                time.sleep(0.01)
            os.kill(victim, getattr(signal, "SIGKILL", signal.SIGTERM))
            killed_at.append(int(np.load(path)["done"]))

        threading.Thread(target=kill, daemon=True).start()
        assert run(samples=LONG, executor=client.get_executor(), checkpoint=path, checkpoint_seconds=0).identical(
            unbroken
        )
        assert killed_at[0] < np.load(path)["done"]
        scenario, address = tmp_path / "gas.toml", cluster.scheduler_address
        assert main(["new", str(scenario)]) == 0
        assert main(["run", str(scenario), "--scheduler", address, "--out", str(tmp_path / "report")]) == 0


@pytest.mark.long
def test_a_new_checkpoint_has_format_2_and_a_numerical_profile_is_stored(tmp_path):
    gas = hr.gas_from_profile(sp.exp(-(X**4) - X) / 2, hr.Maxwell(1.3), a=0.7)
    result = hr.simulate(gas, [-1, 0, 2], 1, samples=200, seed=1, checkpoint=tmp_path / "checkpoint")
    assert np.load(tmp_path / "checkpoint")["format"] == 2
    hr.save(result, tmp_path / "run.nc")
    assert hr.gas_of(hr.load(tmp_path / "run.nc")) == gas
