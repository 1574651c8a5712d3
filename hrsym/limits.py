"""Sizes past which hrsym refuses at once. docs/limits.md lists them."""

from hrsym.errors import ModelError

LIMITS = {
    "N": 10**9,
    "quenched points": 10**6,
    "thermal rods": 2000,
    "thermal cells": 4 * 10**7,
    "released rods": 100,
    "panels of a release": 600,
    "bands of velocities": 1000,
    "simulated rods": 10**7,
    "terms of a two-probe sum": 10**9,
    "samples": 10**13,
    "digits": 1000,
    "order": 12,
    "moment": 40,
    "cumulant": 40,
    "positions": 10**7,
    "bins": 10**6,
    "bins for pairs": 1000,
    "measured cumulants": 5 * 10**4,
    "grid cells": 10**7,
    "solver updates": 2 * 10**11,
    "terms of a certificate": 10**5,
    "box images": 10**5,
    "collisions": 10**12,
    "windings of a spectrum": 200,
    "windings": 3000,
    "oscillations": 10**4,
    "expression length": 2000,
    "terms of a sum": 1000,
    "expression depth": 40,
    "exponent": 1000,
    "digits of a number": 1000,
    "file size": 10**8,
}


def within(limit: str, size: float, mend: str = "ask for less") -> None:
    if size > LIMITS[limit]:
        shown = f"{size:.6g}" if size < 1e300 else "more than 1e300"
        raise ModelError(f"{limit} = {shown} is past the limit of {LIMITS[limit]:g}: {mend}")
