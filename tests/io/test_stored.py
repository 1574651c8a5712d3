"""Every kind of file that release 25a638d stored opens whole."""

import json
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import hrsym as hr
from hrsym.io.records import from_json
from hrsym.io.scenario import read_scenario

from stored_gases import CURVES, GAS, mixed, result, run, simulated

STORED = Path(__file__).with_name("stored")


def test_a_profile_and_its_checkpoint(tmp_path):
    stored = hr.load(STORED / "result-1.nc")
    assert hr.gas_of(stored) == GAS
    assert hr.compare(GAS, stored)
    (tmp_path / "checkpoint").write_bytes((STORED / "checkpoint-1.npz").read_bytes())
    xr.testing.assert_allclose(run(checkpoint=tmp_path / "checkpoint"), stored)
    # The streams are part of the format. The tracer lands on edges, where format 1 left its bin to rounding.
    xr.testing.assert_allclose(run().isel(species=0), stored.isel(species=0))


@pytest.mark.parametrize("kind", ["tracer", "crossings", "pairs"])
def test_the_other_results(kind):
    stored, fresh = hr.load(STORED / f"result-1-{kind}.nc"), result(kind)
    assert hr.gas_of(stored) == mixed()
    xr.testing.assert_allclose(stored, fresh, rtol=1e-10)
    assert stored.attrs | {"hrsym_version": hr.__version__} == fresh.attrs
    assert kind == "pairs" or hr.compare(mixed(), stored)


@pytest.mark.parametrize("name", CURVES)
def test_a_checkpoint_resumes_to_the_result_of_its_release(name, tmp_path):
    (path := tmp_path / "checkpoint").write_bytes((STORED / f"checkpoint-1-{name}.npz").read_bytes())
    expected = json.loads((STORED / "checkpoint-1-results.json").read_text(encoding="utf-8"))[name]
    assert simulated(name, checkpoint=path).q.values.ravel() == pytest.approx(expected, rel=1e-12)
    assert np.load(path)["format"] == 1 < np.load(path)["done"]


def test_a_scenario_and_its_position_file_mean_what_they_meant():
    expected = json.loads((STORED / "scenario-1.json").read_text(encoding="utf-8"))
    found = vars(read_scenario(STORED / "scenario-1.toml")).copy()
    assert found.pop("gas") == from_json(expected.pop("gas"))
    assert found.pop("observables") == {}
    assert {key: np.asarray(found[key]).tolist() for key in found.keys() - {"order"}} == expected


def test_trajectories():
    paths = hr.load(STORED / "result-1-trajectories.nc")
    assert hr.gas_of(paths) == hr.gas_from_rods([0, 3], [1, 0], a=0.7)
    assert np.allclose([paths.X[1], paths.V[1], paths.tracer[1]], [[2.3, 5.7], [0, 1], [5.7, 2.3]])
