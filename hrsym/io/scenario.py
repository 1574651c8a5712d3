"""Scenario files: a gas, what to observe and how long to simulate, in TOML."""

import re
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hrsym.errors import ModelError, unknown, warn
from hrsym.io.expressions import NUMBER, number, parse, parse_observable
from hrsym.io.positions import read_positions, read_velocities
from hrsym.io.positions.headers import DoubtfulFirstLine
from hrsym.io.results import CUMULANT_NAMES
from hrsym.io.text import decoded, read_bytes
from hrsym.kernels.types import Array, Expr
from hrsym.machine.files import checked_path
from hrsym.model.equilibrium import Equilibrium
from hrsym.model.flights import Ballistic, Brownian, Flight, Langevin, Tumbling
from hrsym.model.gas import Gas
from hrsym.model.gibbs import Gibbs
from hrsym.model.methods import checked_order
from hrsym.model.observables import combination
from hrsym.model.populations import Annealed, Poisson, Population, Quenched, Tracer
from hrsym.model.rods import profile_population, rod_points
from hrsym.model.space import Box, Geometry, Line, Ring
from hrsym.model.values import checked_edges, floats, non_negative, unknowns, whole

SCENARIO_FORMAT = 1
_BINS, _SAMPLES, _ORDER = 60, 100_000, 2  # unless a scenario gives others
_READING = ("decimal", "frame", "header")  # the options that a file's positions and velocities share
# A question mark makes a key optional.
_PLACES = ("velocity", "positions?", "file?", "column?", "velocity_column?", *(f"{key}?" for key in _READING))
_POPULATIONS = {
    "annealed": ("N", "position", "velocity"),
    "poisson": ("density", "velocity"),
    "tracer": ("v0", "x0?"),
    "quenched": _PLACES,
    "rods": _PLACES,
    "profile": ("density", "velocity", "ensemble?"),
    "equilibrium": ("density", "velocity", "tagged?"),
    "gibbs": ("N", "potential", "T"),
}
_FLIGHTS: dict[type[Flight], tuple[str, ...]] = {
    Ballistic: ("potential?",),
    Brownian: ("D",),
    Tumbling: ("rate",),
    Langevin: ("friction", "T"),
}
_GEOMETRIES: dict[str, tuple[str, ...]] = {"line": ("anchor?",), "box": ("L",), "ring": ("L",)}
_TEXT, _NAME_OR_NUMBER = (str, "text in quotes"), (str | int, "a whole number, or text in quotes")
_UNPARSED: dict[str, tuple[Any, str]] = {
    **dict.fromkeys(("kind", "name", "file", "decimal", "ensemble", "title"), _TEXT),
    **dict.fromkeys(("column", "velocity_column", "frame"), _NAME_OR_NUMBER),
    "methods": (list, "a list of names"),
    "observables": (dict | list | str, "a list of texts in quotes, or a table of named ones"),
    **dict.fromkeys(("header", "tagged"), (bool, "true or false")),
}
_FROM_FILE = "file"  # as a velocity
_TEXT_OR_COMMENT = re.compile(r"""("{3}.*?"{3}|'{3}.*?'{3}|"(?:\\.|[^"\\\n])*"|'[^'\n]*'|#[^\n]*)""", re.DOTALL)


@dataclass(frozen=True)
class Scenario:
    title: str
    gas: Gas
    times: tuple[float, ...]  # of the profiles, if there are any
    edges: Array
    moments: tuple[int, ...] | None
    methods: tuple[str, ...]
    samples: int
    seed: int
    observables: dict[str, Expr]  # by name
    order: int  # of their highest cumulant


@contextmanager
def _at(place: str) -> Iterator[None]:
    try:
        yield
    except ModelError as error:
        raise ModelError(f"{place}: {error}") from None


def _toml_numbers(code: str) -> str:
    """Decimal commas, semicolons, bare points and Fortran exponents, in TOML's spelling."""
    code = re.sub(r"\[[^\[\]]*;[^\[\]]*\]", lambda m: m[0].replace(",", ".").replace(";", ","), code)
    code = re.sub(r"(?m)(=[ \t]*[+-]?\d+),((?!\d{3}\b)\d+(?:[eEdD][+-]?\d+)?[ \t]*\x00?)$", r"\1.\2", code)
    code = re.sub(r"(?m)(=[ \t]*[+-]?0),(\d+[ \t]*\x00?)$", r"\1.\2", code)

    def respelled(match: re.Match[str]) -> str:
        return re.sub(r"\.(?!\d)", ".0", re.sub(r"(?<!\d)\.", "0.", match[0].lower().replace("d", "e")))

    return re.sub(rf"(?<![\w.]){NUMBER}(?![\w.])", respelled, code)


def _table(path: Path) -> dict[str, Any]:
    text = decoded(read_bytes(path), path)
    text = re.sub(r"\A(\s*)([^\s#\[=][^=\n]*\n)", r"\1# \2", text)  # a title line
    pieces = _TEXT_OR_COMMENT.split(text)
    for piece in (piece for piece in pieces if "\ufffd" in piece and not piece.startswith("#")):
        damaged = text[: text.index(piece) + piece.index("\ufffd")].count("\n") + 1
        raise ModelError(f"line {damaged} holds letters of an unknown code page: save the file as UTF-8")
    pieces[::2] = _toml_numbers("\0".join(pieces[::2])).split("\0")
    try:
        return tomllib.loads("".join(pieces), parse_float=number)
    except (tomllib.TOMLDecodeError, RecursionError, ValueError) as error:
        if isinstance(error, ModelError):
            raise
        numbered = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(numbered[1]) - 1].strip() if numbered else ""
        mend = (
            "a comma here may mark decimals or thousands: write 1.5 or 1500"
            if re.search(r"=\s*\d+,\d", line)
            else 'put laws and expressions in straight quotes, as velocity = "Maxwell(T=1)"'
        )
        raise ModelError(f"{error!s:.100} in {line!r:.80}: {mend}") from None


def _keys(table: Any, *keys: str) -> dict[str, Any]:
    """The table's values, with expressions parsed. Refuses keys that are unknown or missing."""
    if not isinstance(table, dict):
        raise ModelError(f"{table!r:.60} is not a table: start it with its name in brackets, on a line of its own")
    known = [key.rstrip("?") for key in keys]
    for key in table:
        if key not in known:
            raise unknown("key", key, known)
    for key in keys:
        if not key.endswith("?") and key not in table:
            raise ModelError(f"the key {key!r} is missing: add it")
    values = {}
    for key, value in table.items():
        with _at(key):
            values[key] = value if key in _UNPARSED or (key, value) == ("velocity", _FROM_FILE) else _parsed(value)
            if key in _UNPARSED and not isinstance(value, _UNPARSED[key][0]):
                raise ModelError(f"{value!r:.60} has the wrong type: give {_UNPARSED[key][1]}")
    return values


def _parsed(value: Any) -> Any:
    return (
        parse(value)
        if isinstance(value, str)
        else [_parsed(item) for item in value]
        if isinstance(value, list)
        else value
    )


def _of_kind(table: Any, kinds: dict[str, tuple[str, ...]], *common: str) -> tuple[str, dict[str, Any]]:
    kind = _keys(
        table, "kind", *dict.fromkeys(key.rstrip("?") + "?" for keys in (*kinds.values(), common) for key in keys)
    )["kind"]
    if kind.lower() not in kinds:
        raise unknown("kind", kind, kinds)
    values = _keys(table, "kind", *kinds[kind.lower()], *common)
    return values.pop("kind").lower(), values


def _places(values: dict[str, Any], folder: Path) -> list[Any]:
    """The positions. If the velocities come from their file, those are put among the values."""
    if ("file" in values) == ("positions" in values):
        raise ModelError('give the positions once: either positions = [...] or file = "..."')
    if "velocity_column" in values and values["velocity"] != _FROM_FILE:
        raise ModelError('velocity_column has no use beside a law: leave it out, or say velocity = "file"')
    if "positions" in values:
        if values["velocity"] == _FROM_FILE:
            raise ModelError('velocity = "file" needs file = "...": give that, or list the velocities')
        return _listed(values["positions"])
    path = folder / checked_path(values["file"], "file")
    options: dict[str, Any] = {key: values.get(key) for key in _READING}
    try:
        positions = read_positions(path, column=values.get("column"), **options)
    except DoubtfulFirstLine as ambiguity:  # in format 1 that line is a rod, so a stored scenario must still open
        options["header"] = False
        positions = read_positions(path, column=values.get("column"), **options)
        warn(str(ambiguity).replace("= True", "= true").replace("= False", "= false") + ", as is assumed", UserWarning)
    if values["velocity"] == _FROM_FILE:
        try:
            values["velocity"] = read_velocities(path, column=values.get("velocity_column"), **options)
        except ModelError as error:
            raise ModelError(str(error).replace(" column = ", " velocity_column = ")) from None
        if "velocity_column" not in values and np.array_equal(values["velocity"], positions):
            raise ModelError(f"{path} seems to hold the positions alone: give a law, or say velocity_column = ...")
    return list(positions)


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _flight(table: Any) -> Flight:
    classes = {flight.__name__.lower(): flight for flight in _FLIGHTS}
    kind, values = _of_kind(table, {name: _FLIGHTS[flight] for name, flight in classes.items()})
    return classes[kind](**values)


def _gas(tables: Any, a: Any, geometry: Geometry, flight: Flight, folder: Path) -> Gas:
    described = []
    for k, table in enumerate(_listed(tables), 1):
        with _at(f"population {k}"):
            kind, values = _of_kind(table, _POPULATIONS, "name?")
            described.append((kind, values, _places(values, folder) if kind in ("quenched", "rods") else []))
    kinds = [kind for kind, _, _ in described]
    for whole_gas in {"equilibrium", "gibbs"} & set(kinds):
        values = described[0][1]
        if len(kinds) > 1 or "name" in values:
            raise ModelError(f"{whole_gas} stands alone, and has no name: give one population")
        if whole_gas == "gibbs":
            return Gibbs(**values, a=a, geometry=geometry, flight=flight)
        state = Equilibrium(values["density"], values["velocity"], a=a, geometry=geometry, flight=flight)
        return state.tagged if values.get("tagged") else state
    if ("rods" in kinds and set(kinds) != {"rods"}) or ("profile" in kinds and len(kinds) > 1):
        raise ModelError(
            "rods' coordinates cannot be mixed with points', and a profile stands alone: use one description"
        )
    points = iter(rod_points([p for _, _, places in described for p in places], a, geometry) if "rods" in kinds else [])
    populations: list[Population] = []
    for k, (kind, values, places) in enumerate(described, 1):
        with _at(f"population {k}"):
            name = values.get("name")
            if kind == "profile":
                populations.append(
                    profile_population(values["density"], values["velocity"], a, geometry, values.get("ensemble"), name)
                )
            elif kind in ("quenched", "rods"):
                populations.append(
                    Quenched(
                        [next(points) for _ in places] if kind == "rods" else places, values["velocity"], name=name
                    )
                )
            else:
                populations.append({"annealed": Annealed, "poisson": Poisson, "tracer": Tracer}[kind](**values))
    return Gas(*populations, a=a, geometry=geometry, flight=flight)


def _profile_grid(observe: dict[str, Any], geometry: Geometry) -> tuple[tuple[float, ...], Array]:
    """The times and the bins' edges. A scenario of observables alone has none."""
    if "times" not in observe:
        if "observables" not in observe or observe.keys() & {"range", "bins", "moments"}:
            raise ModelError("the key 'times' is missing: add it for profiles, or give observables alone")
        return (), None
    times = tuple(floats([non_negative(time, "t") for time in _listed(observe["times"])], "times").tolist())
    ends = floats(observe.get("range", [] if isinstance(geometry, Line) else [0, geometry.L]), "range")
    if ends.shape != (2,) or not times:
        raise ModelError("give at least one time, and the positions to observe as range = [lo, hi]")
    bins = whole(observe.get("bins", _BINS), "bins", 1, "bins")
    return times, checked_edges(np.linspace(checked_edges(ends)[0], ends[1], bins + 1))


def _observables(given: dict[str, Any] | list[Any] | str, gas: Gas) -> dict[str, Expr]:
    """Those of a list are called A1, A2, and so on."""
    texts = given if isinstance(given, dict) else {f"A{k}": text for k, text in enumerate(_listed(given), 1)}
    observables: dict[str, Expr] = {}
    for name, text in texts.items():
        with _at(f"observable {name}"):
            if not isinstance(text, str):
                raise ModelError(f'{text!r:.60} is no text: give one in quotes, as "Position(4, 3) - Position(3, 3)"')
            observable = parse_observable(text)
            if unknowns(combination(gas, observable).expr):
                raise ModelError(f"{text!r:.60} holds i outside a Sum: give a number")
            if not combination(gas, observable).terms:
                raise ModelError(f"{text!r:.60} is constant: give Below, Position or Velocity")
            for twin in (other for other, known in observables.items() if known == observable):
                raise ModelError(f"it is the same as {twin}: give each once")
            observables[name] = observable
    if not observables:
        raise ModelError("observables is empty: give one, or leave the key out")
    return observables


def _order(observe: dict[str, Any]) -> int:
    if "order" in observe and "observables" not in observe:
        raise ModelError("order is that of the observables' highest cumulant: give observables, or leave it out")
    if (order := whole(observe.get("order", _ORDER), "order", 1)) > len(CUMULANT_NAMES):
        raise ModelError(f"order = {order} is past the fourth cumulant, the last that is measured: give 1 to 4")
    return order


def read_scenario(path: Path) -> Scenario:
    with _at(str(path)):
        table = _table(path)
        if isinstance(table.get("format"), int) and table["format"] > SCENARIO_FORMAT:
            raise ModelError(f"format {table['format']} is newer than this hrsym reads: upgrade hrsym")
        top = _keys(table, "a", "population", "observe", "format?", "title?", "geometry?", "flight?", "simulation?")
        with _at("[geometry]"):
            kind, values = _of_kind(top.get("geometry", {"kind": "line"}), _GEOMETRIES)
            geometry = Line(**values) if kind == "line" else Box(**values) if kind == "box" else Ring(**values)
        with _at("[flight]"):
            flight = _flight(top.get("flight", {"kind": "ballistic"}))
        gas = _gas(top["population"], top["a"], geometry, flight, path.parent)
        gas.require_numbers("a scenario")
        with _at("[observe]"):
            keys = ("times?", "range?", "bins?", "moments?", "methods?", "observables?", "order?")
            observe, moments = _keys(top["observe"], *keys), None
            times, edges = _profile_grid(observe, geometry)
            if "moments" in observe:
                moments = tuple(gas.checked_moment(k, gas.select(None)) for k in _listed(observe["moments"]))
            for method in observe.get("methods", []):
                checked_order(method, None)
                if not times and method not in ("exact", "euler", "series"):
                    raise ModelError(f"observables have no method {method!r}: give 'euler' or 'series'")
            methods = tuple(method for method in observe.get("methods", []) if method != "exact")
            observables = _observables(observe["observables"], gas) if "observables" in observe else {}
            order = _order(observe)
        with _at("[simulation]"):
            simulation = _keys(top.get("simulation", {}), "samples?", "seed?")
            samples = whole(simulation.get("samples", _SAMPLES), "samples", 2, "samples")
            seed = whole(simulation.get("seed", 1), "seed")
        title = top.get("title", path.stem)
        return Scenario(title, gas, times, edges, moments, methods, samples, seed, observables, order)
