"""The names of the methods, and their orders."""

from typing import Any

from hrsym.errors import ModelError, unknown
from hrsym.model.values import whole

METHODS = ("exact", "euler", "gaussian", "series", "edgeworth", "small-a", "navier-stokes", "percus", "lda")
_DEFAULT_ORDERS = {"series": 1, "edgeworth": 2, "small-a": 1}


def checked_order(method: Any, order: Any) -> int:
    if not isinstance(method, str) or method not in METHODS:
        raise unknown("method", method, METHODS)
    if order is not None and method not in _DEFAULT_ORDERS:
        raise ModelError(f"method {method!r} has no order, but got order = {order}: use 'series' or 'edgeworth'")
    return _DEFAULT_ORDERS.get(method, 0) if order is None else whole(order, "order", 0, "order")
