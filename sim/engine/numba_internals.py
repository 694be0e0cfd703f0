"""All uses of numba's private names, and of llvmlite. Check this file when either is upgraded."""

import functools
from collections.abc import Callable, Collection
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import extending, typeof, types
from numba.core import cgutils, codegen, compiler
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate, infer_global

from eqgen.sim.engine.layout import LANES, World, example_world

# The event loop allocates nothing, so its arrays need no reference counts.
WITHOUT_REFERENCE_COUNTS: Any = {"_nrt": False}

_WORD = ir.IntType(64)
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
            elif isinstance(kind, types.Integer):
                passed.append(context.cast(builder, value, kind, types.int64))
            else:
                passed.append(value)
        function = ir.FunctionType(ir.DoubleType(), [value.type for value in passed])
        return builder.call(builder.inttoptr(values[0], function.as_pointer()), passed)

    return types.float64(address, arguments), generate


@intrinsic
def bits_of(typing_context: Any, number: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.bitcast(values[0], ir.IntType(64))

    return types.uint64(types.float64), generate


@intrinsic
def clamped(typing_context: Any, number: Any, low: Any, high: Any) -> Any:
    """Without a branch. A NaN becomes `low`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        value, *limits = values
        kind = ir.FunctionType(value.type, [value.type] * 2)
        for name, limit in zip(("llvm.maxnum.f64", "llvm.minnum.f64"), limits, strict=True):
            function = cgutils.get_or_insert_function(builder.module, kind, name)
            value = builder.call(function, [value, limit])
        return value

    return types.float64(*[types.float64] * 3), generate


@intrinsic
def wide_product(typing_context: Any, a: Any, b: Any) -> Any:
    """Its upper and its lower 64 bits."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        wide = ir.IntType(128)
        product = builder.mul(*(builder.zext(value, wide) for value in values))
        halves = [builder.trunc(x, _WORD) for x in (builder.lshr(product, wide(64)), product)]
        return context.make_tuple(builder, signature.return_type, halves)

    return types.UniTuple(types.uint64, 2)(types.uint64, types.uint64), generate


@intrinsic
def pointer_to(typing_context: Any, array: Any) -> Any:
    """Its first entry. What indexes a pointer compiles sooner than what indexes an array."""
    entry = types.float64 if isinstance(array.dtype, types.Record) else array.dtype

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(array)(context, builder, values[0]).data
        return builder.bitcast(data, context.get_value_type(signature.return_type))

    return types.CPointer(entry)(array), generate


@intrinsic
def lowest_bit(typing_context: Any, mask: Any) -> Any:
    """The position of the lowest bit that is set."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.cttz(values[0], ir.IntType(1)(0))

    return types.uint64(types.uint64), generate


@intrinsic
def places_of(typing_context: Any, array: Any, first: Any, number: Any) -> Any:
    """A bit for each of the LANES entries from `first` on that is this number."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(array)(context, builder, values[0]).data
        lanes = ir.VectorType(cgutils.int32_t, LANES)
        found = builder.load(
            builder.bitcast(builder.gep(data, [values[1]]), lanes.as_pointer()), align=4
        )
        wanted = builder.insert_element(lanes(None), values[2], cgutils.int32_t(0))
        equal = builder.icmp_unsigned(
            "==", found, builder.shuffle_vector(wanted, wanted, lanes(None))
        )
        return builder.zext(builder.bitcast(equal, ir.IntType(LANES)), ir.IntType(64))

    return types.uint64(types.uint32[::1], types.int64, types.uint32), generate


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

_ARRAYS: dict[str, Any] = dict(zip(World._fields, map(typeof, example_world()), strict=True))
_PLACES = dict(zip(_ARRAYS, np.cumsum([0, *(1 + a.ndim for a in _ARRAYS.values())]), strict=False))
_DTYPES = [array.dtype for array in example_world()]
# In NumPy's C interface, an array begins with its address, its number of axes, and their lengths.
_DATA, _SHAPE = object.__basicsize__ // 8, object.__basicsize__ // 8 + 2


def objects_of(world: World) -> np.ndarray:
    """What an entry point takes. Good for as long as the world's arrays live."""
    if [array.dtype for array in world if array.flags.c_contiguous] != _DTYPES:
        raise AssertionError("The compiled loop would misread this world.")
    return np.fromiter(map(id, world), np.int64, len(world))


def _table(builder: Any, objects: Any) -> Any:
    """On the stack. To make it in Python would be a large part of a small run."""

    def word(pointer: Any, index: int) -> Any:
        return builder.load(builder.gep(pointer, [_WORD(index)]))

    words = []
    for index, kind in enumerate(_ARRAYS.values()):
        array = builder.inttoptr(word(objects, index), _WORD.as_pointer())
        shape = builder.inttoptr(word(array, _SHAPE), _WORD.as_pointer())
        words += [word(array, _DATA), *(word(shape, axis) for axis in range(kind.ndim))]
    table = cgutils.alloca_once(builder, _WORD, len(words))
    for index, value in enumerate(words):
        builder.store(value, builder.gep(table, [_WORD(index)]))
    return table


class _Handle(types.Type):
    pass


WORLD = _Handle("World")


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
    for word in words:  # so it may stay in a register
        word.set_metadata("invariant.load", builder.module.add_metadata([]))
    model, (address, *shape) = context.data_model_manager[kind], words
    item = context.get_data_type(kind.dtype)
    size, stride = shape[0], _WORD(context.get_abi_sizeof(item))
    array, place = model.get_value_type()(None), model.get_field_position
    array = builder.insert_value(array, builder.inttoptr(address, item.as_pointer()), place("data"))
    array = builder.insert_value(array, stride, place("itemsize"))
    for axis in reversed(range(kind.ndim)):
        array = builder.insert_value(array, shape[axis], [place("shape"), axis])
        array = builder.insert_value(array, stride, [place("strides"), axis])
        if axis:
            size, stride = builder.mul(size, shape[axis]), builder.mul(stride, shape[axis])
    return builder.insert_value(array, size, place("nitems"))


# Left to itself, numba optimises each function together with all that it calls, and makes machine
# code of it. A kernel stops short of that, and is translated once for all variants of the loop.


class _Unfinished(codegen.JITCodeLibrary):
    """Code that is only ever linked into other code."""

    def __init__(self, name: str) -> None:
        super().__init__(cpu_target.target_context.codegen(), name)
        self.choices: dict[str, tuple[str, Callable, Any, Any]] = {}  # see `only_if`

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def hide_all_but(self, name: str) -> None:
        """Another variant has other code under the same names."""
        for part in self._final_module.functions:
            if not part.is_declaration and part.name != name:
                part.linkage = "internal"


@functools.cache
def _translated(function: Callable, arguments: tuple, result: Any = None) -> Any:
    flags: Any = compiler.Flags()
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = flags.forceinline = True
    flags.nrt, flags.error_model, flags.enable_ssa = False, "numpy", True
    contexts = cpu_target.typing_context, cpu_target.target_context
    library = _Unfinished(function.__name__)
    return compiler.compile_extra(*contexts, function, arguments, result, flags, {}, library)


def _widened(arguments: tuple) -> tuple:
    """Or a kernel would be translated again for each width of integer that it is given."""
    kinds: Any = map(types.unliteral, arguments)
    return tuple(types.int64 if x in types.integer_domain and x.bitwidth < 64 else x for x in kinds)


def _declare(function: Callable, result_of: Callable[[tuple], Any], generate: Callable) -> None:
    class Typing(AbstractTemplate):
        key = function

        def generic(self, arguments: tuple, keywords: Any) -> Any:
            return result_of(_widened(arguments))(*_widened(arguments))

    infer_global(function, types.Function(Typing))
    extending.lower_builtin(function, types.VarArg(types.Any))(generate)


def kernel(function: Any) -> Any:
    """Marks a function that compiled code may call. It is always inlined."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        callee, library = _translated(function, signature.args), context.active_code_library
        library.add_linking_library(callee.library)
        if callee.library.choices:
            library.choices |= callee.library.choices
        return context.call_internal(builder, callee.fndesc, signature, values)

    _declare(function, lambda kinds: _translated(function, kinds).signature.return_type, generate)
    return function


def _call_by_name(context: Any, builder: Any, name: str, signature: Any, values: Any) -> Any:
    """Kernels raise nothing, so their status is not read."""
    result, arguments = signature.return_type, signature.args
    kind = context.call_conv.get_function_type(result, arguments)
    function = cgutils.get_or_insert_function(builder.module, kind, name)
    return context.call_conv.call_function(builder, function, result, arguments, values)[1]


def only_if(flag: str, function: Any, otherwise: Any) -> Any:
    """A kernel that is not even translated, unless a loop with this flag is asked for.

    Its callers know only a name, which `entry_point` defines.
    """

    def either(world: World, *arguments: Any) -> Any:
        raise AssertionError("This runs only compiled.")

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        name = context.mangler(f"{flag}.{function.__name__}", signature.args)
        context.active_code_library.choices[name] = flag, function, otherwise, signature
        return _call_by_name(context, builder, name, signature, values)

    _declare(either, lambda _: typeof(otherwise), generate)
    return either


# Loops over neighbours are short. Unrolled, they run no faster and take longer to compile.
_ENTRY = ["noinline", "optsize"]


def _linked(context: Any, name: str, function: Any, signature: Any, flags: Collection[str]) -> Any:
    """A library that shows only `function`, under this name."""
    library, module = _Unfinished(name), context.create_module(name)
    waiting: dict[str, tuple] = {name: (None, function, None, signature)}
    while waiting:
        own, (flag, function, otherwise, signature) = waiting.popitem()
        result, convention = signature.return_type, context.call_conv
        defined = ir.Function(module, convention.get_function_type(result, signature.args), own)
        for attribute in _ENTRY if flag is None else ["alwaysinline"]:
            defined.attributes.add(attribute)
        builder = ir.IRBuilder(defined.append_basic_block())
        if flag is None or flag in flags:
            callee = _translated(function, signature.args, result)
            library.add_linking_library(callee.library)
            waiting |= {k: x for k, x in callee.library.choices.items() if k not in module.globals}
            builder.ret(builder.call(context.declare_function(module, callee.fndesc), defined.args))
        else:
            value = context.get_constant_generic(builder, result, otherwise)
            convention.return_value(builder, context.get_return_value(builder, result, value))
    library.add_ir_module(module)
    library.finalize()
    library.hide_all_but(name)
    return library


def entry_point(function: Any, result: Any, flags: Collection[str]) -> Any:
    """A kernel in the variant with these flags. It takes `objects_of`, and its other arguments."""

    @intrinsic
    def enter(typing_context: Any, objects: Any, others: Any) -> Any:
        def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
            name, signature = ".".join([function.__name__, *flags]), result(WORLD, *others)
            context.add_linking_libs([_linked(context, name, function, signature, flags)])
            world = _table(builder, context.make_array(objects)(context, builder, values[0]).data)
            rest = cgutils.unpack_tuple(builder, values[1])
            return _call_by_name(context, builder, name, signature, [world, *rest])

        return result(objects, others), generate

    return enter


def _flag(name: str) -> Any:
    """A constant in each variant, so that plain models pay nothing for it."""
    return only_if(name, _holds, False)


def _holds(world: World) -> bool:
    return True


is_driven = _flag("is_driven")  # some rate reads the time or the population
has_structure = _flag("has_structure")  # kinds of edge, weights or groups
is_open = _flag("is_open")  # births, deaths, or targets that are drawn by degree
