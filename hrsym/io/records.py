"""A gas, or a list of observables, as JSON, exactly, and back without running any code."""

import dataclasses
import json
from contextlib import suppress
from typing import Any

import sympy as sp
from sympy.core.symbol import Str

from hrsym.errors import ModelError
from hrsym.kernels import nodes
from hrsym.model import flights, laws, observables, populations, space
from hrsym.model.display import Shown
from hrsym.model.equilibrium import Equilibrium
from hrsym.model.gas import Gas
from hrsym.model.gibbs import Gibbs

_MODEL = {
    kind.__name__: kind
    for module in (flights, laws, populations, space)
    for kind in vars(module).values()
    if isinstance(kind, type) and dataclasses.is_dataclass(kind) and issubclass(kind, Shown)
} | {"Gas": Gas, "Equilibrium": Equilibrium, "Gibbs": Gibbs}
_OF_FORMULAS_ALONE = ("normalised",)  # fields that a gas of numbers never sets
_OUR_CALLS = {
    "Inverse": nodes.InverseFunction,
    "Quadrature": nodes.Quadrature,
    "ExprCondPair": sp.functions.elementary.piecewise.ExprCondPair,
} | {kind.__name__: kind for kind in (observables.Below, observables.Position, observables.Velocity)}


def _written(value: Any) -> Any:
    if isinstance(value, flights.Flight) and (
        isinstance(value, flights.StoredFlight) or _MODEL.get(type(value).__name__) is not type(value)
    ):
        name = value.name if isinstance(value, flights.StoredFlight) else type(value).__name__
        return {"flight": name, "fields": {k: _written(v) for k, v in value.parameters.items()}}
    if isinstance(value, Shown):
        fields = {k: _written(v) for k, v in value.__getstate__().items() if k not in _OF_FORMULAS_ALONE}
        return {"model": type(value).__name__, "fields": fields}
    if isinstance(value, tuple):
        return [_written(item) for item in value]
    if not isinstance(value, sp.Basic):
        return {"text": value}
    if isinstance(value, Str):
        return {"name": value.name}
    if value.is_Rational:
        return f"{value.p}/{value.q}"
    if value.is_Symbol:
        return {"symbol": value.name, "real": value.is_real}
    if not value.args:
        return {
            "constant": {"BooleanTrue": "true", "BooleanFalse": "false"}.get(type(value).__name__, type(value).__name__)
        }
    name = "Inverse" if isinstance(value, nodes.InverseFunction) else type(value).__name__
    return {"call": name, "args": [_written(argument) for argument in value.args]}


def _users_flight(name: str, values: dict[str, sp.Expr]) -> flights.Flight:
    """Its code is not stored. The class of that name serves, if there is one with these fields."""
    with suppress(KeyError, TypeError):
        return flights.KNOWN[name](**values)
    return flights.StoredFlight(name, tuple(values.items()))


def _read(record: Any) -> Any:
    if isinstance(record, str):
        return sp.Rational(*map(int, record.split("/")))
    if isinstance(record, list):
        return tuple(map(_read, record))
    if "flight" in record:
        return _users_flight(record["flight"], {name: _read(field) for name, field in record["fields"].items()})
    if "model" in record:
        fields = {name: _read(field) for name, field in record["fields"].items()}
        listed = {"Gas": "populations", "Mixture": "laws"}.get(record["model"])
        return _MODEL[record["model"]](*fields.pop(listed, ()), **fields)
    if "symbol" in record:
        return sp.Symbol(record["symbol"], real=record["real"])
    if "name" in record:
        return Str(record["name"])
    if "constant" in record:
        return getattr(sp.S, record["constant"])
    if "text" in record:
        return record["text"]
    kind = _OUR_CALLS.get(record["call"]) or getattr(sp, record["call"])
    arguments = [_read(argument) for argument in record["args"]]
    if not issubclass(kind, sp.Basic) or not all(isinstance(argument, sp.Basic) for argument in arguments):
        raise TypeError(record["call"])  # SymPy would evaluate a string
    return kind(*arguments)


def to_json(subject: Gas | tuple[sp.Expr, ...]) -> str:
    return json.dumps(_written(subject), separators=(",", ":"))


def _restored(text: str, kind: type, name: str) -> Any:
    try:
        restored = _read(json.loads(text))
    except (KeyError, TypeError, AttributeError, ValueError, RecursionError) as error:
        raise ModelError(f"the stored {name} cannot be read ({error}): the file is damaged") from None
    if not isinstance(restored, kind):
        raise ModelError(f"the stored record is not a {name}: the file is damaged")
    return restored


def from_json(text: str) -> Gas:
    return _restored(text, Gas, "gas")  # type: ignore[no-any-return]


def observables_from_json(text: str) -> list[sp.Expr]:
    return list(_restored(text, tuple, "list of observables"))
