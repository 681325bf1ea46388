"""Moving data between the lanes of vectors and scattered places in memory.

A quad is four consecutive floats, such as an atom's x, y, z and charge, and a row is four quads. Lane n
belongs to the place `base + offsets[first + n]` of an array, with int32 offsets.
"""

import itertools
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from openmm_tss.kernels.vectors.simd import (
    FLOAT,
    INT32,
    LANES,
    WIDE,
    address,
    call,
    load_as,
    repeated,
    shuffle,
    store_as,
)

QUAD = 4
_BYTE = ir.IntType(8)
_EVEN_AND_ODD = (0, 2, 4, 6), (1, 3, 5, 7)


def _floats(builder: Any, pointer: Any, start: int, count: int) -> Any:
    return load_as(builder, builder.gep(pointer, [INT32(start)]), ir.VectorType(FLOAT, count))


def _fenced(builder: Any, vector: Any) -> Any:
    """Keeps LLVM from merging shuffles into costlier ones."""
    return call(builder, "arithmetic.fence", vector)


def _transposed(builder: Any, vectors: list[Any]) -> list[Any]:
    """Transpose the 4×4 block that four vectors have at each quad. No float leaves its quad's lanes."""

    def mix(first: Any, second: Any, picks: tuple[int, ...]) -> Any:
        return shuffle(builder, first, second, [start + p for start in range(0, LANES, QUAD) for p in picks])

    low, high = (0, LANES, 1, LANES + 1), (2, LANES + 2, 3, LANES + 3)
    front, back = (0, 1, LANES, LANES + 1), (2, 3, LANES + 2, LANES + 3)
    halves = [
        (mix(vectors[0], vectors[1], picks), mix(vectors[2], vectors[3], picks)) for picks in (low, high)
    ]
    return [_fenced(builder, mix(*pair, picks)) for pair in halves for picks in (front, back)]


def _quads_of(builder: Any, first: Any, second: Any, quads: tuple[int, ...]) -> Any:
    return _fenced(
        builder, shuffle(builder, first, second, [q * QUAD + n for q in quads for n in range(QUAD)])
    )


def _places(context: Any, builder: Any, signature: Any, args: Any) -> list[Any]:
    base, offsets = (address(context, builder, signature, args, at) for at in (0, 2))
    loaded = (builder.load(builder.gep(offsets, [INT32(lane)])) for lane in range(LANES))
    return [builder.gep(base, [builder.zext(offset, ir.IntType(64))]) for offset in loaded]


def _joined(builder: Any, parts: list[Any]) -> Any:
    while len(parts) > 1:
        both = range(2 * parts[0].type.count)
        parts = [shuffle(builder, parts[n], parts[n + 1], both) for n in range(0, len(parts), 2)]
    return parts[0]


@intrinsic
def gather_quads(typing: Any, array: Any, base: Any, offsets: Any, first: Any) -> Any:
    """The four floats at each lane's place, as four vectors."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        quads = [_floats(builder, place, 0, QUAD) for place in _places(context, builder, signature, args)]
        vectors = _transposed(builder, [_joined(builder, quads[n::QUAD]) for n in range(QUAD)])
        return context.make_tuple(builder, signature.return_type, vectors)

    return types.UniTuple(WIDE, QUAD)(array, base, offsets, first), build


@intrinsic
def rows_to_lanes(
    typing: Any, rows: Any, base: Any, offsets: Any, first: Any, block: Any, at: Any, with_last_quad: Any
) -> Any:
    """Write the row at each lane's place to a block with a vector for each of its floats."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        places = _places(context, builder, signature, args)
        target = address(context, builder, signature, args, 4)

        def write(pairs: list[list[Any]], quad: int) -> None:
            vectors = [_quads_of(builder, front, back, _EVEN_AND_ODD[quad % 2]) for front, back in pairs]
            for n, vector in enumerate(_transposed(builder, vectors), quad * QUAD):
                store_as(builder, builder.gep(target, [INT32(n * LANES)]), vector)

        for quad in (0, 2):
            halves = [_floats(builder, place, quad * QUAD, 2 * QUAD) for place in places]
            pairs = [[_joined(builder, halves[m : m + 8 : QUAD]) for m in (n, n + 8)] for n in range(QUAD)]
            write(pairs, quad)
            with builder.if_then(args[6] if quad else cgutils.true_bit):
                write(pairs, quad + 1)
        return context.get_dummy_value()

    return types.none(rows, base, offsets, first, block, at, types.boolean), build


@intrinsic
def add_lanes_to_rows(
    typing: Any, rows: Any, base: Any, offsets: Any, first: Any, block: Any, at: Any, with_last_quad: Any
) -> Any:
    """The way back, from a block with x, y and z for each quad. The rows' other floats are spoilt."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        places = _places(context, builder, signature, args)
        source = address(context, builder, signature, args, 4)

        def read(quad: int) -> list[Any]:
            x, y, z = (_floats(builder, source, (3 * quad + n) * LANES, LANES) for n in range(3))
            return _transposed(builder, [x, y, z, z])

        def add(lane: int, vector: Any) -> None:
            store_as(builder, places[lane], builder.fadd(_floats(builder, places[lane], 0, LANES), vector))

        a, b, c = read(0), read(1), read(2)
        with builder.if_else(args[6]) as branches:
            for branch, with_last in zip(branches, (True, False), strict=True):
                with branch:
                    d = read(3) if with_last else []
                    for n, half in itertools.product(range(QUAD), (0, 2)):
                        picks = half, half + 1, half + 4, half + 5
                        front = _quads_of(builder, a[n], b[n], picks)
                        back = _quads_of(builder, c[n], d[n], picks) if d else c[n]
                        for quad, both in enumerate(_EVEN_AND_ODD, half):
                            chosen = both if d else (*both[:2], 4 + quad, 4 + quad)
                            add(n + quad * QUAD, _quads_of(builder, front, back, chosen))
        return context.get_dummy_value()

    return types.none(rows, base, offsets, first, block, at, types.boolean), build


@intrinsic
def repeat_quad(typing: Any, array: Any, index: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        quad = _floats(builder, address(context, builder, signature, args), 0, QUAD)
        return shuffle(builder, quad, quad, [lane % QUAD for lane in range(LANES)])

    return WIDE(array, index), build


@intrinsic
def total_quads(typing: Any, x: Any, y: Any, z: Any, w: Any) -> Any:
    """A vector of which every quad holds the sums over the lanes of four vectors."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        a, b, c, d = _transposed(builder, list(args))
        value = builder.fadd(builder.fadd(a, b), builder.fadd(c, d))
        for flip in (2 * QUAD, QUAD):
            value = builder.fadd(value, shuffle(builder, value, value, [n ^ flip for n in range(LANES)]))
        return value

    return WIDE(x, y, z, w), build


@intrinsic
def append_lanes(typing: Any, array: Any, index: Any, mask: Any, base: Any) -> Any:
    """Write `base + 16·lane` for each lane in the mask to an int32 array, and return the index after them.

    Up to sixteen elements are overwritten.
    """

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        lanes_of = ([LANES * n for n in range(8) if byte >> n & 1] for byte in range(256))
        listing = cgutils.make_bytearray(b"".join(bytes(lanes).ljust(8, b"\0") for lanes in lanes_of))
        table = builder.bitcast(
            context.insert_unique_const(builder.module, "lanes", listing), _BYTE.as_pointer()
        )
        place, end, word = address(context, builder, signature, args), args[1], args[1].type
        for half in (0, 8):
            byte = builder.and_(builder.lshr(args[2], word(half)), word(255))
            lanes = load_as(
                builder, builder.gep(table, [builder.shl(byte, word(3))]), ir.VectorType(_BYTE, 8)
            )
            start = repeated(builder, builder.add(args[3], INT32(half * LANES)), 8)
            store_as(builder, place, builder.add(start, builder.zext(lanes, start.type)))
            count = builder.ctpop(byte)
            place, end = builder.gep(place, [count]), builder.add(end, count)
        return end

    return types.int64(array, types.int64, types.int64, types.int32), build
