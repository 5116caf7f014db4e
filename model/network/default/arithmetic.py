"""Single-precision arithmetic that the compiler can vectorise, and that gives the same bits on every processor.

Nothing is compiled with fast-math, and the system's exp and log are never called. A vectorised loop and its scalar
remainder therefore agree, and a snapshot carries on identically on another machine.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic

Function = TypeVar("Function", bound=Callable[..., Any])

f32: Any = np.float32
ZERO, HALF, ONE, TWO = f32(0), f32(0.5), f32(1), f32(2)

# The kernel allocates nothing, so it runs without reference counts, which every call would otherwise update.
OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}

_LN2, _LOG2E = f32(np.log(2)), f32(np.log2(np.e))
_ROOT_HALF_BITS = 0x3F3504F3


def compiled(function: Function) -> Function:
    """Compile a part of the kernel. It can be called from compiled code only."""
    return njit(no_cpython_wrapper=True, forceinline=True, **OPTIONS)(function)


def stage(function: Function) -> Function:
    """The same for a part that mostly calls others. Pasted into its caller, it spares compiling those once more."""
    return njit(inline="always", **OPTIONS)(function)


@intrinsic
def _from_bits(context: Any, bits: Any) -> Any:
    def generate(target: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], target.get_value_type(types.float32))

    return types.float32(types.int32), generate


@intrinsic
def _to_bits(context: Any, value: Any) -> Any:
    def generate(target: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], target.get_value_type(types.int32))

    return types.int32(types.float32), generate


@intrinsic(prefer_literal=True)
def stack_space(context: Any, size: Any) -> Any:
    """A pointer to a constant number of floats on the caller's stack, which the compiler knows nothing else shares."""

    def generate(target: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return cgutils.alloca_once(builder, target.get_value_type(types.float32), size.literal_value)

    return types.CPointer(types.float32)(size), generate


@compiled
def clip(value: float, least: float, most: float) -> float:
    value = least if value < least else value
    return most if value > most else value


@compiled
def exp(x: float) -> float:
    """e ** x to 1 part in 100,000, with x held within ±40 so that a product of two neither overflows nor vanishes."""
    twos = clip(x, f32(-40), f32(40)) * _LOG2E
    whole = np.floor(twos + HALF)
    r = (twos - whole) * _LN2
    square = r * r
    series = (ONE + r) + square * ((HALF + r * f32(1 / 6)) + square * (f32(1 / 24) + r * f32(1 / 120)))
    return series * _from_bits(np.int32((np.int32(whole) + 127) << 23))


@compiled
def log(x: float) -> float:
    """The natural logarithm of a positive number, to about 0.00001."""
    bits = _to_bits(x)
    twos = np.int32(np.int32(bits - _ROOT_HALF_BITS) >> 23)
    mantissa = _from_bits(np.int32(bits - (twos << 23)))
    s = (mantissa - ONE) / (mantissa + ONE)
    square = s * s
    return f32(twos) * _LN2 + s * (TWO + square * (f32(2 / 3) + square * f32(2 / 5)))
