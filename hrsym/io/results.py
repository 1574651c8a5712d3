"""A simulation's result on disk, with its gas."""

import os
from pathlib import Path
from typing import Any

import xarray as xr

from hrsym.errors import ModelError
from hrsym.io.records import from_json
from hrsym.machine.files import atomic
from hrsym.model.gas import Gas

RESULT_FORMAT = 1


def checked_run(run: Any) -> xr.Dataset:
    if not isinstance(run, xr.Dataset) or not {"format_version", "kind", "gas", "seeds", "samples"} <= set(run.attrs):
        raise ModelError(f"this {type(run).__name__} is not a result of hrsym's: give what simulate or load returned")
    if run.attrs["format_version"] > RESULT_FORMAT:
        raise ModelError(
            f"the result has format {run.attrs['format_version']}, newer than this hrsym reads: upgrade hrsym"
        )
    return run


def gas_of(run: xr.Dataset) -> Gas:
    """The gas that a result was simulated with."""
    return from_json(checked_run(run).attrs["gas"])


def save(run: xr.Dataset, path: str | os.PathLike[str]) -> None:
    """Write a result as netCDF. A crash leaves the old file whole."""
    with atomic(Path(path)) as draft:
        checked_run(run).to_netcdf(draft, engine="h5netcdf")


def load(path: str | os.PathLike[str]) -> xr.Dataset:
    """Read a saved result. `gas_of` restores its gas."""
    try:
        run = xr.load_dataset(path, engine="h5netcdf")
    except (OSError, ValueError) as error:
        cause = "does not exist" if isinstance(error, FileNotFoundError) else "is not netCDF, or is damaged"
        raise ModelError(f"{path} {cause}: give a file that hrsym.save wrote") from None
    gas_of(run)
    return run
