"""Eight doubles as one Numba value, so that a recurrence advances eight grid lines at once.

A compiler will not vectorise a banded substitution by itself. Written on ``Lanes``, the scalar
formula is already vector code; LLVM maps it to the instructions that the processor has.
Offsets count elements from the start of a C-ordered array, and are not checked.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

WIDTH = 8
Lanes: TypeAlias = Any

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_INT = ir.IntType(32)


class _LanesType(types.Type):
    pass


_LANES = _LanesType("Lanes")
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _instruction(result: Any, *arguments: Any) -> Callable[[Callable[..., Any]], Any]:
    """Make a function that emits LLVM code callable from kernels; ``None`` stands for an array."""

    def decorate(emit: Callable[..., Any]) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            kinds = signature.args[0]
            operands = [
                context.make_array(kind)(context, builder, value).data
                if wanted is None
                else context.cast(builder, value, kind, wanted)
                for wanted, kind, value in zip(
                    arguments, kinds, cgutils.unpack_tuple(builder, values[0]), strict=True
                )
            ]
            return emit(builder, *operands) or context.get_dummy_value()

        def declare(_context: Any, *given: Any) -> Any:
            for wanted, kind in zip(arguments, given, strict=True):
                if wanted is None and (kind.layout != "C" or kind.dtype != types.float64):
                    return None
            return result(types.StarArgTuple.from_types(given)), generate

        return intrinsic(declare)

    return decorate


def _shuffle(builder: Any, first: Any, second: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_INT, WIDTH), order))


def _spread(builder: Any, scalar: Any) -> Any:
    empty = ir.Constant(ir.VectorType(scalar.type, WIDTH), ir.Undefined)
    vector = builder.insert_element(empty, scalar, _INT(0))
    return _shuffle(builder, vector, vector, [0] * WIDTH)


def _address(builder: Any, data: Any, offset: Any) -> Any:
    return builder.bitcast(builder.gep(data, [offset]), _VECTOR.as_pointer())


def _call(builder: Any, name: str, result: Any, *operands: Any) -> Any:
    kind = ir.FunctionType(result, [operand.type for operand in operands])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), operands)


def _first_lanes(builder: Any, count: Any) -> Any:
    lane = ir.Constant(ir.VectorType(count.type, WIDTH), list(range(WIDTH)))
    return builder.icmp_signed("<", lane, _spread(builder, count))


def _magnitude(builder: Any, value: Any) -> Any:
    return _call(builder, f"llvm.fabs.v{WIDTH}f64", _VECTOR, value)


@_instruction(_LANES, types.float64)
def splat(builder: Any, value: Any) -> Any:
    """splat(value): the same number in every lane."""
    return _spread(builder, value)


@_instruction(_LANES, None, types.intp, types.intp)
def load(builder: Any, data: Any, offset: Any, count: Any) -> Any:
    """load(array, offset, count): up to ``WIDTH`` consecutive numbers, then zeros."""
    address = _address(builder, data, offset)
    slot = cgutils.alloca_once(builder, _VECTOR)
    full = builder.icmp_signed(">=", count, count.type(WIDTH))
    with builder.if_else(full, likely=True) as (whole, part):
        with whole:
            builder.store(builder.load(address, align=8), slot)
        with part:
            operands = address, _INT(8), _first_lanes(builder, count), _VECTOR(None)
            name = f"llvm.masked.load.v{WIDTH}f64.p0"
            builder.store(_call(builder, name, _VECTOR, *operands), slot)
    return builder.load(slot)


@_instruction(types.none, None, types.intp, types.intp, _LANES)
def store(builder: Any, data: Any, offset: Any, count: Any, value: Any) -> None:
    """store(array, offset, count, value): write up to ``WIDTH`` lanes."""
    address = _address(builder, data, offset)
    full = builder.icmp_signed(">=", count, count.type(WIDTH))
    with builder.if_else(full, likely=True) as (whole, part):
        with whole:
            builder.store(value, address, align=8)
        with part:
            operands = value, address, _INT(8), _first_lanes(builder, count)
            _call(builder, f"llvm.masked.store.v{WIDTH}f64.p0", ir.VoidType(), *operands)


@_instruction(types.none, None, types.intp, types.intp, None, types.intp, types.intp)
def transpose_block(
    builder: Any, source: Any, start: Any, stride: Any, target: Any, to: Any, to_stride: Any
) -> None:
    """transpose_block(source, offset, stride, target, offset, stride): one square, in registers."""

    def row(data: Any, offset: Any, step: Any, k: int) -> Any:
        return _address(builder, data, builder.add(offset, builder.mul(step, step.type(k))))

    rows = [builder.load(row(source, start, stride, k), align=8) for k in range(WIDTH)]
    for bit in (1, 2, 4):  # exchange one bit of the row number with that of the lane number
        low = [lane - bit + WIDTH if lane & bit else lane for lane in range(WIDTH)]
        high = [lane + WIDTH if lane & bit else lane + bit for lane in range(WIDTH)]
        rows = [
            _shuffle(builder, rows[k & ~bit], rows[k | bit], high if k & bit else low)
            for k in range(WIDTH)
        ]
    for k, vector in enumerate(rows):
        builder.store(vector, row(target, to, to_stride, k), align=8)


@_instruction(types.UniTuple(_LANES, 9), _LANES, _LANES, _LANES)
def neighbours(builder: Any, before: Any, middle: Any, after: Any) -> Any:
    """neighbours(before, middle, after): ``middle`` shifted to the offsets -4 to 4."""
    windows = [(before, middle, WIDTH - k) for k in range(4, 0, -1)]
    windows += [(middle, after, k) for k in range(5)]
    shifted = [_shuffle(builder, a, b, list(range(k, k + WIDTH))) for a, b, k in windows]
    return cgutils.pack_array(builder, shifted)


@_instruction(_LANES, _LANES, _LANES)
def pair_sums(builder: Any, first: Any, second: Any) -> Any:
    """pair_sums(first, second): of the numbers in both, the sum of each pair in turn."""
    halves = (_shuffle(builder, first, second, list(range(k, 2 * WIDTH, 2))) for k in (0, 1))
    return builder.fadd(*halves)


@_instruction(types.UniTuple(_LANES, 2), _LANES, _LANES)
def interleave(builder: Any, first: Any, second: Any) -> Any:
    """interleave(first, second): a number of each in turn, as two vectors."""
    order = [k // 2 + WIDTH * (k % 2) for k in range(2 * WIDTH)]
    halves = [_shuffle(builder, first, second, order[k : k + WIDTH]) for k in (0, WIDTH)]
    return cgutils.pack_array(builder, halves)


@_instruction(types.boolean, _LANES)
def any_positive(builder: Any, value: Any) -> Any:
    """any_positive(value): whether a lane is above zero."""
    mask = builder.bitcast(builder.fcmp_ordered(">", value, _VECTOR(None)), ir.IntType(WIDTH))
    return builder.icmp_unsigned("!=", mask, mask.type(0))


@_instruction(types.none, None, types.intp)
def prefetch(builder: Any, data: Any, offset: Any) -> None:
    """prefetch(array, offset): start to fetch a cache line. The offset may be out of range."""
    address = _address(builder, data, offset)
    _call(builder, "llvm.prefetch.p0", ir.VoidType(), address, _INT(0), _INT(2), _INT(1))


@_instruction(_LANES, None, types.intp)
def broadcast(builder: Any, data: Any, offset: Any) -> Any:
    """broadcast(array, offset): one element in every lane."""
    return _spread(builder, builder.load(builder.gep(data, [offset])))


@_instruction(_LANES, _LANES, types.float64)
def flush(builder: Any, value: Any, floor: Any) -> Any:
    """flush(value, floor): zero in the lanes whose magnitude is below ``floor``."""
    small = builder.fcmp_ordered("<", _magnitude(builder, value), _spread(builder, floor))
    return builder.select(small, _VECTOR(None), value)


@_instruction(_LANES, _LANES)
def magnitude(builder: Any, value: Any) -> Any:
    """magnitude(value): the absolute value of each lane."""
    return _magnitude(builder, value)


@_instruction(_LANES, _LANES, _LANES)
def larger(builder: Any, first: Any, second: Any) -> Any:
    """larger(first, second): the maximum in each lane."""
    return builder.select(builder.fcmp_ordered(">", first, second), first, second)


@_instruction(_LANES, _LANES, _LANES)
def smaller(builder: Any, first: Any, second: Any) -> Any:
    """smaller(first, second): the minimum in each lane."""
    return builder.select(builder.fcmp_ordered("<", first, second), first, second)


@_instruction(_LANES, _LANES, _LANES, _LANES)
def by_sign(builder: Any, test: Any, positive: Any, otherwise: Any) -> Any:
    """by_sign(test, positive, otherwise): in each lane, the one or the other."""
    return builder.select(builder.fcmp_ordered(">", test, _VECTOR(None)), positive, otherwise)


@_instruction(types.float64, _LANES, types.intp)
def lane(builder: Any, value: Any, index: Any) -> Any:
    """lane(value, index): one number."""
    return builder.extract_element(value, index)


@_instruction(types.float64, types.float64, types.float64, types.float64)
def fused(builder: Any, first: Any, second: Any, third: Any) -> Any:
    """fused(a, b, c): the scalar ``a b + c``, in one instruction if the processor has it."""
    return _call(builder, "llvm.fmuladd.f64", first.type, first, second, third)


def _define(operation: Callable[[Any, Any], Any], opcode: str) -> None:
    @_instruction(_LANES, _LANES, _LANES)
    def apply(builder: Any, first: Any, second: Any) -> Any:
        return getattr(builder, opcode)(first, second, flags=("contract",))

    @overload(operation, jit_options={"forceinline": True})
    def _resolve(first: Any, second: Any) -> Any:
        def both_lanes(first: Any, second: Any) -> Any:
            return apply(first, second)

        return both_lanes if first == second == _LANES else None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
