"""Float32 vectors for numba, as LLVM vector types that LLVM lowers for the host's instruction set.

Arithmetic operators work between vectors, and between a vector and a scalar. A lane mask is an integer
with one bit per lane. Loads and stores take flat float32 arrays and check no bounds.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, models, overload, register_model

from openmm_tss.arrays import Singles

LANES = 16
_FLAGS = ("contract", "nsz")
_FLOAT, _INT32 = ir.FloatType(), ir.IntType(32)


class Vector(types.Type):
    def __init__(self, lanes: int) -> None:
        self.lanes = lanes
        super().__init__(name=f"float32x{lanes}")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, ir.VectorType(_FLOAT, vector.lanes))


_WIDE, _NARROW = Vector(LANES), Vector(8)


def aligned_zeros(size: int) -> Singles:
    """An array that starts on a cache line, so that no vector straddles two."""
    raw = np.zeros(size + LANES, np.float32)
    start = -raw.ctypes.data % 64 // 4
    return raw[start : start + size]


def _as_vector(context: Any, builder: Any, value: Any, kind: Any, lanes: int) -> Any:
    if isinstance(kind, Vector):
        return value
    empty = ir.Constant(ir.VectorType(_FLOAT, lanes), ir.Undefined)
    first = builder.insert_element(empty, context.cast(builder, value, kind, types.float32), _INT32(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(_INT32, lanes), None))


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, args[0])
    return builder.gep(array.data, [context.cast(builder, args[1], signature.args[1], types.intp)])


def _loader(vector: Vector) -> Any:
    @intrinsic
    def load_vector(typing: Any, array: Any, index: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            kind = ir.VectorType(_FLOAT, vector.lanes)
            pointer = builder.bitcast(_address(context, builder, signature, args), kind.as_pointer())
            return builder.load(pointer, align=4, typ=kind)

        return vector(array, index), build

    return load_vector


def _splatter(vector: Vector) -> Any:
    @intrinsic
    def splat_scalar(typing: Any, value: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return _as_vector(context, builder, args[0], value, vector.lanes)

        return vector(value), build

    return splat_scalar


load, load8 = _loader(_WIDE), _loader(_NARROW)
splat, splat8 = _splatter(_WIDE), _splatter(_NARROW)


@intrinsic
def element(typing: Any, array: Any, index: Any) -> Any:
    """`array[index]` without the test for a negative index."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args))

    return array.dtype(array, index), build


@intrinsic
def store(typing: Any, array: Any, index: Any, vector: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointer = builder.bitcast(_address(context, builder, signature, args), args[2].type.as_pointer())
        builder.store(args[2], pointer, align=4)
        return context.get_dummy_value()

    return types.none(array, index, vector), build


def _binary(emit: Callable[[Any, Any, Any], Any], result: Any = None) -> Any:
    @intrinsic
    def lanewise(typing: Any, left: Any, right: Any) -> Any:
        vector = left if isinstance(left, Vector) else right

        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            a = _as_vector(context, builder, args[0], left, vector.lanes)
            b = _as_vector(context, builder, args[1], right, vector.lanes)
            return emit(builder, a, b)

        return (result or vector)(left, right), build

    return lanewise


def _define_operator(instruction: str, *operators: Any) -> None:
    lanewise = _binary(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=_FLAGS))

    def choose(left, right):  # type: ignore[no-untyped-def]  # numba compares this signature to the lambda's
        if isinstance(left, Vector) or isinstance(right, Vector):
            return lambda left, right: lanewise(left, right)
        return None

    for python_operator in operators:
        overload(python_operator)(choose)


_define_operator("fadd", operator.add, operator.iadd)
_define_operator("fsub", operator.sub, operator.isub)
_define_operator("fmul", operator.mul, operator.imul)

maximum = _binary(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
lanes_below = _binary(
    lambda builder, a, b: builder.bitcast(builder.fcmp_ordered("<", a, b), ir.IntType(LANES)), types.uint16
)


@intrinsic
def masked(typing: Any, mask: Any, vector: Any) -> Any:
    """The vector with zero in every lane whose bit is not set."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = context.cast(builder, args[0], mask, types.uint16)
        chosen = builder.bitcast(bits, ir.VectorType(ir.IntType(1), LANES))
        return builder.select(chosen, args[1], ir.Constant(args[1].type, None))

    return vector(mask, vector), build


@intrinsic
def inverse_sqrt(typing: Any, vector: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = args[0].type
        name = f"llvm.sqrt.v{vector.lanes}f32"
        sqrt = cgutils.get_or_insert_function(builder.module, ir.FunctionType(kind, [kind]), name)
        # These flags let LLVM use the processor's estimate with one Newton step.
        root = builder.call(sqrt, args, fastmath=("fast",))
        return builder.fdiv(ir.Constant(kind, [1.0] * vector.lanes), root, flags=("fast",))

    return vector(vector), build


@intrinsic
def total(typing: Any, vector: Any) -> Any:
    """The sum over lanes."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        value, width = args[0], vector.lanes
        while width > 1:
            width //= 2
            picks = [ir.Constant(ir.VectorType(_INT32, width), list(range(s, s + width))) for s in (0, width)]
            value = builder.fadd(*(builder.shuffle_vector(value, value, pick) for pick in picks))
        return builder.extract_element(value, _INT32(0))

    return types.float32(vector), build
