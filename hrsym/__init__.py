"""One-dimensional hard rods: formulas in SymPy, fast and high-precision kernels, and a simulator to check them.

The names below load on first use, so that `hrsym --help` does not wait for SymPy and numba.
"""

from importlib import import_module
from typing import Any

from hrsym.errors import AccuracyWarning as AccuracyWarning
from hrsym.errors import ModelError as ModelError
from hrsym.version import __version__ as __version__

_MODULES = {
    "model.laws": "Fixed Law Maxwell Mixture Normal Truncated Uniform",
    "model.populations": "Annealed Poisson Quenched Tracer",
    "model.space": "Ballistic Box Brownian Line",
    "model.gas": "Gas",
    "symbolic.cumulants": "cumulants moments",
    "symbolic.series": "Series",
    "symbolic.hydrodynamics": "euler_equation navier_stokes_equation split_equations",
    "symbolic.residuals": "navier_stokes_remainder",
    "api.densities": "bin_average density phase_space rod_density stationary_density",
    "api.formulas": "convergence generating_function kernel observed_weight series",
    "api.tracers": "tracer tracer_covariance",
    "api.counting": "crossings",
    "api.correlations": "correlation pair_density",
    "api.transport": "current drude_weights front onsager_matrix tracer_rates",
    "api.flow": "entropy navier_stokes",
    "model.rods": "gas_from_profile gas_from_rods",
    "simulation.profiles": "simulate",
    "simulation.jumps": "simulate_crossings simulate_tracer",
    "simulation.pairs": "simulate_pairs",
    "simulation.collisions": "collide",
    "simulation.results": "gas_of load merge save",
    "model.files": "read_positions",
    "checks.comparison": "compare",
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names.split()}
__all__ = ["AccuracyWarning", "ModelError"]
__all__ += sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name == "symbols":
        return import_module("hrsym.symbols")
    if name not in _HOMES:
        raise AttributeError(f"module 'hrsym' has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"hrsym.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
