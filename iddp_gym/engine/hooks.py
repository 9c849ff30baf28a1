"""The two parts of the engine that are compiled only for the robots that need them."""

from numba import types

from iddp_gym.compiled.hooks import Hook

MEASURE, DIFFERENTIATE, DIFFERENTIATE_DAMPING = range(3)

_VECTOR, _MATRIX = types.float64[::1], types.float64[:, ::1]

# (request, candidate, place in the pool, x, sight): see `collision/colliders.py`.
COLLIDERS = Hook(types.int64, types.int64, types.int64, _VECTOR, types.float64)
call_colliders = COLLIDERS.call

# (request, x, a, out): see `actuation/mechanisms.py`.
MECHANISMS = Hook(types.int64, _VECTOR, _VECTOR, _MATRIX)
call_mechanisms = MECHANISMS.call
