"""All uses of numba's private names, and of llvmlite. Check this file when either is upgraded."""

from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import extending, typeof, types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.np.arrayobj import populate_array

from eqgen.sim.engine.layout import World, example_world

# The event loop allocates nothing, so its arrays need no reference counts.
WITHOUT_REFERENCE_COUNTS: Any = {"_nrt": False}
KERNEL_OPTIONS: Any = {**WITHOUT_REFERENCE_COUNTS, "error_model": "numpy", "forceinline": True}

intrinsic: Any = extending.intrinsic  # its annotations count the typing context as an argument


def processor() -> tuple[str, str]:
    """What machine code is compiled for."""
    return binding.get_process_triple(), binding.get_host_cpu_name()


# The few machine operations that numba has no public name for


@intrinsic
def call(typing_context: Any, address: Any, arguments: Any) -> Any:
    """Call the C function at `address`, which returns a double. Arrays pass as pointers.

    Reaching a model's rates by address lets one compiled event loop serve every model.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        passed = []
        for position, kind in enumerate(arguments):
            value = builder.extract_value(values[1], position)
            if isinstance(kind, types.Array):
                passed.append(context.make_array(kind)(context, builder, value).data)
            elif isinstance(kind, types.Float):
                passed.append(value)
            else:
                passed.append(context.cast(builder, value, kind, types.int64))
        function = ir.FunctionType(ir.DoubleType(), [value.type for value in passed])
        return builder.call(builder.inttoptr(values[0], function.as_pointer()), passed)

    return types.float64(address, arguments), generate


@intrinsic
def binary_exponent(typing_context: Any, number: Any) -> Any:
    """floor(log2(number)) for a positive number, read from its bits."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        word = ir.IntType(64)
        return builder.sub(builder.lshr(builder.bitcast(values[0], word), word(52)), word(1023))

    return types.int64(types.float64), generate


@intrinsic
def lowest_bit(typing_context: Any, mask: Any) -> Any:
    """The position of the lowest bit that is set."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.cttz(values[0], ir.IntType(1)(0))

    return types.uint64(types.uint64), generate


@intrinsic
def prefetch(typing_context: Any, array: Any, index: Any) -> Any:
    """Start to load `array[index]`, so that the waits for several nodes overlap."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        view = context.make_array(array)(context, builder, values[0])
        stride = builder.extract_value(view.strides, 0)
        offset = builder.mul(context.cast(builder, values[1], index, types.intp), stride)
        address = builder.gep(builder.bitcast(view.data, cgutils.voidptr_t), [offset])
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        for_reading, nearest_cache, as_data = map(cgutils.int32_t, (0, 3, 1))
        builder.call(function, [address, for_reading, nearest_cache, as_data])
        return context.get_dummy_value()

    return types.void(array, index), generate


# A `World` in compiled code is one pointer, to a table of its arrays' addresses and shapes. As a
# tuple it would be two hundred numbers to every kernel, and take much longer to compile.

_WORD = ir.IntType(64)
_ARRAYS: dict[str, Any] = dict(zip(World._fields, map(typeof, example_world()), strict=True))
_PLACES = dict(zip(_ARRAYS, np.cumsum([0, *(1 + a.ndim for a in _ARRAYS.values())]), strict=False))
_DTYPES = [array.dtype for array in example_world()]


def table_of(world: World) -> np.ndarray:
    """Good for as long as the world's arrays live."""
    if [array.dtype for array in world if array.flags.c_contiguous] != _DTYPES:
        raise AssertionError("The compiled loop would misread this world.")
    # Asking for an address is a large part of a small run, and an empty array needs none.
    return np.array([word for x in world for word in (x.size and x.ctypes.data, *x.shape)])


class _Handle(types.Type):
    def __init__(self, *flags: bool) -> None:
        self.is_driven, self.has_structure, self.is_open = flags
        super().__init__(f"World{flags}")


@extending.register_model(_Handle)
class _Model(extending.models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _WORD.as_pointer())


@extending.infer_getattr
class _Fields(AttributeTemplate):
    key = _Handle

    def generic_resolve(self, handle: Any, field: str) -> Any:  # type: ignore[override]
        return _ARRAYS.get(field)


@extending.lower_getattr_generic(_Handle)
def _array(context: Any, builder: Any, handle: Any, table: Any, field: str) -> Any:
    kind, first = _ARRAYS[field], int(_PLACES[field])
    words = [builder.load(builder.gep(table, [_WORD(first + i)])) for i in range(1 + kind.ndim)]
    array, (address, *shape) = context.make_array(kind)(context, builder), words
    strides = [_WORD(context.get_abi_sizeof(context.get_data_type(kind.dtype)))]
    for length in reversed(shape[1:]):
        strides.insert(0, builder.mul(strides[0], length))
    data = builder.inttoptr(address, array.data.type)
    populate_array(array, data, shape, strides, itemsize=strides[-1], meminfo=None)
    return array._getvalue()


@intrinsic(prefer_literal=True)
def world_at(typing_context: Any, table: Any, driven: Any, structured: Any, opened: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        # Nothing else can write to a copy on the stack, so its words may stay in registers.
        size = sum(1 + kind.ndim for kind in _ARRAYS.values())
        whole = ir.ArrayType(_WORD, size)
        given = context.make_array(table)(context, builder, values[0]).data
        copy = cgutils.alloca_once_value(
            builder, builder.load(builder.bitcast(given, whole.as_pointer()))
        )
        return builder.bitcast(copy, _WORD.as_pointer())

    handle = _Handle(driven.literal_value, structured.literal_value, opened.literal_value)
    return handle(table, driven, structured, opened), generate


def only_if(flag: str, kernel: Any, otherwise: Any) -> Any:
    """A kernel that is not even compiled, unless the world has this flag, such as `is_driven`."""

    def either(world: World, *arguments: Any) -> Any:
        raise AssertionError("This runs only compiled.")

    @extending.overload(either, jit_options=KERNEL_OPTIONS)
    def chosen(world, *arguments):  # type: ignore[no-untyped-def]
        if getattr(world, flag):
            return lambda world, *arguments: kernel(world, *arguments)
        return lambda world, *arguments: otherwise

    return either


@intrinsic
def is_driven(typing_context: Any, world: Any) -> Any:
    """A constant, so that plain models pay nothing for it."""
    return types.boolean(world), lambda *_: ir.IntType(1)(world.is_driven)


@intrinsic
def has_structure(typing_context: Any, world: Any) -> Any:
    """Kinds of edge, weights or groups. It is a constant too."""
    return types.boolean(world), lambda *_: ir.IntType(1)(world.has_structure)


@intrinsic
def is_open(typing_context: Any, world: Any) -> Any:
    """Births, deaths, or targets that are drawn by degree. And so is this."""
    return types.boolean(world), lambda *_: ir.IntType(1)(world.is_open)
