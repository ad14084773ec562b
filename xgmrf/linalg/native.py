"""Machine-level operations for the kernels: raw memory, short vectors and SciPy's BLAS.

Most fronts have a few dozen rows. At that size array views cost more than the arithmetic, and
loops that the compiler vectorises spend their time in scalar remainders. Kernels therefore work
on *addresses*, counted in doubles so that ``a + i`` is element ``i``, with masked vectors.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import binding, ir
from llvmlite.ir import IRBuilder, Value
from numba import types
from numba.core import cgutils, datamodel
from numba.extending import get_cython_function_address, intrinsic, models, register_model

from xgmrf._types import Array

Operation = Callable[..., Any]  # Numba checks its types, as it compiles the caller.
_Emit = Callable[..., Value | None]

LANES = 8
# Doubles to spare at the end of a buffer, so that the last vector may be read and written whole.
SLACK = LANES
# Fill decays towards subnormal numbers, which are slow. Matrices here have entries near one, so
# anything this small is 80 orders of magnitude below rounding error.
NEGLIGIBLE = 1e-100

_DOUBLE, _INT32, _INT64 = ir.DoubleType(), ir.IntType(32), ir.IntType(64)
_VECTOR = ir.VectorType(_DOUBLE, LANES)


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="xgmrf_vector")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: datamodel.DataModelManager, numba_type: types.Type) -> None:
        super().__init__(manager, numba_type, _VECTOR)


_vector, _int, _float = _VectorType(), types.int64, types.float64


def address_of(array: Array) -> int:
    """The address of a contiguous float64 array, which the caller must keep alive."""
    return int(array.ctypes.data) // 8


def _operation(result: types.Type, *arguments: types.Type) -> Callable[[_Emit], Operation]:
    """Make ``emit(builder, *values)`` callable from kernels, with the given Numba types."""

    def decorate(emit: _Emit) -> Operation:
        def generate(
            context: Any, builder: IRBuilder, signature: Any, values: list[Value]
        ) -> Value:
            given = cgutils.unpack_tuple(builder, values[0])
            casts = zip(given, signature.args[0], arguments, strict=True)
            value = emit(builder, *(context.cast(builder, *cast) for cast in casts))
            return context.get_dummy_value() if result is types.void else value

        def resolve(context: object, *given: types.Type) -> tuple[object, Callable[..., Value]]:
            return result(types.StarArgTuple.from_types(given)), generate

        resolve.__name__ = emit.__name__
        return intrinsic(resolve)

    return decorate


def _pointer(builder: IRBuilder, address: Value, target: ir.Type = _DOUBLE) -> Value:
    return builder.inttoptr(builder.shl(address, _INT64(3)), target.as_pointer())


def _repeat(builder: IRBuilder, value: Value) -> Value:
    empty = ir.VectorType(value.type, LANES)(ir.Undefined)
    first = builder.insert_element(empty, value, _INT32(0))
    return builder.shuffle_vector(first, empty, ir.VectorType(_INT32, LANES)(None))


def _first_lanes(builder: IRBuilder, count: Value) -> Value:
    lanes = ir.VectorType(_INT32, LANES)(list(range(LANES)))
    return builder.icmp_signed("<", lanes, _repeat(builder, builder.trunc(count, _INT32)))


def _call(builder: IRBuilder, name: str, result: ir.Type, *values: Value) -> Value:
    signature = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), values)


def _multiply_add(builder: IRBuilder, left: Value, right: Value, base: Value) -> Value:
    return _call(builder, f"llvm.fmuladd.v{LANES}f64", _VECTOR, left, right, base)


@_operation(_float, _int)
def peek(builder: IRBuilder, address: Value) -> Value:
    """Read one double."""
    return builder.load(_pointer(builder, address))


@_operation(types.void, _int, _float)
def poke(builder: IRBuilder, address: Value, value: Value) -> None:
    """Write one double."""
    builder.store(value, _pointer(builder, address))


@_operation(_vector, _int, _int)
def load(builder: IRBuilder, address: Value, count: Value) -> Value:
    """Read up to ``count`` doubles into a vector; its other lanes are zero."""
    source, mask = _pointer(builder, address, _VECTOR), _first_lanes(builder, count)
    name = f"llvm.masked.load.v{LANES}f64.p0"
    return _call(builder, name, _VECTOR, source, _INT32(8), mask, _VECTOR(None))


@_operation(types.void, _int, _int, _vector)
def store(builder: IRBuilder, address: Value, count: Value, value: Value) -> None:
    """Write up to ``count`` lanes of a vector."""
    target, name = _pointer(builder, address, _VECTOR), f"llvm.masked.store.v{LANES}f64.p0"
    # Without AVX-512 a masked store costs tens of cycles, even if it writes all lanes or none.
    with builder.if_else(builder.icmp_signed(">=", count, _INT64(LANES))) as (whole, part):
        with whole:
            builder.store(value, target, align=8)
        with part, builder.if_then(builder.icmp_signed(">", count, _INT64(0))):
            mask = _first_lanes(builder, count)
            _call(builder, name, ir.VoidType(), value, target, _INT32(8), mask)


@_operation(types.void, _int)
def prefetch(builder: IRBuilder, address: Value) -> None:
    """Start to bring a cache line in. The address need not be valid."""
    line = _pointer(builder, address, ir.IntType(8))
    _call(builder, "llvm.prefetch.p0", ir.VoidType(), line, _INT32(0), _INT32(2), _INT32(1))


@_operation(_vector, _float)
def splat(builder: IRBuilder, value: Value) -> Value:
    """A vector with ``value`` in every lane."""
    return _repeat(builder, value)


@_operation(_vector, _vector, _vector, _vector)
def add_product(builder: IRBuilder, base: Value, left: Value, right: Value) -> Value:
    """``base + left * right``."""
    return _multiply_add(builder, left, right, base)


@_operation(_vector, _vector, _vector, _float)
def subtract_multiple(builder: IRBuilder, base: Value, value: Value, factor: Value) -> Value:
    """``base - value * factor``."""
    return _multiply_add(builder, builder.fneg(value), _repeat(builder, factor), base)


@_operation(_vector, _vector, _float)
def scaled(builder: IRBuilder, value: Value, factor: Value) -> Value:
    """``value * factor``, with negligible lanes set to zero."""
    product = builder.fmul(value, _repeat(builder, factor))
    size = _call(builder, f"llvm.fabs.v{LANES}f64", _VECTOR, product)
    tiny = builder.fcmp_ordered("<", size, _VECTOR([NEGLIGIBLE] * LANES))
    return builder.select(tiny, _VECTOR(None), product)


@_operation(_float, _vector, _int)
def lane(builder: IRBuilder, value: Value, index: Value) -> Value:
    """One lane of a vector."""
    return builder.extract_element(value, index)


@_operation(_vector, _vector, _vector, _int)
def spliced(builder: IRBuilder, first: Value, second: Value, count: Value) -> Value:
    """The first ``count`` lanes of one vector, and the rest of another."""
    return builder.select(_first_lanes(builder, count), first, second)


@_operation(_float, _vector)
def total(builder: IRBuilder, value: Value) -> Value:
    """The sum of the lanes."""
    while (half := value.type.count // 2) > 0:
        parts = (ir.VectorType(_INT32, half)(list(range(at, at + half))) for at in (0, half))
        value = builder.fadd(*(builder.shuffle_vector(value, value, part) for part in parts))
    return builder.extract_element(value, _INT32(0))


@_operation(types.void, _int, _int, _int)
def transpose_square(builder: IRBuilder, target: Value, source: Value, stride: Value) -> None:
    """Copy the transpose of a four by four block; ``stride`` separates the columns of both."""
    column = ir.VectorType(_DOUBLE, 4)

    def at(start: Value, j: int) -> Value:
        return _pointer(builder, builder.add(start, builder.mul(stride, _INT64(j))), column)

    def mix(first: Value, second: Value, *lanes: int) -> Value:
        return builder.shuffle_vector(first, second, ir.VectorType(_INT32, 4)(list(lanes)))

    a, b, c, d = (builder.load(at(source, j), align=8) for j in range(4))
    for odd in range(2):
        upper, lower = (mix(*pair, odd, 4 + odd, 2 + odd, 6 + odd) for pair in ((a, b), (c, d)))
        builder.store(mix(upper, lower, 0, 1, 4, 5), at(target, odd), align=8)
        builder.store(mix(upper, lower, 2, 3, 6, 7), at(target, 2 + odd), align=8)


def tile_update(width: int) -> Operation:
    """An operation on ``width`` vectors, which sums their losses over ``depth`` steps.

    At each step vector ``j`` loses the vector at ``left`` times the double at ``right +
    offsets[j]``, and both addresses move on by their strides. Left to itself the compiler unrolls
    this loop, and runs out of registers.
    """
    tile = types.UniTuple(_vector, width)

    def emit(builder: IRBuilder, vectors: Value, offsets: Value, *rest: Value) -> Value:
        left, left_stride, right, right_stride, depth = rest
        vectors, offsets = (cgutils.unpack_tuple(builder, given) for given in (vectors, offsets))
        sums = [cgutils.alloca_once_value(builder, vector) for vector in vectors]
        places = [cgutils.alloca_once_value(builder, _pointer(builder, a)) for a in (left, right)]
        with cgutils.for_range(builder, depth):
            column, factors = map(builder.load, places)
            vector = builder.load(builder.bitcast(column, _VECTOR.as_pointer()), align=8)
            known = builder.fneg(vector)
            for running, offset in zip(sums, offsets, strict=True):
                factor = _repeat(builder, builder.load(builder.gep(factors, [offset])))
                builder.store(_multiply_add(builder, known, factor, builder.load(running)), running)
            builder.store(builder.gep(column, [left_stride]), places[0])
            builder.store(builder.gep(factors, [right_stride]), places[1])
            last = builder.block
        last.terminator.set_metadata("llvm.loop", _not_unrolled(builder.module))
        return cgutils.pack_array(builder, [builder.load(running) for running in sums])

    return _operation(tile, tile, types.UniTuple(_int, width), *[_int] * 5)(emit)


def _not_unrolled(module: ir.Module) -> ir.MDValue:
    hint = module.add_metadata([ir.MetaDataString(module, "llvm.loop.unroll.disable")])
    loop = ir.MDValue(module, [], name=str(len(module.metadata)))
    loop.operands = (loop, hint)  # LLVM wants a loop's description to begin with itself.
    return loop


def _blas(name: str, layout: str) -> Operation:
    """Bind a BLAS routine. Each letter is an argument: Character, Integer, Double or Address."""
    # Calling through a named symbol, not a pointer, is what lets Numba cache the callers.
    symbol = f"xgmrf_{name}"
    binding.add_symbol(symbol, get_cython_function_address("scipy.linalg.cython_blas", name))

    def emit(builder: IRBuilder, *values: Value) -> None:
        references = []
        for kind, value in zip(layout, values, strict=True):
            if kind == "A":
                references.append(_pointer(builder, value))
            else:
                narrow = builder.trunc(value, ir.IntType(8)) if kind == "C" else value
                references.append(cgutils.alloca_once_value(builder, narrow))
        _call(builder, symbol, ir.VoidType(), *references)

    emit.__name__ = name
    # A little-endian 64-bit integer, passed by reference, suits 32-bit BLAS as well.
    return _operation(types.void, *(_float if kind == "D" else _int for kind in layout))(emit)


PLAIN, TRANSPOSED, LOWER, LEFT = b"NTLL"
gemm = _blas("dgemm", "CCIIIDAIAIDAI")
syrk = _blas("dsyrk", "CCIIDAIDAI")
trsm = _blas("dtrsm", "CCCCIIDAIAI")
