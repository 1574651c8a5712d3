"""Short vector operations that numba would write as many scalar ones. LLVM lowers them on any processor."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

POWERS, RUN = 4, 16


def _vector_at(context: Any, builder: Any, kind: Any, array: Any, index: Any, length: int) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(
        builder.gep(data, [index]), ir.VectorType(context.get_data_type(kind.dtype), length).as_pointer()
    )


def _in_every_lane(builder: Any, value: Any, length: int) -> Any:
    empty, first = ir.Constant(ir.VectorType(value.type, length), None), ir.IntType(32)
    lone = builder.insert_element(empty, value, first(0))
    return builder.shuffle_vector(lone, empty, ir.Constant(ir.VectorType(first, length), None))


@intrinsic
def add_powers(typing_context: Any, sums: Any, at: Any, value: Any) -> Any:
    """sums[at : at + 4] += (1, value, value², value³). Horner's rule in each lane needs no shuffle."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        target = _vector_at(context, builder, signature.args[0], arguments[0], arguments[1], POWERS)
        values = _in_every_lane(builder, arguments[2], POWERS)
        units = [ir.Constant(values.type, [float(lane == k) for lane in range(POWERS)]) for k in range(POWERS)]
        total = units[-1]
        for unit in (*units[-2:0:-1], builder.fadd(builder.load(target, align=8), units[0])):
            total = builder.fadd(builder.fmul(total, values), unit)
        builder.store(total, target, align=8)
        return context.get_dummy_value()

    return types.void(sums, types.uint64, types.float64), emit


@intrinsic
def running_totals(typing_context: Any, counts: Any, totals: Any, at: Any, before: Any) -> Any:
    """Set totals[at : at + 16] to the sum of all counts before each, starting from `before`. Returns the sum after."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        source, target = (
            _vector_at(context, builder, signature.args[k], arguments[k], arguments[2], RUN) for k in (0, 1)
        )
        values = total = builder.load(source, align=4)
        zeros = ir.Constant(values.type, None)
        for shift in (1, 2, 4, 8):
            lanes = ir.Constant(values.type, list(range(RUN - shift, 2 * RUN - shift)))
            total = builder.add(total, builder.shuffle_vector(zeros, total, lanes))
        start = _in_every_lane(builder, arguments[3], RUN)
        builder.store(builder.add(builder.sub(total, values), start), target, align=4)
        return builder.add(builder.extract_element(total, ir.IntType(32)(RUN - 1)), arguments[3])

    return types.int32(counts, totals, types.uint64, types.int32), emit
