"""What the crack growth kernel is built from: single precision, and functions that vectorize.

The C library's exp, log and cos are calls, which stop a loop from using SIMD instructions. The
polynomials here are good to about 1e-6, against the 1e-3 to which lives are integrated.
"""

import zlib
from collections.abc import Callable
from functools import cache, partial
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic, is_jitted

from . import lanes

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"contract", "nnan", "nsz"},
    "no_cfunc_wrapper": True,
    # Nothing here allocates, and counting references to the arrays would slow every step.
    "_nrt": False,
}


def inlined(function: Function) -> Function:
    """Compile a function into the loop that calls it."""
    return cast(Function, numba.njit(forceinline=True, **_OPTIONS)(_in_single(function)))


def compiled(function: Function) -> Function:
    """Compile a function that other compiled functions call."""
    return cast(Function, numba.njit(**_OPTIONS)(_in_single(function)))


@cache
def entry_point(function: Function) -> Function:
    """A `compiled` function that threads can call side by side."""
    return cast(Function, _kept_on_disk(numba.njit, function, nogil=True, **_OPTIONS))


@cache
def callback(function: Callable[..., None]) -> Any:
    """A `compiled` function of the lanes and a table, as a pointer that the kernel can be given.

    The kernel is thus compiled once for all geometries, and each geometry only when it is used.
    """
    signature = numba.void(numba.from_dtype(lanes.LAYOUT), numba.float32[:, ::1])
    options = {name: _OPTIONS[name] for name in ("error_model", "fastmath")}
    return _kept_on_disk(partial(numba.cfunc, signature), function, **options)


def _kept_on_disk(compiler: Any, function: Any, **options: Any) -> Any:
    # Numba's cache watches only the function's own file, so the name stands for all that it calls.
    plain = function.py_func
    plain.__qualname__ = f"{plain.__name__}_{zlib.crc32(_code_behind(function))}"
    try:
        return compiler(cache=True, **options)(plain)
    except RuntimeError:  # No folder is writable: compile in each process.
        return compiler(**options)(plain)


@cache
def _code_behind(function: Any) -> bytes:
    """The code of a compiled function and of all that it calls, and the layout of their memory."""
    code, known = function.py_func.__code__, function.py_func.__globals__
    called = [_code_behind(known[name]) for name in code.co_names if is_jitted(known.get(name))]
    numbers = [getattr(lanes, name, None) for name in code.co_names if name.isupper()]
    own = repr((code.co_code, code.co_consts, code.co_names, numbers, lanes.ROWS, lanes.LANES))
    return own.encode() + str(zlib.crc32(b"".join(called))).encode()


def _in_single(function: Function) -> Function:
    """Make float literals float32: one double would widen, and halve the speed of, a formula."""
    code = function.__code__
    constants = tuple(np.float32(c) if isinstance(c, float) else c for c in code.co_consts)
    function.__code__ = code.replace(co_consts=constants)
    return function


# Numba calls these with their first argument filled in.
_instructions: Callable[[Callable[..., Any]], Callable[[float], Any]] = cast(Any, intrinsic)
_INT, _FLOAT = ir.IntType(32), ir.FloatType()
_MANTISSA_BITS = _INT(23)
_BITS_OF_ROOT_HALF = _INT(0x3F3504F3)


@_instructions
def _split(_context: Any, _x: Any) -> Any:
    """x as (m, e), with x = m 2^e and m between sqrt(1/2) and sqrt(2)."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = builder.bitcast(arguments[0], _INT)
        exponent = builder.ashr(builder.sub(bits, _BITS_OF_ROOT_HALF), _MANTISSA_BITS)
        mantissa = builder.sub(bits, builder.shl(exponent, _MANTISSA_BITS))
        parts = [builder.bitcast(mantissa, _FLOAT), builder.sitofp(exponent, _FLOAT)]
        return context.make_tuple(builder, signature.return_type, parts)

    pair = numba.types.UniTuple(numba.float32, 2)  # type: ignore[no-untyped-call]
    return pair(numba.float32), build


@_instructions
def _two_to(_context: Any, _whole: Any) -> Any:
    """2^e for a whole number e."""

    def build(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        biased = builder.add(builder.fptosi(arguments[0], _INT), _INT(127))
        return builder.bitcast(builder.shl(biased, _MANTISSA_BITS), _FLOAT)

    return numba.float32(numba.float32), build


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
    parts: tuple[float, float] = _split(larger(x, 1e-35))
    mantissa, exponent = parts
    s = (mantissa - 1.0) / (mantissa + 1.0)
    z = s * s
    return exponent * 0.69314718 + s * (2.0 + z * (0.66655622 + z * 0.41202))


@inlined
def exp(x: float) -> float:
    """e^x, held between 1e-30 and 1e30 so that products neither overflow nor go subnormal."""
    x = clamp(x, -69.0, 69.0)
    whole: float = np.rint(x * 1.44269504)
    r = x - whole * 0.69314718
    tail = 0.49999232 + r * (0.16667114 + r * (0.04189012 + r * 0.00831253))
    power: float = _two_to(whole)
    return (1.0 + r * (1.0 + r * tail)) * power


@inlined
def cos(x: float) -> float:
    """cos x up to a right angle, and a small positive number beyond, for the width factors."""
    z = smaller(x * x, 2.4674)
    tail = 0.041666642 + z * (-0.0013888397 + z * (2.47609e-5 - z * 2.605e-7))
    return larger(1.0 + z * (-0.5 + z * tail), 1e-4)
