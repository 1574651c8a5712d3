"""Time stepping: sixth-order central differences of the flux, and classical Runge–Kutta.

A state has one row for each velocity, in rising order, holding that velocity's mass density on the cells.
"""

from typing import NamedTuple

import numpy as np
import sympy as sp

from hrsym.kernels.circuit import Circuit
from hrsym.kernels.codegen import HEADER, Program
from hrsym.kernels.types import Array
from hrsym.machine.compiled import allocating, inline, jit, load_generated
from hrsym.symbolic import hydrodynamics as hydro
from hrsym.symbols import V, a

OPEN, WALLS, PERIODIC = range(3)
GHOSTS = 6  # three for the slope, and three for the flux's difference
_WAVENUMBER = 1.586  # the largest that the stencil returns, times the cell's width
_COURANT = 2.2  # Runge–Kutta is stable in the left half-disc of radius 2.6
# For each stage, in steps: how far ahead it puts the next one, and its share of the step's change.
_RUNGE_KUTTA = (1 / 2, 1 / 6), (1 / 2, 1 / 3), (1, 1 / 3), (0, 1 / 6)

_diffusive = sp.Symbol("diffusive", real=True)  # 1, or 0 for Euler's equation
_flux = hydro.local_flux(_diffusive)
_program = Program(
    Circuit([_flux, hydro.effective_velocity(), -_flux.diff(hydro.slope)]),
    [a, _diffusive, V, hydro.value, hydro.slope, hydro.rho, hydro.momentum, hydro.rate, hydro.rate_slope],
    with_errors=False,
)
_local = load_generated(f"{HEADER}\n@inline\n{_program.source}").formula
_CONSTANTS = tuple(_program.constants)
_forcing = Program(Circuit([hydro.push()]), [hydro.force, hydro.value], with_errors=False)
_push = load_generated(f"{HEADER}\n@inline\n{_forcing.source}").formula
_STENCIL = (0.75, -0.15, 1 / 60)  # the weights of the differences across one, two and three cells on either side


class Setting(NamedTuple):
    """Under a `force`, which is given on the cells, the velocities are `dv` apart and each has `species` rows."""

    speeds: Array
    a: float
    dx: float
    diffusive: float
    force: Array
    dv: float
    species: int


@inline
def _difference(row: Array, i: int) -> float:
    """The derivative at i + 3, times the cell's width."""
    near, middle, far = _STENCIL
    return near * (row[i + 4] - row[i + 2]) + middle * (row[i + 5] - row[i + 1]) + far * (row[i + 6] - row[i])


def fill_ghosts(state: Array, boundary: int, mirror: Array) -> None:
    """On the open line the ghosts keep their first values. A wall shows each row its reversed velocity."""
    first, last = state[:, GHOSTS : 2 * GHOSTS], state[:, -2 * GHOSTS : -GHOSTS]
    if boundary == WALLS:
        state[:, :GHOSTS], state[:, -GHOSTS:] = first[mirror, ::-1], last[mirror, ::-1]
    elif boundary == PERIODIC:
        state[:, :GHOSTS], state[:, -GHOSTS:] = last, first


@allocating
def _totals(state: Array, speeds: Array) -> tuple[Array, Array]:
    rho, momentum = np.zeros(state.shape[1]), np.zeros(state.shape[1])
    for r in range(len(speeds)):
        row, speed = state[r], speeds[r]
        for i in range(len(row)):
            rho[i] += row[i]
            momentum[i] += speed * row[i]
    return rho, momentum


@inline
def _run_on(rate: Array, passed: Array, value: Array, gap: float) -> None:
    """∫|V − W| f dW is linear between velocities, and its slope in V gains 2f at each."""
    for i in range(len(rate)):
        passed[i] += 2 * value[i]
        rate[i] += gap * passed[i]


@inline
def _add_force(state: Array, r: int, setting: Setting, change: Array) -> None:
    """Beyond the last velocities there are no rods."""
    for k in range(3):
        for way in (-1, 1):
            other, weight = r + way * (k + 1) * setting.species, -way * _STENCIL[k] / setting.dv
            if 0 <= other < len(state):
                row, force = state[other, GHOSTS:], setting.force
                for i in range(len(force)):
                    change[i] += weight * _push(force[i], row[i])[0]


@jit
def _stage(
    state: Array,
    setting: Setting,
    force: Array | None,
    work: Array,
    base: Array,
    ahead: float,
    following: Array,
    share: float,
    total: Array,
) -> None:
    """With k the state's rate of change: following = base + ahead·k, and total += share·k."""
    width, speeds, a, dx, viscous = state.shape[1] - 6, setting.speeds, setting.a, setting.dx, setting.diffusive
    rate, rate_slope, passed, passed_slope, flux, slope = work[0], work[1], work[2], work[3], work[4], work[5]
    all_rho, all_momentum = _totals(state, speeds)
    rho, momentum = all_rho[3:], all_momentum[3:]
    for i in range(width):
        rate[i], passed[i] = momentum[i] - speeds[0] * rho[i], -rho[i]
        passed_slope[i] = -_difference(all_rho, i) / dx
        rate_slope[i] = _difference(all_momentum, i) / dx + speeds[0] * passed_slope[i]
    for r in range(len(speeds)):
        row, speed, gap = state[r], speeds[r], speeds[min(r + 1, len(speeds) - 1)] - speeds[r]
        value = row[3:]
        for i in range(width):
            slope[i] = _difference(row, i) * (1 / dx)
        for i in range(width):
            local = value[i], slope[i], rho[i], momentum[i], rate[i], rate_slope[i]
            flux[i] = _local(a, viscous, speed, *(local + _CONSTANTS))[0]
        _run_on(rate, passed, value, gap)
        _run_on(rate_slope, passed_slope, slope, gap)
        old, new, summed = base[r, GHOSTS:], following[r, GHOSTS:], total[r, GHOSTS:]
        change = slope  # which is no longer needed
        for i in range(width - 6):
            change[i] = _difference(flux, i) * (-1 / dx)
        if force is not None:
            _add_force(state, r, setting, change)
        for i in range(width - 6):
            new[i] = old[i] + ahead * change[i]
            summed[i] += share * change[i]


@jit
def stable_step(state: Array, setting: Setting) -> float:
    """The longest stable step, or zero if the state has left the range of the equation."""
    speeds, a, dx, force = setting.speeds, setting.a, setting.dx, setting.force
    (rho, momentum), worst = _totals(state, speeds), 1e-300
    for i in range(len(rho)):
        if not a * rho[i] < 1:
            return 0.0
        for speed in (speeds[0], speeds[-1]):
            rate = abs(speed * rho[i] - momentum[i])
            local = 0.0, 0.0, rho[i], momentum[i], rate, 0.0
            _, velocity, diffusivity = _local(a, setting.diffusive, speed, *(local + _CONSTANTS))
            pushed = abs(force[i - GHOSTS]) / setting.dv if 0 <= i - GHOSTS < len(force) else 0.0
            worst = max(worst, (abs(velocity) / dx + pushed) * _WAVENUMBER + diffusivity * (_WAVENUMBER / dx) ** 2)
    return _COURANT / worst


def advance(state: Array, setting: Setting, mirror: Array, boundary: int, time: float, most: int) -> float:
    """Step the state for this long, or `most` steps. Returns the time left, or −1 if the state broke down."""
    stages, total, work = (state.copy(), state.copy()), state.copy(), np.empty((6, state.shape[1] - 6))
    force = setting.force if len(setting.force) else None  # numba then leaves out its code
    for _ in range(most):
        fill_ghosts(state, boundary, mirror)
        dt = stable_step(state, setting)
        if not dt > 0:
            return -1.0
        if time <= 0:
            break
        dt, current = time / np.ceil(time / dt), state
        for k, (ahead, share) in enumerate(_RUNGE_KUTTA):
            _stage(current, setting, force, work, state, ahead * dt, stages[k % 2], share * dt, total)
            fill_ghosts(current := stages[k % 2], boundary, mirror)
        state[:, GHOSTS:-GHOSTS] = total[:, GHOSTS:-GHOSTS]
        time -= dt
    return time
