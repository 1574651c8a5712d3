from fractions import Fraction

import numpy as np

from hrsym.kernels import doubles


def test_the_rest_of_a_float_leads_to_its_shortest_decimal():
    rng = np.random.default_rng(5)
    drawn = rng.choice([-1, 1], 6000) * 10 ** rng.uniform(-9, 18, 6000)
    short = [float(f"{value:.{k % 17}e}") for k, value in enumerate(drawn)]
    tens, twos, ties = 10.0 ** np.arange(-8, 18), 2.0 ** np.arange(-30, 60), 8e14 + np.arange(32) / 8
    edges = [np.nextafter(np.r_[tens, twos], towards) for towards in (0, np.inf)]
    values = np.concatenate([drawn, short, tens, twos, ties, *edges, [0.0]])
    right = [float(Fraction(repr(value)) - Fraction(value)) for value in values.tolist()]
    pairs = doubles.typed(values)
    assert (pairs["rounded"] == values).all()
    assert (abs(pairs["rest"] - right) <= 1e-31 * abs(values)).all()
