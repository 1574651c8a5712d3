"""A simulation at times that have no exact theory, with the hydrodynamic solutions beside it."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from hrsym.api.flow import flow_of
from hrsym.checks.panels import Curve, Panel
from hrsym.checks.report import Check, Section
from hrsym.errors import ModelError, recorded_warnings
from hrsym.kernels.types import Array
from hrsym.model.gas import Gas
from hrsym.model.values import exact
from hrsym.pictures.labels import density_label, plain
from hrsym.pictures.profiles import SOLVER_TOLERANCE

HYDRODYNAMIC = {"euler": "line", "navier-stokes": "dashed"}  # with their styles


def distance(values: Array, profile: xr.Dataset) -> tuple[float, float]:
    """∫|values − q| dX over ∫|q| dX, and how much of that the sampling alone would make."""
    widths = (profile["X_hi"] - profile["X_lo"]).values
    total = abs(profile["q"].values) @ widths or np.nan
    noise = np.sqrt(2 / np.pi) * profile["q_err"].values @ widths
    return float(abs(values - profile["q"].values) @ widths / total), float(noise / total)


def _solved(gas: Gas, profile: xr.Dataset, method: str) -> tuple[Array, Check]:
    name, moment, t = (profile[axis].item() for axis in ("species", "moment", "t"))
    label, edges = f"{method}, q_{moment} of {name}, t = {t:g}", np.union1d(profile["X_lo"], profile["X_hi"])
    try:
        with recorded_warnings() as caught:
            flow = flow_of(gas, exact(t, "t"), method, tolerance=SOLVER_TOLERANCE)
    except ModelError as error:
        return None, Check(label, f"not drawn: {error}", None)
    values = flow.bin_average(edges, moment=moment, species=name)
    detail = "distance from the simulation {:.2%}, where sampling alone gives {:.2%}".format(*distance(values, profile))
    return values, Check(label, "; ".join([detail, *(str(warning.message) for warning in caught[:1])]), None)


def hydrodynamic_section(gas: Gas, run: xr.Dataset, methods: Sequence[str], reason: str, sampling: str) -> Section:
    """Each time has its own panels. Distances are measured for the lowest moment, and cannot fail."""
    caption = "Simulated densities beside hydrodynamics. A distance is ∫|difference| dX over ∫|q| dX."
    section = Section("hydrodynamics", "Where no exact theory holds", caption, [gas], sampling)
    section.checks.append(Check("exact theory", f"not tested: {reason}", None))
    if "energy_drift" in run.attrs:
        section.checks.append(Check("energy", f"largest drift {run.attrs['energy_drift']:.1e} of the kinetic", None))
    chosen = [method for method in methods if method in HYDRODYNAMIC] or ["euler"]
    for colour, t in enumerate(run["t"].values):
        for name in run["species"].values:
            for k, moment in enumerate(run["moment"].values):
                profile, title = run.sel(species=name, moment=moment, t=t), f"{plain(str(name))}, t = {t:g}"
                seen = Curve("", profile["X"].values, profile["q"].values, "points", colour, profile["q_err"].values)
                seen.method = "simulation"
                section.panels.append(panel := Panel(title, "X", density_label(moment), [seen]))
                for method in chosen:
                    values, check = _solved(gas, profile, method)
                    section.checks += [check] * (k == 0)
                    if values is not None:
                        panel.curves.append(Curve("", seen.x, values, HYDRODYNAMIC[method], colour, method=method))
    return section
