"""What Numba has no syntax for: explicit vectors, stack memory and float bits. Each has a NumPy stand-in.

A vector holds LANES doubles, which LLVM splits over whatever registers the processor has. Sums over vectors are
taken in a fixed order, so they need no fast-math licence to be fast.
"""

from typing import TYPE_CHECKING, Any

import numpy as np

from .jit import HAVE_NUMBA

LANES = 16
SCRATCH = 256  # doubles: room for the transition counts of the most regimes allowed

if TYPE_CHECKING or not HAVE_NUMBA:

    def load(values: Any, start: int) -> Any:
        return values[start : start + LANES].copy()

    def store(values: Any, start: int, vector: Any) -> None:
        values[start : start + LANES] = vector

    def splat(value: float) -> Any:
        return np.full(LANES, value)

    def multiply(left: Any, right: Any) -> Any:
        return left * right

    def multiply_add(left: Any, right: Any, addend: Any) -> Any:
        return left * right + addend

    def lane_sum(vector: Any) -> float:
        return vector.sum()

    def power_of_two(exponent: float) -> float:
        return 2.0**exponent

    def scratch() -> Any:
        return np.empty(SCRATCH)

else:
    from llvmlite import ir
    from numba import types
    from numba.extending import intrinsic, models, register_model

    _DOUBLES = ir.VectorType(ir.DoubleType(), LANES)
    _INDEX = ir.IntType(32)

    class _Vector(types.Type):
        def __init__(self) -> None:
            super().__init__("fastmerton.Vector")

    @register_model(_Vector)
    class _VectorModel(models.PrimitiveModel):
        def __init__(self, manager: Any, numba_type: Any) -> None:
            super().__init__(manager, numba_type, _DOUBLES)

    _vector = _Vector()

    def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        return builder.bitcast(builder.gep(data, [arguments[1]]), _DOUBLES.as_pointer())

    def _pick(builder: Any, vector: Any, lanes: list[int]) -> Any:
        return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_INDEX, len(lanes)), lanes))

    @intrinsic
    def load(typing: Any, values: Any, start: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.load(_address(context, builder, signature, arguments), align=8)

        return _vector(values, types.intp), generate

    @intrinsic
    def store(typing: Any, values: Any, start: Any, vector: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)
            return context.get_dummy_value()

        return types.none(values, types.intp, _vector), generate

    @intrinsic
    def splat(typing: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            first = builder.insert_element(ir.Constant(_DOUBLES, ir.Undefined), arguments[0], _INDEX(0))
            return _pick(builder, first, [0] * LANES)

        return _vector(types.float64), generate

    @intrinsic
    def multiply(typing: Any, left: Any, right: Any) -> Any:
        return _vector(_vector, _vector), lambda context, builder, signature, arguments: builder.fmul(*arguments)

    @intrinsic
    def multiply_add(typing: Any, left: Any, right: Any, addend: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.fadd(builder.fmul(*arguments[:2], flags=["contract"]), arguments[2], flags=["contract"])

        return _vector(_vector, _vector, _vector), generate

    @intrinsic
    def lane_sum(typing: Any, vector: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            total, lanes = arguments[0], list(range(LANES))
            while half := len(lanes) // 2:
                total = builder.fadd(_pick(builder, total, lanes[:half]), _pick(builder, total, lanes[half:]))
                lanes = lanes[:half]
            return builder.extract_element(total, _INDEX(0))

        return types.float64(_vector), generate

    @intrinsic
    def power_of_two(typing: Any, exponent: Any) -> Any:
        """For a whole exponent in the normal range. Adding 2^52 leaves the biased exponent in the low bits."""

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            bits = builder.bitcast(builder.fadd(arguments[0], ir.DoubleType()(2.0**52 + 1023)), ir.IntType(64))
            return builder.bitcast(builder.shl(bits, ir.IntType(64)(52)), ir.DoubleType())

        return types.float64(types.float64), generate

    @intrinsic
    def scratch(typing: Any) -> Any:
        """Doubles on the caller's stack. LLVM keeps them in registers when it can unroll the loops over them."""

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            with builder.goto_entry_block():
                memory = builder.alloca(ir.ArrayType(ir.DoubleType(), SCRATCH))
            return builder.bitcast(memory, ir.DoubleType().as_pointer())

        return types.CPointer(types.float64)(), generate
