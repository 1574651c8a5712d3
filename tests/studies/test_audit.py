"""The audit's verdicts, and each of its witnesses by a route that uses nothing of hrsym."""

import re
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import binom, norm

from hrsym import symbols
from hrsym.studies.paper import audit
from hrsym.studies.paper.audit.verdicts import judge
from hrsym.studies.paper.audit.wall import rigid_shift

a, t, T, sigma, X, z, x, v, v0, rho0, phi, L, k, alpha, ell = (
    0.7, 1.3, 1.2, 1.5, 1.7, 0.9, 0.6, 0.3, 0.8, 0.6, 1.1, 9, 0.45, 0.35, 2.2,
)  # fmt: skip
CLOUD, SPEEDS, FREE = norm(0, np.sqrt(sigma**2 + T * t**2)), norm(0, np.sqrt(T)), rho0 / (1 - a * rho0)
H, RIGHT = SPEEDS.cdf, SPEEDS.cdf((v0 * t - np.array([0.4, 1.7])) / t)


def integral(f, lo, hi, **options):
    return quad(f, lo, hi, epsabs=1e-13, epsrel=1e-11, limit=400, **options)[0]


def gauss(*edges):
    """Nodes and weights between these edges."""
    nodes, weights = np.polynomial.legendre.leggauss(6)
    halves = np.diff(edges)[:, None] / 2
    return (np.array(edges)[:-1, None] + halves * (1 + nodes)).ravel(), (halves * weights).ravel()


def ramp(u):
    """∫ H up to u."""
    return u * H(u) + T * SPEEDS.pdf(u)


def factor():
    count, q = 400, CLOUD.cdf(z)
    turn = k * ell / count
    printed = np.exp(1j * turn * count * q - turn**2 * count * q * (1 - q) / 2)
    return printed, (1 + (np.exp(1j * turn) - 1) * q) ** (count - 1)


def gaussian_form(source, mean, variance):
    length = ell / 100
    return integral(
        lambda y: source(y) * norm.pdf(X, y + length * mean(y), length * variance(y) ** 0.5), -2, 3, points=[0.3]
    )


def annealed():
    at, n = X - ell / 100 * np.arange(100), np.arange(100)
    q = CLOUD.cdf
    printed = gaussian_form(lambda y: 100 * CLOUD.pdf(y), lambda y: 100 * q(y), lambda y: 100 * q(y) * (1 - q(y)))
    return printed, 100 * CLOUD.pdf(at) @ binom.pmf(n, 99, q(at))


def quenched():
    starts = 3 * (np.arange(100) + 0.5) / 100 - 1
    g, w = lambda y: H((y - starts) / t), lambda y: SPEEDS.pdf((y - starts) / t) / t
    exact = 0
    for n in range(100):
        plain, marked = np.ones(1), np.zeros(1)
        for chance, source in zip(g(X - ell / 100 * n), w(X - ell / 100 * n)):
            marked = np.convolve(marked, [1 - chance, chance]) + np.r_[source * plain, 0]
            plain = np.convolve(plain, [1 - chance, chance])
        exact += marked[n]
    return gaussian_form(lambda y: w(y).sum(), lambda y: g(y).sum(), lambda y: g(y) @ (1 - g(y))), exact


def one_side(turn):
    return np.prod(1 + (np.exp(1j * turn) - 1) * RIGHT)


def slab_variance():
    crossed = np.array([integral(lambda y, side=side: H(side * v0 - y / t), 0, L) / L for side in (1, -1)])
    return ell**2 / 400 * crossed.sum(), ell**2 / 400 * crossed @ (1 - crossed)


def uniform_variances():
    rate = FREE * t * (ramp(v0) + ramp(-v0))
    squares = integral(lambda u: H(-u) ** 2, v0 * t, 20) + integral(lambda u: H(u) ** 2, -20, v0 * t)
    return (rate, a**2 * rate), (
        a**2 * rate - 2 * FREE * t * squares,
        a**2 * FREE * t * integral(lambda u: H(u) * H(-u), -20, 20),
    )


class Wall:
    """Sixty rods a side at t = 6, averaged over the last rod length before the front."""

    count, time, room, n = 60, 6, 60 / FREE, np.arange(-60, 61)[:, None]

    def __init__(self):
        front = v0 * self.time + a * self.count * self.passed(v0 * self.time)
        tooth = front - (front - v0 * self.time) % a
        self.places, self.weights = gauss(front - a, tooth, front)

    def passed(self, at):
        return self.time * (ramp(at / self.time) - ramp((at - self.room) / self.time)) / self.room

    def exact(self, is_special):
        at = self.places - a * self.n
        ahead, up = np.clip((v0 * self.time - at) / self.room, 0, 1), self.passed(at).clip(0, 1)
        source = (ahead > 0) * (ahead < 1) if is_special else H(at / self.time) - H((at - self.room) / self.time)
        law = sum(
            binom.pmf(j, self.count - is_special, ahead)
            * binom.pmf(self.n + j + is_special, self.count - 1 + is_special, up)
            for j in range(61)
        )
        return FREE * (source * law).sum(axis=0) @ self.weights / a

    def special(self):
        start = (self.places - v0 * self.time - a * self.n) * (1 - a * rho0)
        chance = self.time * ramp(start / self.time + v0) / self.room
        return rho0 * (binom.pmf(self.n, self.count, chance.clip(0, 1)) * (start < 0)).sum(axis=0) @ self.weights / a

    def background(self):
        turns, total = np.exp(2j * np.pi * np.arange(128) / 128)[:, None], 0
        for place, weight in zip(self.places, self.weights):
            for n in range(-60, 50):
                fastest = min((place - a * n) / self.time, 7)
                u, du = gauss(*np.linspace(-7, max(fastest, -7), 25))
                end = (place - u * self.time - a * n) * (1 - a * rho0) + u * self.time
                beam = np.maximum(v0 * self.time - end, 0) / self.room
                left, right = self.time / self.room * np.array([ramp(-u) - ramp(-end / self.time), ramp(u)])
                G = (1 + (1 / turns - 1) * beam) ** 60 * (1 + (turns - 1) * right + (1 / turns - 1) * left) ** 59
                total += weight * (G / turns**n).mean(axis=0).real @ (du * SPEEDS.pdf(u))
        return rho0 * total / a


def witnesses():
    """The printed and the derived value of each row that differs, in the audit's order."""
    wall, uniform = Wall(), uniform_variances()
    one_collision = RIGHT @ (1 - RIGHT[::-1])
    stray = integral(lambda angle: (np.exp(-1j * angle) * one_side(a * angle)).real, -np.pi, np.pi) / (2 * np.pi)
    return [
        ("(12)", 1 / 6, 1),
        ("(47)", *factor()),
        ("(48)", *annealed()),
        ("(55, 57)", *quenched()),
        ("(79)", stray, one_collision),
        ("(80, 81)", one_side(alpha * a), one_side(-alpha * a)),
        ("below (69)", 5, 5 * a),
        ("(74)", *slab_variance()),
        ("(78)", *uniform[0]),
        ("(86, 87)", *uniform[1]),
        ("(97, 112)", a, 1),
        ("(101)", rho0 * L / 2, rho0 * L),
        ("(101)", wall.special(), wall.exact(1)),
        ("(B.3)", np.inf, phi * t * ramp(v)),
        ("(113, C.1)", wall.background(), wall.exact(0)),
        ("below (D.2)", 1.6, 0.8),
    ]


@cache
def claims():
    return list(audit.claims())


@pytest.mark.long
def test_the_verdicts_are_those_of_the_manual_and_a_second_route_confirms_each_witness():
    findings = [judge(claim, 12) for claim in claims()]
    page = (Path(__file__).parents[2] / "docs/audit.md").read_text(encoding="utf-8")
    listed = re.findall(r"^\| (.*?) \| `.*\| ((?:agrees|approximate|differs).*?) \|", page, re.M)
    assert listed == [(finding.equation, finding.judgement) for finding in findings]
    differing = [finding for finding in findings if finding.verdict == "differs"]
    for finding, (equation, *values) in zip(differing, witnesses(), strict=True):
        is_procedure = "rigid shift" in finding.remark  # shown to four digits
        assert finding.equation == equation and finding.right and finding.remark
        assert finding.witness == pytest.approx(values, rel=1e-4 if is_procedure else 1e-8), equation


@pytest.mark.long
def test_a_verdict_can_change():
    for label in ("def:V_eff", "f(X,V,t)-on-line", "fhat-eu, sol:euler-micro"):
        (claim,) = (claim for claim in claims() if claim.label == label)
        assert judge(claim, 12).verdict != "differs"
        assert judge(replace(claim, printed=claim.printed * symbols.a), 12).verdict == "differs"


@pytest.mark.parametrize(
    "label",
    ["en-aa", "mcalP_lr-2", "after mcalP_lr-2", "after mfrkP-exact", "Sigma-a^2", "Sigma-q^2, def:H_pm", "p^(b)_rl"],
)
def test_a_mended_misprint_agrees(label):
    (claim,) = (claim for claim in claims() if claim.label == label)
    assert judge(replace(claim, printed=claim.slip.right), 12).verdict == "agrees"


@pytest.mark.parametrize("species", ["special", "background"])
def test_most_of_the_constructions_gap_is_a_shift(species):
    shift, before, after = rigid_shift(species)
    assert 0.2 < abs(shift) < 1 and after < before / 4
