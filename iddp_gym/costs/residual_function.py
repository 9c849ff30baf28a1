"""The function of a `Residual` as a hook: compiled if Numba can, and called in Python otherwise."""

import inspect
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba.extending import is_jitted

from iddp_gym.compiled.hooks import Hook
from iddp_gym.compiled.user_functions import MATRIX, VECTOR, jitted, warn_of_slowness
from iddp_gym.costs.edits import snapshot
from iddp_gym.support.types import Array

# (x, u, poses, parameters, out)
_FUNCTIONS = Hook(VECTOR, VECTOR, MATRIX, VECTOR, VECTOR)
call_function = _FUNCTIONS.call
_numba: Any = numba


class ResidualFunction:
    def __init__(self, function: Callable[..., Any], poses: bool, parameters: bool) -> None:
        if not callable(function):
            raise ValueError(f"the residual must be a function, got {function!r}")
        self.form = function, poses, parameters
        self.in_python = _with_all_arguments(*self.form)
        self._plain = getattr(function, "py_func", function)
        self._outer_names: list[str] = []
        try:
            inner = jitted(self._plain) if not is_jitted(function) else function
            adapted = numba.njit(_with_all_arguments(inner, poses, parameters))
            self.binding = _FUNCTIONS.bind_alone(_storing(adapted))
            self._outer_names = list(inspect.getclosurevars(self._plain).globals)
            self._cells = self._plain.__closure__ or ()
        except Exception as error:  # Numba raises many kinds for code that it cannot take
            warn_of_slowness("the residual", error)
            self.binding, self._cells = (
                _FUNCTIONS.bind_alone(_storing(_leaving_numba(self.in_python))),
                (),
            )
        self.frozen = snapshot(self.outer_values())

    def outer_values(self) -> list[Any]:
        """The variables round it, which compiled code keeps as they were."""
        shared = [self._plain.__globals__.get(name) for name in self._outer_names]
        return [*shared, *(cell.cell_contents for cell in self._cells)]

    def stale_names(self) -> list[str]:
        names = [*self._outer_names, *(self._plain.__code__.co_freevars if self._cells else ())]
        values = zip(names, snapshot(self.outer_values()), self.frozen, strict=True)
        return [name for name, now, then in values if now != then]

    def __reduce__(self) -> tuple[Any, ...]:
        return ResidualFunction, self.form

    def __deepcopy__(self, memo: Any) -> "ResidualFunction":
        return self


def _with_all_arguments(f: Any, poses: bool, parameters: bool) -> Callable[..., Any]:
    if poses:
        return (lambda x, u, s, p: f(x, u, s, p)) if parameters else lambda x, u, s, p: f(x, u, s)
    return (lambda x, u, s, p: f(x, u, p)) if parameters else lambda x, u, s, p: f(x, u)


def _leaving_numba(function: Any) -> Any:
    def flat(*arguments: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.array(function(*arguments), np.float64).ravel()

    def call(x: Array, u: Array, poses: Array, parameters: Array) -> Array:
        with _numba.objmode(result=VECTOR):
            result = flat(x, u, poses, parameters)
        return result

    return numba.njit(call)


def _storing(function: Any) -> Callable[..., int]:
    def store(_: int, x: Array, u: Array, poses: Array, parameters: Array, out: Array) -> int:
        result = np.asarray(function(x, u, poses, parameters))
        if result.size != len(out):
            raise ValueError("a function's result must have the same size at every call")
        for i, value in enumerate(result.flat):
            out[i] = value
        return 0

    return store
