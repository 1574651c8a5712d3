"""Elementary functions without branches or library calls, so that numba's loops vectorise."""

import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from hrsym.machine.compiled import inline

_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits
_EXP_CLIP, _ERFC_CLIP = 800.0, 28.0  # beyond them exp and erfc have left the range of the floats
_BIAS, _MANTISSA_BITS = 1023, 52  # of a float64
_EXP = tuple(1 / math.factorial(k) for k in range(13, -1, -1))
_ATANH = tuple(2 / (2 * k + 1) for k in range(9, -1, -1))
_SIN = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(7, -1, -1))
_COS = tuple((-1) ** k / math.factorial(2 * k) for k in range(8, -1, -1))
# mpmath.chebyfit of (1 + 2x) exp(x²) erfc(x) in y = (x − 3.75)/(x + 3.75) on [−1, 0.77].
# The variable is that of Shepherd and Laframboise, Math. Comp. 36, 249 (1981).
_PIVOT = 3.75
_ERFCX = (
    -2.4673305173398474e-09,
    -1.0426946325267042e-09,
    3.285991586679284e-08,
    1.6425516608761883e-08,
    -2.523769022660705e-07,
    -4.8618558581362054e-08,
    1.7477251828810732e-06,
    -9.799087408908117e-07,
    -1.144269099272344e-05,
    2.238718167482791e-05,
    5.164878280429463e-05,
    -0.00029015495463774715,
    0.0002937137007927457,
    0.0017556260174230976,
    -0.009746579558925971,
    0.028362277400184002,
    -0.05869339858980732,
    0.09230432116156226,
    -0.10880393014173573,
    0.08227673849011079,
    0.003585415485464203,
    -0.14024059858554666,
    1.2375126308378275,
)


def _reinterpret(source: Any, target: Any) -> Any:
    @intrinsic
    def cast(typing_context: Any, value: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.bitcast(arguments[0], context.get_value_type(target))

        return target(source), emit

    return cast


@intrinsic
def wide_vectors(typing_context: Any) -> Any:
    """Let the calling function use 512-bit vectors where the processor has them. LLVM stops at 256 unless told."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        set.add(builder.function.attributes, '"prefer-vector-width"="512"')  # llvmlite's own add knows no such names
        return context.get_dummy_value()

    return types.void(), emit


@intrinsic
def fused_multiply_add(typing_context: Any, first: Any, second: Any, addend: Any) -> Any:
    """first·second + addend, rounded once. Without such an instruction, LLVM calls the C library's."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fma(*arguments)

    return types.float64(types.float64, types.float64, types.float64), emit


bits_of = _reinterpret(types.float64, types.int64)
from_bits = _reinterpret(types.int64, types.float64)


@inline
def _polynomial(coefficients: tuple[float, ...], y: float) -> float:
    """Horner's rule, highest power first, on two interleaved chains to halve the latency."""
    square, count = y * y, len(coefficients)
    odd, even = coefficients[count % 2], coefficients[0] * square + coefficients[2] if count % 2 else coefficients[1]
    for k in range(count % 2 + 2, count, 2):
        odd = odd * square + coefficients[k]
        even = even * square + coefficients[k + 1]
    return odd * y + even


@inline
def exp(y: float) -> float:
    """exp y = 2ᵏ exp(y − k log 2), with k the whole number nearest to y / log 2."""
    y = -_EXP_CLIP if y < -_EXP_CLIP else y
    y = _EXP_CLIP if y > _EXP_CLIP else y
    shifted = y * (1 / math.log(2)) + _ROUNDER
    power, whole = bits_of(shifted) - bits_of(_ROUNDER), shifted - _ROUNDER
    half = power >> 1  # two factors reach the subnormal numbers
    mantissa = _polynomial(_EXP, y - whole * _LN2_HIGH - whole * _LN2_LOW)
    return mantissa * from_bits((half + _BIAS) << _MANTISSA_BITS) * from_bits((power - half + _BIAS) << _MANTISSA_BITS)


@inline
def erfc(y: float) -> float:
    magnitude = _ERFC_CLIP if abs(y) > _ERFC_CLIP else abs(y)
    inverse = 1 / ((magnitude + _PIVOT) * (1 + 2 * magnitude))
    scaled = _polynomial(_ERFCX, (magnitude - _PIVOT) * (1 + 2 * magnitude) * inverse) * (magnitude + _PIVOT) * inverse
    tail = scaled * exp(-magnitude * magnitude)
    return 2 - tail if y < 0 else tail


@inline
def log_parts(y: float) -> tuple[float, float]:
    """The first half of a logarithm: k and r, with y = 2^k (1 + r)/(1 − r). For positive normal numbers only."""
    power = (bits_of(y) - bits_of(math.sqrt(0.5))) >> _MANTISSA_BITS
    mantissa = from_bits(bits_of(y) - (power << _MANTISSA_BITS))
    return float(np.int32(power)), (mantissa - 1) / (mantissa + 1)


@inline
def log_of_parts(power: float, ratio: float) -> float:
    return power * math.log(2) + ratio * _polynomial(_ATANH, ratio * ratio)


@inline
def log(y: float) -> float:
    return log_of_parts(*log_parts(y))


@inline
def sin_cos(angle: float) -> tuple[float, float]:
    """For |angle| ≤ π/4 only."""
    return angle * _polynomial(_SIN, angle * angle), _polynomial(_COS, angle * angle)


@inline
def where(condition: bool, then: float, otherwise: float) -> float:
    return then if condition else otherwise


@inline
def clipped(value: float, lo: float, hi: float) -> float:
    """NaN gives lo."""
    value = value if value > lo else lo
    return value if value < hi else hi


@inline
def inverse(y: float) -> float:
    return 1 / y
