"""A field that is wrong in float64, and says so, must not reach a result in silence."""

import warnings

import numpy as np
import pytest

import hrsym as hr
from hrsym.kernels.arithmetic import Estimate
from hrsym.numeric.path_fields import PathFields

FAULT = 1e-5


def gas(anchor=-np.inf, tracer=False):
    tracers = [hr.Tracer(0.3, x0=0.2)] * tracer
    return hr.Gas(hr.Annealed(4, hr.Normal(0.1, 1.3), hr.Maxwell(0.8, 0.2)), *tracers, a=0.4, geometry=hr.Line(anchor))


CALLS = {
    **{
        method: lambda method=method: hr.density(gas(), 0.9, 0.7, method=method)
        for method in ("exact", "euler", "series", "gaussian", "edgeworth", "small-a")
    },
    "bin_average": lambda: hr.bin_average(gas(), [0.2, 0.9], 0.7),
    "point masses": lambda: hr.bin_average(gas(tracer=True), [0.9, 1.4], 0.7, species="tracer"),
    "phase_space": lambda: hr.phase_space(gas(), 0.9, 0.3, 0.7),
    "rod_density": lambda: hr.rod_density(gas(), 2, 0.9, 0.7),
    "anchored rod_density": lambda: hr.rod_density(gas(0.3), 2, 0.9, 0.7),
    "pair_density": lambda: hr.pair_density(gas(), 0.1, 0.9, 0.7),
    "correlation": lambda: hr.correlation(gas(), 0.1, 0.9, 0.7),
    "long range": lambda: hr.correlation(gas(), 0.1, 0.9, 0.7, method="euler"),
    "current": lambda: hr.current(gas(), 0.9, 0.7),
    "euler current": lambda: hr.current(gas(), 0.9, 0.7, method="euler"),
    "pmf": lambda: hr.tracer(gas(tracer=True), 0.7).pmf(1),
    "cumulant": lambda: hr.tracer(gas(tracer=True), 0.7).cumulant(2),
    "rate": lambda: hr.tracer(gas(tracer=True), 0.7).rate(2),
    "rate at an end": lambda: hr.tracer(gas(tracer=True), 0.7).rate(4),
    "edgeworth of a tracer": lambda: hr.tracer(gas(tracer=True), 0.7).edgeworth(1),
    "crossings": lambda: hr.crossings(gas(0.3), 0.3, 0.7).pmf(1),
    "crossings of two times": lambda: hr.crossings(gas(), 0.3, 0.7).pmf(1),
    "cumulant of crossings": lambda: hr.crossings(gas(0.3), 0.3, 0.7).cumulant(2),
}


@pytest.mark.parametrize("kinds", [("below", "above"), ("source",)], ids=["chances", "sources"])
@pytest.mark.parametrize("name", CALLS)
def test_a_faulty_field_is_mended_or_reported(name, kinds, monkeypatch):
    right, sound = CALLS[name](), PathFields.__call__

    def faulty(self, wanted, given, arithmetic):
        return [
            Estimate(value * (1 + FAULT), abs(error_scale) + abs(value) * FAULT / arithmetic.eps)
            if quantity.kind in kinds and not arithmetic.digits
            else Estimate(value, error_scale)
            for quantity, (value, error_scale) in zip(wanted, sound(self, wanted, given, arithmetic))
        ]

    monkeypatch.setattr(PathFields, "__call__", faulty)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = CALLS[name]()
    assert any(warning.category is hr.AccuracyWarning for warning in caught) or result == pytest.approx(right, rel=1e-9)
