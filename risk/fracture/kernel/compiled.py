"""Provides the crack growth kernel's numba decorators, and float32 maths that can vectorize.

The C library's exp, log and cos are calls, which stop a loop from using SIMD instructions. The
polynomials here are good to about 1e-6, against the 1e-3 to which lives are integrated.
"""

import ast
import inspect
import zlib
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np

from . import lanes

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract", "nnan", "nsz"}}
_MANTISSA_BITS, _EXPONENT_BIAS, _BITS_OF_ROOT_HALF = 23, 127, 0x3F3504F3

# Numba's cache watches only a function's own file, so cached names include a checksum of every
# source file that the function can call.
_KERNEL = Path(__file__).parent
_SOURCES = sorted([*_KERNEL.glob("*.py"), *_KERNEL.parent.glob("geometries/*.py")])
_SOURCE_CHECKSUM = zlib.crc32(b"".join(map(Path.read_bytes, _SOURCES)))


def inlined(function: Function) -> Function:
    """Compile a function into the loop that calls it."""
    return cast(Function, numba.njit(forceinline=True, **_OPTIONS)(_in_single_precision(function)))


def compiled(function: Function) -> Function:
    """Compile a function that other compiled functions call."""
    return cast(Function, numba.njit(**_OPTIONS)(_in_single_precision(function)))


@cache
def entry_point(function: Function) -> Function:
    """Recompile a `compiled` function to release the GIL, and cache it on disk."""
    return cast(Function, _cached_on_disk(partial(numba.njit, nogil=True), function))


@cache
def callback(function: Callable[..., None]) -> Any:
    """Compile a geometry's `find_factors` to a function pointer that is passed to the kernel.

    The kernel is thus compiled once for all geometries, and each geometry only when it is used.
    """
    signature = numba.void(numba.from_dtype(lanes.LAYOUT), numba.float32[:, ::1])
    return _cached_on_disk(partial(numba.cfunc, signature), function)


def _cached_on_disk(compiler: Any, function: Any) -> Any:
    plain = function.py_func
    plain.__qualname__ = f"{plain.__name__}_{_SOURCE_CHECKSUM}"
    try:
        return compiler(cache=True, **_OPTIONS)(plain)
    except RuntimeError:  # No folder is writable: compile in each process.
        return compiler(**_OPTIONS)(plain)


class _Float32Literals(ast.NodeTransformer):
    def visit_Constant(self, node: ast.Constant) -> ast.expr:
        is_float = isinstance(node.value, float)
        return ast.Call(ast.Name("_float32", ast.Load()), [node], []) if is_float else node


def _in_single_precision(function: Function) -> Function:
    """The function, defined again from its source with each literal such as 0.5 as a float32.

    To numba a literal is a double, and one double widens a whole formula, which halves its speed.
    """
    lines, first = inspect.getsourcelines(function)
    module = _Float32Literals().visit(ast.parse("\n" * (first - 1) + "".join(lines)))
    module.body[0].decorator_list = []
    code = compile(ast.fix_missing_locations(module), inspect.getfile(function), "exec")
    function.__globals__["_float32"] = np.float32
    defined: dict[str, Function] = {}
    exec(code, function.__globals__, defined)
    return defined[function.__name__]


@inlined
def smaller(x: float, y: float) -> float:
    return x if x < y else y


@inlined
def larger(x: float, y: float) -> float:
    return x if x > y else y


@inlined
def clamp(x: float, low: float, high: float) -> float:
    return smaller(larger(x, low), high)


@inlined
def log(x: float) -> float:
    """ln x, and a large negative number where x is not positive."""
    # x = m 2^e, with the mantissa m between sqrt(1/2) and sqrt(2).
    bits: Any = np.float32(larger(x, 1e-35)).view(np.int32)
    exponent = np.int32(np.int32(bits - _BITS_OF_ROOT_HALF) >> _MANTISSA_BITS)
    mantissa: Any = np.int32(bits - (exponent << _MANTISSA_BITS)).view(np.float32)
    s = (mantissa - 1.0) / (mantissa + 1.0)
    z = s * s
    result: float = np.float32(exponent) * 0.69314718 + s * (2.0 + z * (0.66655622 + z * 0.41202))
    return result


@inlined
def exp(x: float) -> float:
    """e^x, held between 1e-30 and 1e30 so that products neither overflow nor go subnormal."""
    x = clamp(x, -69.0, 69.0)
    whole: float = np.rint(x * 1.44269504)
    r = x - whole * 0.69314718
    tail = 0.49999232 + r * (0.16667114 + r * (0.04189012 + r * 0.00831253))
    bits: Any = np.int32((np.int32(whole) + _EXPONENT_BIAS) << _MANTISSA_BITS)
    power: float = bits.view(np.float32)  # 2^whole
    return (1.0 + r * (1.0 + r * tail)) * power


@inlined
def cos(x: float) -> float:
    """cos x up to a right angle, and a small positive number beyond, for the width factors."""
    z = smaller(x * x, 2.4674)
    tail = 0.041666642 + z * (-0.0013888397 + z * (2.47609e-5 - z * 2.605e-7))
    return larger(1.0 + z * (-0.5 + z * tail), 1e-4)
