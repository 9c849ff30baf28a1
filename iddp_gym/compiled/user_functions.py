"""A user's plain NumPy function: compiled when Numba can, and run as it is otherwise."""

import functools
import warnings
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba import types
from numba.extending import is_jitted

from iddp_gym.compiled.jit import allocating_kernel
from iddp_gym.support.types import Array

VECTOR, MATRIX = types.float64[::1], types.float64[:, ::1]
# Every user function is adapted to (a, b, c) -> flat vector, so one cached kernel serves them all.
_SIGNATURE = VECTOR(VECTOR, VECTOR, VECTOR)
FUNCTION = types.FunctionType(_SIGNATURE)


class SlowFunctionWarning(UserWarning):
    """A function that Numba could not compile runs in the interpreter."""


def jitted(function: Callable[..., Any]) -> Any:
    return numba.njit(function, boundscheck=True, error_model="numpy")


def warn_of_slowness(name: str, error: Exception) -> None:
    lines = [line.strip() for line in str(error).splitlines() if line.strip()]
    reason = next((line for line in lines if "nopython mode" not in line), "")
    message = f"Numba cannot compile {name}, so it runs in Python, which is slow: {reason}"
    warnings.warn(message, SlowFunctionWarning, stacklevel=5)


class UserFunction:
    """A function of three vectors that returns an array, or a tuple of equally high ones.

    Attributes:
        call: takes three vectors, and returns the results side by side, flattened.
        compiled: whether kernels can call it.
    """

    def __init__(self, name: str, function: Callable[..., Any], parts: int = 1) -> None:
        if not callable(function):
            raise ValueError(f"{name} must be a function, got {function!r}")
        self.call: Callable[..., Array]
        self._recipe = name, function, parts
        try:
            inner = function if is_jitted(function) else jitted(function)
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", numba.NumbaPerformanceWarning)
                self.call = numba.njit(_SIGNATURE)(_adapt(inner, parts, numba.njit))
            self.compiled = bool(is_jitted(self.call))
        except Exception as error:  # Numba raises many kinds for code that it cannot take
            self.call, self.compiled = _adapt(function, parts, lambda f: f), False
            warn_of_slowness(name, error)

    def __reduce__(self) -> tuple[Any, ...]:
        return UserFunction, self._recipe

    def __deepcopy__(self, memo: Any) -> "UserFunction":
        return self

    def over_rows(self, size: int, a: Array, b: Array, c: Array) -> Array:
        """The results, of `size` numbers each, for each row of the arguments."""
        out = np.empty((len(a), size))
        loop: Callable[..., None] = (
            typed_kernel(_map_rows, FUNCTION, *[MATRIX] * 4) if self.compiled else _map_rows
        )
        loop(self.call, *(np.array(rows, order="C") for rows in (a, b, c)), out)
        return out


@functools.cache
def typed_kernel(function: Callable[..., Any], *signature: Any) -> Callable[..., Any]:
    """A kernel of one signature. It takes compiled functions as pointers, so it can be cached."""
    dispatcher: Any = allocating_kernel(function)
    dispatcher.compile(signature)
    dispatcher.disable_compile()
    return dispatcher


def _adapt(function: Any, parts: int, wrap: Any) -> Callable[..., Array]:
    joined = function if parts == 1 else wrap(lambda a, b, c: np.hstack(function(a, b, c)))
    return lambda a, b, c: np.asarray(joined(a, b, c), np.float64).flatten()


def _map_rows(function: Callable[..., Array], a: Array, b: Array, c: Array, out: Array) -> None:
    for k in range(len(out)):
        result = function(a[k], b[k], c[k])
        if len(result) != out.shape[1]:
            raise ValueError("a function's result must have the same size at every call")
        for i in range(len(result)):
            out[k, i] = result[i]
