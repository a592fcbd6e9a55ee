"""What Numba has no syntax for: explicit vectors, stack memory and float bits. Each has a NumPy stand-in.

A vector holds LANES doubles, which LLVM splits over whatever registers the processor has. It takes + - * / and mixes
with numbers, and the functions here take either. Sums over lanes have a fixed order, so they need no fast-math.
"""

import functools
import operator
from typing import TYPE_CHECKING, Any

import numpy as np

from .jit import HAVE_NUMBA

LANES = 8
SCRATCH = 256  # doubles: room for the transition counts of the most regimes allowed

if TYPE_CHECKING or not HAVE_NUMBA:
    magnitude: Any = abs
    nearest_whole: Any = np.rint
    root: Any = np.sqrt
    power_of_two: Any = np.exp2
    lane_sum: Any = np.sum

    def load(values: Any, start: int) -> Any:
        return values[start : start + LANES].copy()

    def store(values: Any, start: int, vector: Any) -> None:
        values[start : start + LANES] = vector

    def splat(value: float) -> Any:
        return value  # not an array, which += would change under every name that it has

    def if_below(left: Any, right: Any, chosen: Any, other: Any) -> Any:
        return np.where(left < right, chosen, other)[()]

    def polynomial(coefficients: list[float]) -> Any:
        return lambda x: functools.reduce(lambda total, coefficient: total * x + coefficient, coefficients)

    def scratch() -> Any:
        return np.empty(SCRATCH)

else:
    from llvmlite import ir
    from numba import types
    from numba.core.cgutils import get_or_insert_function
    from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

    _DOUBLES = ir.VectorType(ir.DoubleType(), LANES)
    _INDEX = ir.IntType(32)
    _FUSE = {"flags": ["contract"]}

    class _Vector(types.Type):
        def __init__(self) -> None:
            super().__init__("fastmerton.Vector")

    @register_model(_Vector)
    class _VectorModel(models.PrimitiveModel):
        def __init__(self, manager: Any, numba_type: Any) -> None:
            super().__init__(manager, numba_type, _DOUBLES)

    _vector = _Vector()

    def _pick(builder: Any, vector: Any, lanes: list[int]) -> Any:
        return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_INDEX, len(lanes)), lanes))

    def _widen(builder: Any, value: Any) -> Any:
        if value.type == _DOUBLES:
            return value
        return _pick(
            builder, builder.insert_element(ir.Constant(_DOUBLES, ir.Undefined), value, _INDEX(0)), [0] * LANES
        )

    def _like(model: Any, number: float, scalar: Any = None) -> Any:
        scalar = scalar or ir.DoubleType()
        return ir.VectorType(scalar, LANES)([number] * LANES) if model.type == _DOUBLES else scalar(number)

    def _elementwise(build: Any, *kinds: Any) -> tuple[Any, Any]:
        """The signature and code of an operation on numbers, which is one on vectors if any argument is a vector."""

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return build(builder, *(_widen(builder, value) if _vector in kinds else value for value in values))

        result = _vector if _vector in kinds else types.float64
        return result(*(kind if kind == _vector else types.float64 for kind in kinds)), generate

    def _add_operator(symbols: tuple[Any, Any], instruction: str) -> None:
        def build(builder: Any, left: Any, right: Any) -> Any:
            return getattr(builder, instruction)(left, right, **_FUSE)

        pairs = (_vector, _vector), (_vector, types.float64), (types.float64, _vector)
        for symbol in symbols:
            type_callable(symbol)(lambda context: lambda left, right: _vector if (left, right) in pairs else None)
            for pair in pairs:
                lower_builtin(symbol, *map(type, pair))(_elementwise(build, *pair)[1])

    _add_operator((operator.add, operator.iadd), "fadd")
    _add_operator((operator.sub, operator.isub), "fsub")
    _add_operator((operator.mul, operator.imul), "fmul")
    _add_operator((operator.truediv, operator.itruediv), "fdiv")

    def _unary(build: Any) -> Any:
        def operation(typing: Any, x: Any) -> Any:
            return _elementwise(build, x)

        return intrinsic(operation)

    def _call(name: str, builder: Any, x: Any) -> Any:
        suffix = f"v{LANES}f64" if x.type == _DOUBLES else "f64"
        return builder.call(
            get_or_insert_function(builder.module, ir.FunctionType(x.type, [x.type]), f"llvm.{name}.{suffix}"), [x]
        )

    magnitude, nearest_whole, root = (_unary(functools.partial(_call, name)) for name in ("fabs", "rint", "sqrt"))

    @_unary
    def power_of_two(builder: Any, exponent: Any) -> Any:
        """For a whole exponent in the normal range. Adding 2^52 leaves the biased exponent in the low bits."""
        shift = _like(exponent, 52, ir.IntType(64))
        bits = builder.bitcast(builder.fadd(exponent, _like(exponent, 2.0**52 + 1023)), shift.type)
        return builder.bitcast(builder.shl(bits, shift), exponent.type)

    def polynomial(coefficients: list[float]) -> Any:
        """Straight-line code for an even number of coefficients, highest power first. Two chains halve the latency."""

        def build(builder: Any, x: Any) -> Any:
            def step(total: Any, factor: Any, addend: Any) -> Any:
                return builder.fadd(builder.fmul(total, factor, **_FUSE), addend, **_FUSE)

            terms, square = [_like(x, coefficient) for coefficient in coefficients], builder.fmul(x, x)
            odd, even = (functools.reduce(lambda t, c: step(t, square, c), terms[first::2]) for first in (0, 1))
            return step(odd, x, even)

        return _unary(build)

    @intrinsic
    def if_below(typing: Any, left: Any, right: Any, chosen: Any, other: Any) -> Any:
        """`chosen` where left < right, else `other`, with no branch."""

        def build(builder: Any, left: Any, right: Any, chosen: Any, other: Any) -> Any:
            return builder.select(builder.fcmp_ordered("<", left, right), chosen, other)

        return _elementwise(build, left, right, chosen, other)

    def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        return builder.bitcast(builder.gep(data, [arguments[1]]), _DOUBLES.as_pointer())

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
        return _vector(types.float64), lambda context, builder, signature, arguments: _widen(builder, arguments[0])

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
    def scratch(typing: Any) -> Any:
        """Doubles on the caller's stack. LLVM keeps them in registers when it can unroll the loops over them."""

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            with builder.goto_entry_block():
                memory = builder.alloca(ir.ArrayType(ir.DoubleType(), SCRATCH))
            return builder.bitcast(memory, ir.DoubleType().as_pointer())

        return types.CPointer(types.float64)(), generate
