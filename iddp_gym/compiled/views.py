"""`ravel` for kernels. Numba's own needs reference counting."""

from typing import Any

from numba import types
from numba.extending import lower_builtin, type_callable
from numba.np.arrayobj import populate_array

from iddp_gym.support.types import Array


def flat(array: Array) -> Array:
    """A contiguous array's entries as a vector, without a copy."""
    return array.reshape(-1)


def _lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    view = context.make_array(signature.return_type)(context, builder)
    populate_array(view, array.data, [array.nitems], [array.itemsize], array.itemsize, None)
    return view._getvalue()


type_callable(flat)(lambda _: lambda array: array.copy(ndim=1) if array.layout == "C" else None)
lower_builtin(flat, types.Array)(_lower)
