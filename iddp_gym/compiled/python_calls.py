"""Calls from a kernel to the methods of a Python object."""

from collections.abc import Callable
from typing import Any, cast

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic


def python_method(name: str) -> Callable[[int, tuple[Any, ...]], int]:
    """In a kernel, `method(id(owner), (numbers…))` gives the integer that the method returns.

    It holds the interpreter's lock meanwhile. An exception passes through the kernel unchanged.
    """

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        api = context.get_python_api(builder)
        lock = api.gil_ensure()
        numbers = zip(cgutils.unpack_tuple(builder, values[1]), signature.args[1], strict=True)
        boxed = [
            api.float_from_double(value)
            if isinstance(kind, types.Float)
            else api.long_from_longlong(context.cast(builder, value, kind, types.int64))
            for value, kind in numbers
        ]
        result = api.call_method(builder.inttoptr(values[0], api.pyobj), name, boxed)
        for each in boxed:
            api.decref(each)
        with cgutils.if_unlikely(builder, cgutils.is_null(builder, result)):
            api.gil_release(lock)
            context.call_conv.return_exc(builder)
        answer = api.long_as_longlong(result)
        api.decref(result)
        api.gil_release(lock)
        return answer

    def call(typing_context: Any, owner: Any, arguments: Any) -> Any:
        return types.int64(types.int64, arguments), lower

    return cast(Any, intrinsic)(call)
