"""Named arrays that kernels take as one pointer.

Numba passes a tuple of arrays field by field, about eight machine words each. With twenty arrays
that makes every call slow to run and several times slower to compile.
"""

from typing import Any

import numpy as np
from numba import typeof, types
from numba.core import cgutils
from numba.core.imputils import lower_getattr_generic
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import NativeValue, models, register_model, unbox


class _BundleType(types.Type):
    """For each array, its type and the word of the table at which it is described."""

    def __init__(self, name: str, fields: dict[str, tuple[types.Array, int]]):
        self.fields = fields
        super().__init__(
            f"{name}({', '.join(f'{k}:{v.dtype}{v.ndim}' for k, (v, _) in fields.items())})"
        )

    @property
    def mangling_args(self) -> tuple[str, tuple[()]]:
        return self.name.partition("(")[0], ()


class Bundle:
    """Base of frozen dataclasses whose fields are all C-ordered arrays, which kernels can read.

    A kernel does not own the arrays, so it must not return one.
    """

    def __post_init__(self) -> None:
        fields = {}
        words: list[int] = []
        for name, array in vars(self).items():
            if not (array.flags.c_contiguous and array.flags.writeable):
                raise ValueError(f"{name}: expected a writable array in C order")
            fields[name] = typeof(array), len(words)
            words += [array.ctypes.data, *array.shape]
        table = np.array(words, dtype=np.intp)
        kind = _BundleType(type(self).__name__, fields)
        vars(self).update(_table=table, _address=table.ctypes.data, _numba_type_=kind)

    def __reduce__(self) -> tuple[type, tuple[np.ndarray, ...]]:
        """A copy gets a table of its own."""
        return type(self), tuple(v for name, v in vars(self).items() if not name.startswith("_"))


register_model(_BundleType)(models.OpaqueModel)


@unbox(_BundleType)
def _unbox(kind: _BundleType, bundle: Any, unboxer: Any) -> NativeValue:
    address = unboxer.pyapi.object_getattr_string(bundle, "_address")
    pointer = unboxer.pyapi.long_as_voidptr(address)
    unboxer.pyapi.decref(address)
    return NativeValue(pointer)


@infer_getattr
class _Fields(AttributeTemplate):
    key = _BundleType

    def generic_resolve(self, kind: _BundleType, name: str) -> Any:  # type: ignore[override]
        return kind.fields[name][0] if name in kind.fields else None


@lower_getattr_generic(_BundleType)
def _field(context: Any, builder: Any, kind: _BundleType, pointer: Any, name: str) -> Any:
    array_type, start = kind.fields[name]
    table = builder.bitcast(pointer, cgutils.intp_t.as_pointer())
    words = [
        builder.load(cgutils.gep(builder, table, start + i)) for i in range(array_type.ndim + 1)
    ]
    for word in words:  # the table never changes, so loads may leave their loops
        word.set_metadata("invariant.load", builder.module.add_metadata([]))
    strides = [cgutils.intp_t(context.get_abi_sizeof(context.get_data_type(array_type.dtype)))]
    for length in reversed(words[2:]):
        strides.insert(0, builder.mul(strides[0], length))
    array = context.make_array(array_type)(context, builder)
    data = builder.inttoptr(words[0], array.data.type)
    context.populate_array(
        array, data=data, shape=words[1:], strides=strides, itemsize=strides[-1], meminfo=None
    )
    return array._getvalue()
