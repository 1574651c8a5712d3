"""A simulation's result on disk, with its gas."""

import hashlib
import io
import os
from typing import Any

import h5netcdf
import h5py  # noqa: F401 (if it cannot be imported, that shows here, and no file is called damaged)
import xarray as xr

from hrsym.errors import ModelError
from hrsym.io.records import from_json
from hrsym.machine.files import checked_path, explained, write
from hrsym.machine.turns import in_turn
from hrsym.model.gas import Gas

RESULT_FORMAT = 1
CUMULANT_NAMES, CUMULANT_AXES = ("mean", "covariance", "third", "fourth"), ("A", "B", "C", "D")
_SEALED = b"hrsym sha256 "


def checked_run(run: Any) -> xr.Dataset:
    if not isinstance(run, xr.Dataset) or not {"format_version", "kind", "gas", "seeds", "samples"} <= set(run.attrs):
        raise ModelError(f"this {type(run).__name__} is not a result of hrsym's: give what simulate or load returned")
    if run.attrs["format_version"] > RESULT_FORMAT:
        raise ModelError(
            f"the result has format {run.attrs['format_version']}, newer than this hrsym reads: upgrade hrsym"
        )
    return run


def with_axes(run: xr.Dataset, names: list[str]) -> xr.Dataset:
    """Give back the axes that a selection has dropped."""
    return run.expand_dims([name for name in names if name not in run.dims])


@in_turn
def gas_of(run: xr.Dataset) -> Gas:
    """The gas that a result was simulated with, exactly.

    Args:
        run: Any result of a simulation.

    Returns:
        A `Gas`.

    Example:
        >>> import hrsym as hr
        >>> gas = hr.Gas(hr.Annealed(10, hr.Normal(0, 5), hr.Maxwell(1)), a=0.7)
        >>> hr.gas_of(hr.simulate(gas, range(-20, 28), t=3, samples=100, seed=1)) == gas
        True
    """
    return from_json(checked_run(run).attrs["gas"])


def _seal(content: bytes) -> bytes:
    """It follows the netCDF, where other programs ignore it. HDF5 may misread a damaged file, or hang on it."""
    return _SEALED + hashlib.sha256(content).digest()


def save(run: xr.Dataset, path: str | os.PathLike[str]) -> None:
    """Write a result as netCDF, with its gas. A crash or a full disk leaves the old file whole.

    Args:
        run: What `measure`, `trajectories` or any `simulate` call gave.
        path: The file.

    Example:
        >>> import hrsym as hr
        >>> import pathlib, tempfile
        >>> gas = hr.Gas(hr.Annealed(10, hr.Normal(0, 5), hr.Maxwell(1)), a=0.7)
        >>> run = hr.simulate(gas, range(-20, 28), t=3, samples=100, seed=1)
        >>> hr.save(run, pathlib.Path(tempfile.mkdtemp(), "cloud.nc"))
    """
    run, content = checked_run(run), io.BytesIO()
    with h5netcdf.File(content, "w") as file:  # in memory, since HDF5 crashes when a write fails
        run.dump_to_store(xr.backends.H5NetCDFStore(file, mode="w"))
    write(checked_path(path), content.getvalue() + _seal(content.getvalue()))


@in_turn
def load(path: str | os.PathLike[str]) -> xr.Dataset:
    """Read a result that any release of hrsym has saved.

    Args:
        path: The file.

    Returns:
        The dataset. `gas_of` restores its gas.

    Example:
        >>> import hrsym as hr
        >>> import pathlib, tempfile
        >>> gas = hr.Gas(hr.Annealed(10, hr.Normal(0, 5), hr.Maxwell(1)), a=0.7)
        >>> run = hr.simulate(gas, range(-20, 28), t=3, samples=100, seed=1)
        >>> hr.save(run, path := pathlib.Path(tempfile.mkdtemp(), "cloud.nc"))
        >>> hr.load(path).identical(run)
        True
    """
    if hasattr(path, "read"):
        content = path.read()
    else:
        with explained("read", path := checked_path(path)):
            content = path.read_bytes()
    body, end = content[: -len(_seal(b""))], content[-len(_seal(b"")) :]
    if end.startswith(_SEALED) and end != _seal(body):
        raise ModelError(f"{path} is damaged, since its digest does not match: copy it again")
    try:
        run = xr.load_dataset(io.BytesIO(content), engine="h5netcdf")
    except (OSError, ValueError, KeyError, RuntimeError, TypeError, OverflowError):
        raise ModelError(f"{path} is not netCDF, or is damaged: give a file that hrsym.save wrote") from None
    gas_of(run)
    return run
