"""Float32 vectors for numba, as LLVM vector types that LLVM lowers for the host's instruction set.

Arithmetic operators work between vectors, and between a vector and a scalar. A stack is several vectors
that go through the same operations side by side, which hides their latency. A lane mask is an integer with
one bit per lane. Loads and stores take flat float32 arrays and check no bounds.
"""

import functools
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from openmm_tss.arrays import Singles

LANES = 16
_FLAGS = ("contract", "nsz")
FLOAT, INT32 = ir.FloatType(), ir.IntType(32)


class Vector(types.Type):
    def __init__(self, lanes: int, depth: int = 1) -> None:
        self.lanes, self.depth = lanes, depth
        super().__init__(name=f"float32x{lanes}x{depth}")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        one = ir.VectorType(FLOAT, vector.lanes)
        super().__init__(manager, vector, one if vector.depth == 1 else ir.ArrayType(one, vector.depth))


WIDE, _NARROW = Vector(LANES), Vector(8)


def aligned_zeros(size: int) -> Singles:
    """An array that starts on a cache line, so that no vector straddles two."""
    raw = np.zeros(size + LANES, np.float32)
    start = -raw.ctypes.data % 64 // 4
    return raw[start : start + size]


def address(context: Any, builder: Any, signature: Any, args: Any, at: int = 0) -> Any:
    """Of the element that the arguments at `at`, an array and an index, name."""
    if signature.args[at].layout != "C":
        raise TypeError("A kernel would misread an array that is not contiguous by rows.")
    array = context.make_array(signature.args[at])(context, builder, args[at])
    return builder.gep(array.data, [context.cast(builder, args[at + 1], signature.args[at + 1], types.intp)])


def load_as(builder: Any, pointer: Any, kind: Any) -> Any:
    return builder.load(builder.bitcast(pointer, kind.as_pointer()), align=4, typ=kind)


def store_as(builder: Any, pointer: Any, value: Any) -> None:
    builder.store(value, builder.bitcast(pointer, value.type.as_pointer()), align=4)


def shuffle(builder: Any, first: Any, second: Any, picks: Any) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(INT32, len(picks)), list(picks)))


def repeated(builder: Any, scalar: Any, lanes: int) -> Any:
    empty = ir.Constant(ir.VectorType(scalar.type, lanes), ir.Undefined)
    return shuffle(builder, builder.insert_element(empty, scalar, INT32(0)), empty, [0] * lanes)


def _layers(context: Any, builder: Any, value: Any, kind: Any, wanted: Vector) -> list[Any]:
    """A scalar, vector or stack as the vectors of a stack."""
    if not isinstance(kind, Vector):
        value = repeated(builder, context.cast(builder, value, kind, types.float32), wanted.lanes)
    elif kind.depth > 1:
        return [builder.extract_value(value, layer) for layer in range(kind.depth)]
    return [value] * wanted.depth


def _packed(builder: Any, layers: list[Any]) -> Any:
    return layers[0] if len(layers) == 1 else cgutils.pack_array(builder, layers)


def _loader(vector: Vector) -> Any:
    @intrinsic
    def load_vector(typing: Any, array: Any, index: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            first, kind = address(context, builder, signature, args), ir.VectorType(FLOAT, vector.lanes)
            starts = (builder.gep(first, [INT32(layer * vector.lanes)]) for layer in range(vector.depth))
            return _packed(builder, [load_as(builder, start, kind) for start in starts])

        return vector(array, index), build

    return load_vector


def _splatter(vector: Vector) -> Any:
    @intrinsic
    def splat_scalar(typing: Any, value: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return _packed(builder, _layers(context, builder, args[0], value, vector))

        return vector(value), build

    return splat_scalar


def _broadcaster(vector: Vector) -> Any:
    @intrinsic
    def splat_elements(typing: Any, array: Any, index: Any, stride: Any) -> Any:
        """Each vector of the stack is filled with one element, `stride` after that of the one before."""

        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            pointer, layers = address(context, builder, signature, args), []
            for _ in range(vector.depth):
                layers.append(repeated(builder, builder.load(pointer), vector.lanes))
                pointer = builder.gep(pointer, [args[2]])
            return _packed(builder, layers)

        return vector(array, index, types.intp), build

    return splat_elements


load, load8, load_three = _loader(WIDE), _loader(_NARROW), _loader(Vector(LANES, 3))
splat, splat8 = _splatter(WIDE), _splatter(_NARROW)
splat_three, splat_four = _splatter(Vector(LANES, 3)), _splatter(Vector(LANES, 4))
three_elements, four_elements = _broadcaster(Vector(LANES, 3)), _broadcaster(Vector(LANES, 4))


@intrinsic
def element(typing: Any, array: Any, index: Any) -> Any:
    """`array.flat[index]` without the test for a negative index."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(address(context, builder, signature, args))

    return array.dtype(array, index), build


@intrinsic
def set_element(typing: Any, array: Any, index: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], address(context, builder, signature, args))
        return context.get_dummy_value()

    return types.none(array, index, array.dtype), build


@intrinsic
def store(typing: Any, array: Any, index: Any, vector: Any) -> Any:
    """The vectors of a stack follow one another."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first = address(context, builder, signature, args)
        for layer, value in enumerate(_layers(context, builder, args[2], vector, vector)):
            store_as(builder, builder.gep(first, [INT32(layer * vector.lanes)]), value)
        return context.get_dummy_value()

    return types.none(array, index, vector), build


@intrinsic
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """Ask for the cache line of an element that is soon to be read. It may lie beyond the array."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointer = builder.bitcast(address(context, builder, signature, args), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [pointer.type, INT32, INT32, INT32])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [pointer, INT32(0), INT32(3), INT32(1)])
        return context.get_dummy_value()

    return types.none(array, index), build


def _deepest(*kinds: Any) -> Any:
    return max((kind for kind in kinds if isinstance(kind, Vector)), key=lambda v: v.depth, default=None)


def _lanewise(emit: Callable[..., Any]) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        wanted = _deepest(*signature.args)
        operands = (
            _layers(context, builder, *each, wanted) for each in zip(args, signature.args, strict=True)
        )
        return _packed(builder, [emit(builder, *layer) for layer in zip(*operands, strict=True)])

    return build


def _define_operator(instruction: str, *operators: Any) -> None:
    build = _lanewise(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=_FLAGS))
    for python_operator in operators:
        type_callable(python_operator)(lambda context: lambda left, right: _deepest(left, right))
        for operands in ((Vector, Vector), (Vector, types.Number), (types.Number, Vector)):
            lower_builtin(python_operator, *operands)(build)


_define_operator("fadd", operator.add, operator.iadd)
_define_operator("fsub", operator.sub, operator.isub)
_define_operator("fmul", operator.mul, operator.imul)
_define_operator("fdiv", operator.truediv)


def call(builder: Any, name: str, value: Any, **options: Any) -> Any:
    kind = ir.FunctionType(value.type, [value.type])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{value.type.count}f32")
    return builder.call(function, [value], **options)


@intrinsic
def sqrt(typing: Any, vector: Any) -> Any:
    return vector(vector), _lanewise(lambda builder, a: call(builder, "sqrt", a))


@intrinsic
def rounded(typing: Any, vector: Any) -> Any:
    return vector(vector), _lanewise(lambda builder, a: call(builder, "rint", a))


@intrinsic
def inverse_sqrt(typing: Any, vector: Any) -> Any:
    def emit(builder: Any, a: Any) -> Any:
        # These flags let LLVM use the processor's estimate with one Newton step.
        root = call(builder, "sqrt", a, fastmath=("fast",))
        return builder.fdiv(ir.Constant(a.type, [1.0] * vector.lanes), root, flags=("fast",))

    return vector(vector), _lanewise(emit)


@intrinsic
def maximum(typing: Any, left: Any, right: Any) -> Any:
    build = _lanewise(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
    return _deepest(left, right)(left, right), build


@intrinsic
def if_below(typing: Any, left: Any, right: Any, vector: Any) -> Any:
    """The vector in the lanes where left < right, and zero in the others, even if it is NaN there."""

    def emit(builder: Any, a: Any, b: Any, value: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", a, b), value, ir.Constant(value.type, None))

    return _deepest(left, right, vector)(left, right, vector), _lanewise(emit)


@intrinsic
def lanes_below(typing: Any, left: Any, right: Any) -> Any:
    build = _lanewise(
        lambda builder, a, b: builder.bitcast(builder.fcmp_ordered("<", a, b), ir.IntType(LANES))
    )
    return types.uint16(left, right), build


@intrinsic
def masked(typing: Any, mask: Any, vector: Any) -> Any:
    """The vector with zero in every lane whose bit is not set."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = context.cast(builder, args[0], mask, types.uint16)
        chosen = builder.bitcast(bits, ir.VectorType(ir.IntType(1), LANES))
        return builder.select(chosen, args[1], ir.Constant(args[1].type, None))

    return vector(mask, vector), build


@intrinsic
def flattened(typing: Any, stack: Any) -> Any:
    """The sum of a stack's vectors."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        add = functools.partial(builder.fadd, flags=_FLAGS)
        return functools.reduce(add, _layers(context, builder, args[0], stack, stack))

    return Vector(stack.lanes)(stack), build


@intrinsic
def total(typing: Any, vector: Any) -> Any:
    """The sum over lanes."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        value, width = args[0], vector.lanes
        while width > 1:
            width //= 2
            value = builder.fadd(*(shuffle(builder, value, value, range(s, s + width)) for s in (0, width)))
        return builder.extract_element(value, INT32(0))

    return types.float32(vector), build
