"""Short vector operations that numba would write as many scalar ones. LLVM lowers them on any processor."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

POWERS, RIVALS, RUN = 4, 8, 16


def _vector_at(context: Any, builder: Any, kind: Any, array: Any, index: Any, length: int) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), ir.VectorType(ir.DoubleType(), length).as_pointer())


def _spread(builder: Any, value: Any, lanes: list[int]) -> Any:
    """A vector with the value in the lanes marked 1, and 1.0 in those marked 0."""
    ones = ir.Constant(ir.VectorType(ir.DoubleType(), len(lanes)), [1.0] * len(lanes))
    pair = builder.insert_element(ones, value, ir.IntType(32)(1))
    return builder.shuffle_vector(pair, ones, ir.Constant(ir.VectorType(ir.IntType(32), len(lanes)), lanes))


@intrinsic
def add_powers(typing_context: Any, sums: Any, at: Any, value: Any) -> Any:
    """sums[at : at + 4] += (1, value, value², value³)."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        target = _vector_at(context, builder, signature.args[0], arguments[0], arguments[1], POWERS)
        odd, late = (_spread(builder, arguments[2], lanes) for lanes in ([0, 1, 0, 1], [0, 0, 1, 1]))
        powers = builder.fmul(odd, builder.fmul(late, late))
        builder.store(builder.fadd(builder.load(target, align=8), powers), target, align=8)
        return context.get_dummy_value()

    return types.void(sums, types.uint64, types.float64), emit


@intrinsic
def count_ahead(typing_context: Any, values: Any, at: Any, value: Any, members: Any, earlier: Any) -> Any:
    """How many of values[at : at + 8] sort before the value. Bit masks say which count, and which win a tie."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        others = builder.load(
            _vector_at(context, builder, signature.args[0], arguments[0], arguments[1], RIVALS), align=8
        )
        own = _spread(builder, arguments[2], [1] * RIVALS)
        less, equal = (
            builder.zext(builder.bitcast(builder.fcmp_ordered(test, others, own), ir.IntType(RIVALS)), ir.IntType(64))
            for test in ("<", "==")
        )
        return builder.ctpop(builder.or_(builder.and_(less, arguments[3]), builder.and_(equal, arguments[4])))

    return types.int64(values, types.uint64, types.float64, types.int64, types.int64), emit


@intrinsic
def running_totals(typing_context: Any, counts: Any, at: Any, before: Any) -> Any:
    """Replace counts[at : at + 16] by the sum of all before each, starting from `before`. Returns the sum after."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = ir.VectorType(ir.IntType(32), RUN)
        zeros, data = (
            ir.Constant(vector, None),
            context.make_array(signature.args[0])(context, builder, arguments[0]).data,
        )
        target = builder.bitcast(builder.gep(data, [arguments[1]]), vector.as_pointer())
        own = total = builder.load(target, align=4)
        for shift in (1, 2, 4, 8):
            moved = builder.shuffle_vector(zeros, total, ir.Constant(vector, list(range(RUN - shift, 2 * RUN - shift))))
            total = builder.add(total, moved)
        start = builder.shuffle_vector(builder.insert_element(zeros, arguments[2], ir.IntType(32)(0)), zeros, zeros)
        builder.store(builder.add(builder.sub(total, own), start), target, align=4)
        return builder.add(builder.extract_element(total, ir.IntType(32)(RUN - 1)), arguments[2])

    return types.uint32(counts, types.uint64, types.uint32), emit
