"""Vectors of `LANES` numbers, for the innermost loops of kernels.

LLVM vectorises a plain loop by itself, but then checks for overlap and for leftovers at the start of every row. On the
short rows of an alignment that takes as long as the work. A loop over `Lanes` has no such checks: its caller pads the
rows. These are LLVM's own portable vectors, which it divides among whatever registers the CPU has.
Only `pair_products` knows of x86, where it is one instruction of AVX2 or AVX-512. It gives the same numbers on any
other CPU.

`Lanes` can be added, subtracted and multiplied, and those of floats divided. Whole numbers wrap around.
Everything here works only inside kernels.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 32
#: x86's own instructions for `pair_products`, by the CPU feature that each needs, and the lanes that each takes.
_PAIR_INSTRUCTIONS = {
    "+avx512bw": ("llvm.x86.avx512.pmaddubs.w.512", 32),
    "+avx2": ("llvm.x86.avx2.pmadd.ub.sw", 16),
}


class Lanes(types.Type):
    """numba's type for a vector of `count` numbers of `dtype`."""

    def __init__(self, dtype: Any, count: int = LANES) -> None:
        self.dtype = dtype
        self.count = count
        super().__init__(f"Lanes({dtype}, {count})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        super().__init__(manager, lanes, ir.VectorType(manager.lookup(lanes.dtype).get_value_type(), lanes.count))


def _vector(bits: int, count: int = LANES) -> Any:
    """LLVM's type for a vector of `count` whole numbers."""
    return ir.VectorType(ir.IntType(bits), count)


def _operation(result: Any, parameters: tuple[Any, ...], emit: Callable[..., Any]) -> Any:
    """What an `intrinsic` returns: its signature, and how its code is made from a builder and the arguments."""
    return result(*parameters), lambda _context, builder, _signature, arguments: emit(builder, *arguments)


def _call(builder: Any, name: str, result: Any, *arguments: Any, **options: Any) -> Any:
    """Emit a call of the LLVM intrinsic `name`, which returns the type `result`."""
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments, **options)


def _address(context: Any, builder: Any, signature: Any, arguments: Any, count: int) -> Any:
    """A pointer to the vector that starts at ``arguments[1]`` in the contiguous array ``arguments[0]``."""
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    index = context.cast(builder, arguments[1], signature.args[1], types.intp)
    if context.enable_boundscheck:
        for end in (index, builder.add(index, index.type(count - 1))):
            cgutils.do_boundscheck(context, builder, end, array.nitems)
    vector = context.get_value_type(Lanes(signature.args[0].dtype, count))
    return builder.bitcast(builder.gep(array.data, [index]), vector.as_pointer())


def _loader(count: int) -> Any:
    """Make ``load(array, index)``, which gives the `count` numbers from `index` of a contiguous `array`."""

    @intrinsic
    def load(_: Any, array: Any, index: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.load(_address(context, builder, signature, arguments, count), align=1)

        return (Lanes(array.dtype, count)(array, index), emit) if array.layout == "C" else None

    return load


load = _loader(LANES)
#: Eight float32 fill one register of AVX2. This is for loops that hold too many vectors for wider ones.
load_eight = _loader(8)
#: These are for the four or the two spectral lines that one Huffman codeword stands for.
load_four = _loader(4)
load_two = _loader(2)

#: The three rounds of shuffles that transpose eight vectors of eight: how far apart the pairs are, and the lanes that
#: each of a pair takes from both. They are those of AVX's own instructions.
_TRANSPOSITION = (
    (1, (0, 8, 1, 9, 4, 12, 5, 13), (2, 10, 3, 11, 6, 14, 7, 15)),
    (2, (0, 1, 8, 9, 4, 5, 12, 13), (2, 3, 10, 11, 6, 7, 14, 15)),
    (4, (0, 1, 2, 3, 8, 9, 10, 11), (4, 5, 6, 7, 12, 13, 14, 15)),
)
#: The order in which those rounds leave the columns.
_COLUMNS = (0, 2, 1, 3, 4, 6, 5, 7)


@intrinsic
def eight_columns(_: Any, array: Any, places: Any, offset: Any) -> Any:
    """Transpose an 8 by 8 block, whose rows start an `offset` after each of eight `places` in a contiguous `array`.

    Returns:
        Its columns, as a tuple of eight vectors.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        rows = []
        loading = signature.return_type(array, types.intp)
        for lane in map(ir.IntType(32), range(8)):
            index = builder.add(builder.extract_element(arguments[1], lane), arguments[2])
            rows.append(builder.load(_address(context, builder, loading, (arguments[0], index), 8), align=1))
        for gap, low, high in _TRANSPOSITION:
            rows = [_picked(builder, rows[n & ~gap], rows[n | gap], high if n & gap else low) for n in range(8)]
        return context.make_tuple(builder, signature.return_type, [rows[n] for n in _COLUMNS])

    columns = types.UniTuple(Lanes(array.dtype, 8), 8)
    return (columns(array, places, types.intp), emit) if array.layout == "C" else None


@intrinsic
def store(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    """Write `lanes` to a contiguous `array`, from `index` on."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments, lanes.count), align=1)
        return context.get_dummy_value()

    return (types.void(array, index, lanes), emit) if (array.layout, array.dtype) == ("C", lanes.dtype) else None


def _in_every_lane(builder: Any, value: Any, count: int) -> Any:
    nothing = ir.VectorType(value.type, count)(None)
    in_first_lane = builder.insert_element(nothing, value, ir.IntType(32)(0))
    return builder.shuffle_vector(in_first_lane, nothing, _vector(32, count)(None))


def _repeater(count: int) -> Any:
    """Make a function that gives a vector of `count` lanes with one number in each."""

    @intrinsic
    def repeat(_: Any, number: Any) -> Any:
        return _operation(Lanes(number, count), (number,), lambda builder, value: _in_every_lane(builder, value, count))

    return repeat


repeated = _repeater(LANES)
eight_of = _repeater(8)


@intrinsic
def scaled(_: Any, lanes: Any, factor: Any) -> Any:
    """A float32 vector of any width, times one number."""

    def emit(builder: Any, x: Any, value: Any) -> Any:
        return builder.fmul(x, _in_every_lane(builder, value, lanes.count), flags=("contract",))

    return _operation(lanes, (lanes, types.float32), emit)


@intrinsic
def root(_: Any, lanes: Any) -> Any:
    """The square root of each lane of a float32 vector."""
    return _operation(lanes, (lanes,), lambda builder, x: _call(builder, f"llvm.sqrt.v{lanes.count}f32", x.type, x))


@intrinsic
def first_lanes(_: Any, a: Any, b: Any, count: Any) -> Any:
    """The first `count` lanes of `a`, and then the others of `b`."""

    def emit(builder: Any, x: Any, y: Any, number: Any) -> Any:
        limits = _in_every_lane(builder, number, LANES)
        return builder.select(builder.icmp_signed("<", _vector(32)(list(range(LANES))), limits), x, y)

    return _operation(a, (a, a, types.int32), emit)


def _chooser(comparison: str) -> Any:
    """Make a function of two vectors. Each lane is that of the first if it wins the `comparison`, else the second's."""

    @intrinsic
    def choose(_: Any, a: Any, b: Any) -> Any:
        def emit(builder: Any, x: Any, y: Any) -> Any:
            compare = builder.fcmp_ordered if isinstance(a.dtype, types.Float) else builder.icmp_signed
            return builder.select(compare(comparison, x, y), x, y)

        return _operation(a, (a, a), emit)

    return choose


larger = _chooser(">")
smaller = _chooser("<")


@intrinsic
def saturated_sum(_: Any, a: Any, b: Any) -> Any:
    """The sum of two vectors of signed whole numbers, which stops at the ends of their range."""
    name = f"llvm.sadd.sat.v{LANES}i{a.dtype.bitwidth}"
    return _operation(a, (a, a), lambda builder, x, y: _call(builder, name, x.type, x, y))


@intrinsic
def larger_lanes(_: Any, a: Any, b: Any) -> Any:
    """A bit for each lane of whole numbers in which `a` is larger than `b`. That of lane 0 is the lowest."""

    def emit(builder: Any, x: Any, y: Any) -> Any:
        return builder.zext(builder.bitcast(builder.icmp_signed(">", x, y), ir.IntType(LANES)), ir.IntType(64))

    return _operation(types.int64, (a, a), emit)


@intrinsic
def first_lane(_: Any, bits: Any) -> Any:
    """The number of the lowest lane that is set in the `bits` of `larger_lanes`."""
    return _operation(types.int64, (types.int64,), lambda builder, x: builder.cttz(x, ir.IntType(1)(0)))


@intrinsic
def high_product(_: Any, a: Any, b: Any) -> Any:
    """``a * b >> 16``, of int16, without overflow."""

    def emit(builder: Any, x: Any, y: Any) -> Any:
        wide = _vector(32)
        product = builder.mul(builder.sext(x, wide), builder.sext(y, wide))
        return builder.trunc(builder.lshr(product, wide([16] * LANES)), _vector(16))

    return _operation(a, (a, a), emit)


def _picked(builder: Any, x: Any, y: Any, places: Sequence[int]) -> Any:
    """Shuffle: a vector of the lanes at these `places`, counted through `x` and then `y`."""
    return builder.shuffle_vector(x, y, _vector(32, len(places))(list(places)))


def _pairs_anywhere(builder: Any, x: Any, y: Any) -> Any:
    """`pair_products` in portable instructions."""
    products = []
    for places in (range(0, 2 * LANES, 2), range(1, 2 * LANES, 2)):
        unsigned, signed = _picked(builder, x, x, places), _picked(builder, y, y, places)
        products.append(builder.mul(builder.zext(unsigned, _vector(16)), builder.sext(signed, _vector(16))))
    return builder.add(*products)


def _pairs_on_x86(builder: Any, x: Any, y: Any, name: str, lanes: int) -> Any:
    """`pair_products` by the instruction `name`, which gives `lanes` of them. One or two calls cover a vector."""
    results = []
    for first in range(0, 2 * LANES, 2 * lanes):
        part = range(first, first + 2 * lanes)
        halves = _picked(builder, x, x, part), _picked(builder, y, y, part)
        results.append(_call(builder, name, _vector(16, lanes), *halves))
    return _picked(builder, results[0], results[-1], range(LANES))


@intrinsic
def pair_products(_: Any, a: Any, b: Any) -> Any:
    """In each lane of int16, the dot product of the two unsigned bytes of `a` with the two signed bytes of `b`.

    The caller keeps it within int16.
    """

    def emit(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        x, y = (builder.bitcast(lanes, _vector(8, 2 * LANES)) for lanes in arguments)
        _triple, _cpu, features = context.codegen().magic_tuple()
        for feature, instruction in _PAIR_INSTRUCTIONS.items():
            if feature in features.split(","):
                return _pairs_on_x86(builder, x, y, *instruction)
        return _pairs_anywhere(builder, x, y)

    return a(a, a), emit


@intrinsic
def as_float(_: Any, lanes: Any) -> Any:
    """Convert a vector of whole numbers to float32."""
    floats = ir.VectorType(ir.FloatType(), LANES)
    return _operation(Lanes(types.float32), (lanes,), lambda builder, x: builder.sitofp(x, floats))


@intrinsic
def lane_sum(_: Any, lanes: Any) -> Any:
    """The sum of all lanes of a float32 vector."""

    def emit(builder: Any, x: Any) -> Any:
        name = f"llvm.vector.reduce.fadd.v{LANES}f32"
        return _call(builder, name, ir.FloatType(), ir.FloatType()(0), x, fastmath=("reassoc", "nsz"))

    return _operation(types.float32, (lanes,), emit)


def _define(function: Callable[[Any, Any], Any], instruction: str) -> None:
    """Let an operator work on two `Lanes` of one kind, by an LLVM `instruction`."""

    @type_callable(function)
    def result_type(_: Any) -> Any:
        return lambda a, b: a if isinstance(a, Lanes) and a == b else None

    @lower_builtin(function, Lanes, Lanes)
    def emit(_: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if isinstance(signature.return_type.dtype, types.Float):
            return getattr(builder, f"f{instruction}")(*arguments, flags=("contract",))
        return getattr(builder, instruction)(*arguments)


_define(operator.add, "add")
_define(operator.iadd, "add")
_define(operator.sub, "sub")
_define(operator.mul, "mul")
_define(operator.truediv, "div")
