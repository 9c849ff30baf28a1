"""Named tuples of arrays that kernels take as one pointer.

Numba passes a tuple as hundreds of scalars, at every call from Python and between stages. That
costs microseconds at run time, and much of the compile time.
"""

import hashlib
from collections.abc import Callable, Iterator
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    intrinsic,
    lower_getattr_generic,
    models,
    register_model,
    unbox,
)

Fields = TypeVar("Fields")
_WORD = ir.IntType(64)
_TYPES: dict[Any, Any] = {}  # typing a pack anew would take as long as several iterations
_lowers: Callable[..., Callable[[Any], Any]] = lower_getattr_generic
_unboxes: Callable[..., Callable[[Any], Any]] = unbox


class Pack:
    """Its fields are arrays, integers and other packs. Their contents may change, but not they."""

    def __init__(self, fields: Any) -> None:
        vars(self).update(fields._asdict(), _fields=fields, _replace=fields._replace)
        self._words = np.array([word for value in fields for word in _words(value)], np.int64)
        self.address = int(self._words.ctypes.data)
        key = type(fields), *map(_layout, fields)
        if key not in _TYPES:
            kinds = tuple(zip(fields._fields, map(numba.typeof, fields), strict=True))
            _TYPES[key] = _PackType(type(fields).__name__, kinds)
        self._numba_type_ = _TYPES[key]

    def __reduce__(self) -> Any:
        raise TypeError("a pack holds addresses, so it must be built again and not copied")


def pack(fields: Fields) -> Fields:
    return cast(Fields, Pack(fields))


def _layout(value: Any) -> Any:
    """All that its Numba type depends on."""
    if isinstance(value, np.ndarray):
        return value.dtype, value.ndim, value.flags.num
    return numba.typeof(value)


def _words(value: Any) -> Iterator[int]:
    if isinstance(value, np.ndarray):
        yield from (value.ctypes.data, value.size, *value.shape, *value.strides)
    else:
        yield value.address if isinstance(value, Pack) else value


def _pack_at(typing_context: Any, like: Any, address: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.inttoptr(values[1], _WORD.as_pointer())

    return like(like, types.int64), lower


# In a kernel, pack_at(like, address) is the pack there, which must be of the same kind.
pack_at: Callable[[Any, int], Any] = cast(Any, intrinsic)(_pack_at)


class _PackType(types.Type):
    def __init__(self, name: str, fields: tuple[tuple[str, Any], ...]) -> None:
        self.fields, place = {}, 0
        for field, kind in fields:
            self.fields[field] = kind, place
            place += 2 + 2 * kind.ndim if isinstance(kind, types.Array) else 1
        super().__init__(f"{name}{hashlib.sha256(str(fields).encode()).hexdigest()[:12]}")


@register_model(_PackType)
class _PackModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _PackType) -> None:
        super().__init__(manager, kind, _WORD.as_pointer())


@infer_getattr
class _PackAttributes(AttributeTemplate):
    key = _PackType

    def generic_resolve(self, kind: _PackType, name: str) -> Any:  # type: ignore[override]
        return kind.fields[name][0] if name in kind.fields else None


@_unboxes(_PackType)
def _unbox(kind: _PackType, value: Any, c: Any) -> Any:
    attribute = c.pyapi.object_getattr_string(value, "address")
    address = c.pyapi.long_as_longlong(attribute)
    c.pyapi.decref(attribute)
    return NativeValue(c.builder.inttoptr(address, _WORD.as_pointer()))


@_lowers(_PackType)
def _lower_field(context: Any, builder: Any, owner: _PackType, words: Any, name: str) -> Any:
    kind, place = owner.fields[name]

    def word(n: int, wanted: Any = _WORD) -> Any:
        pointer = builder.gep(words, [_WORD(place + n)], inbounds=True)
        value = builder.load(builder.bitcast(pointer, wanted.as_pointer()))
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
        return value

    layout = context.get_value_type(kind)
    if not isinstance(kind, types.Array):
        return word(0, layout)
    model = context.data_model_manager[kind]
    parts = {
        "data": word(0, layout.elements[model.get_field_position("data")]),
        "nitems": word(1),
        "itemsize": _WORD(context.get_abi_sizeof(context.get_data_type(kind.dtype))),
        "shape": cgutils.pack_array(builder, [word(2 + n) for n in range(kind.ndim)]),
        "strides": cgutils.pack_array(builder, [word(2 + kind.ndim + n) for n in range(kind.ndim)]),
    }
    array = ir.Constant(layout, None)  # it has no owner: the pack keeps it alive
    for part, value in parts.items():
        array = builder.insert_value(array, value, model.get_field_position(part))
    return array
