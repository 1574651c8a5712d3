"""The public interface. These names, and no others, keep working in later releases."""

from . import plot as plot, symbols as symbols
from .api.correlations import correlation as correlation, pair_density as pair_density
from .api.densities import (
    bin_average as bin_average,
    density as density,
    phase_space as phase_space,
    rod_density as rod_density,
    stationary_density as stationary_density,
)
from .api.distributions import crossings as crossings, distribution as distribution
from .api.entropies import entropy as entropy
from .api.equilibrium import pair_correlation as pair_correlation, pressure as pressure
from .api.export import export as export
from .api.flow import euler as euler, navier_stokes as navier_stokes
from .api.formulas import (
    convergence as convergence,
    cumulants as cumulants,
    generating_function as generating_function,
    kernel as kernel,
    moments as moments,
    observed_weight as observed_weight,
    series as series,
)
from .api.fronts import front as front
from .api.long_times import asymptotic as asymptotic
from .api.observables import cumulant as cumulant
from .api.spectra import spectrum as spectrum
from .api.structure import structure_factor as structure_factor
from .api.tracers import tracer as tracer, tracer_covariance as tracer_covariance
from .api.transport import (
    current as current,
    drude_weights as drude_weights,
    onsager_matrix as onsager_matrix,
    tracer_rates as tracer_rates,
)
from .checks.comparison import compare as compare
from .errors import AccuracyWarning as AccuracyWarning, ModelError as ModelError
from .io.positions import read_positions as read_positions, read_velocities as read_velocities
from .io.results import gas_of as gas_of, load as load, save as save
from .model.equilibrium import Equilibrium as Equilibrium
from .model.flights import (
    Ballistic as Ballistic,
    Brownian as Brownian,
    Flight as Flight,
    Langevin as Langevin,
    Tumbling as Tumbling,
)
from .model.gas import Gas as Gas
from .model.gibbs import Gibbs as Gibbs
from .model.laws import (
    Fixed as Fixed,
    Law as Law,
    Maxwell as Maxwell,
    Mixture as Mixture,
    Normal as Normal,
    Truncated as Truncated,
    Uniform as Uniform,
)
from .model.legs import Leg as Leg
from .model.observables import Below as Below, Position as Position, Velocity as Velocity
from .model.populations import Annealed as Annealed, Poisson as Poisson, Quenched as Quenched, Tracer as Tracer
from .model.rods import gas_from_profile as gas_from_profile, gas_from_rods as gas_from_rods
from .model.space import Box as Box, Line as Line, Ring as Ring
from .simulation.collisions import collide as collide
from .simulation.jumps import simulate_crossings as simulate_crossings, simulate_tracer as simulate_tracer
from .simulation.measurements import measure as measure
from .simulation.pairs import simulate_pairs as simulate_pairs
from .simulation.profiles import simulate as simulate
from .simulation.results import merge as merge
from .simulation.trajectories import trajectories as trajectories
from .symbolic.hydrodynamics import (
    euler_equation as euler_equation,
    navier_stokes_equation as navier_stokes_equation,
    split_equations as split_equations,
)
from .symbolic.residuals import navier_stokes_remainder as navier_stokes_remainder
from .symbolic.series import Series as Series
