"""Portable LLVM vector code, sized to the CPU that numba compiles for.

Nothing here names an instruction: LLVM picks them. A vector holds I and Q in alternate lanes.
"""

import contextlib
import platform
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from llvmlite import ir
from numba import config, types
from numba.extending import intrinsic

from rtbf.jit import cgutils, get_host_cpu_features

# llvmlite and numba have no type stubs. These names say what is meant.
Builder = Any
Value = Any
Type = Any

_FEATURES = get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
VECTOR_BYTES = 64 if "+avx512bw" in _FEATURES else 32 if "+avx2" in _FEATURES else 16
_IS_NEON = platform.machine() in ("aarch64", "arm64")
REGISTERS = 32 if "+avx512bw" in _FEATURES or _IS_NEON else 16

INT16, INT32, INT64 = (ir.IntType(bits) for bits in (16, 32, 64))
ELEMENTS = {"int16": INT16, "float32": ir.FloatType(), "float64": ir.DoubleType()}


def is_integer(element: Type) -> bool:
    """Tell an integer type from a float."""
    return isinstance(element, ir.IntType)


def bits_of(element: Type) -> int:
    """Return the width of a scalar type."""
    if is_integer(element):
        return element.width
    return 32 if isinstance(element, ir.FloatType) else 64


def vector_of(element: Type) -> Type:
    """Return the type that fills one register with `element`."""
    return ir.VectorType(element, 8 * VECTOR_BYTES // bits_of(element))


def repeated(kind: Type, *pattern: float) -> Value:
    """Return a constant vector that repeats `pattern`."""
    return ir.Constant(kind, list(pattern) * (kind.count // len(pattern)))


def pointer_to(builder: Builder, address: Value) -> Value:
    """Turn an integer into a pointer to bytes."""
    return builder.inttoptr(address, cgutils.voidptr_t)


def advance(builder: Builder, pointer: Value, offset: Value | int) -> Value:
    """Move a pointer on by `offset` of its elements."""
    return builder.gep(pointer, [INT64(offset) if isinstance(offset, int) else offset])


def load(builder: Builder, pointer: Value, kind: Type) -> Value:
    """Read a `kind` from any address."""
    return builder.load(builder.bitcast(pointer, kind.as_pointer()), align=1)


def store(builder: Builder, pointer: Value, value: Value) -> None:
    """Write a value to any address."""
    builder.store(value, builder.bitcast(pointer, value.type.as_pointer()), align=1)


def prefetch(builder: Builder, pointer: Value) -> None:
    """Ask for bytes to be brought to the second-level cache. Any address is safe: none is read."""
    signature = ir.FunctionType(ir.VoidType(), [pointer.type, INT32, INT32, INT32])
    function = cgutils.get_or_insert_function(builder.module, signature, "llvm.prefetch.p0")
    for_reading, second_level, data = INT32(0), INT32(2), INT32(1)
    builder.call(function, [pointer, for_reading, second_level, data])


def variable(builder: Builder, kind: Type) -> Value:
    """Return a variable that is zero from here on. LLVM keeps it in a register."""
    return cgutils.alloca_once_value(builder, ir.Constant(kind, None))


@intrinsic(prefer_literal=True)
def scratch(_: Any, size: Any) -> Any:
    """Return the address of so many bytes on the stack of the compiled function that calls it."""

    def write(_context: Any, builder: Builder, _signature: Any, _values: Any) -> Value:
        room = cgutils.alloca_once(builder, ir.IntType(8), size.literal_value)
        room.align = 64
        return builder.ptrtoint(room, INT64)

    return types.intp(size), write


@contextlib.contextmanager
def repeat(builder: Builder, count: Value) -> Iterator[Value]:
    """Open a loop that runs `count` times, at least once, and give its index."""
    counter = variable(builder, INT64)
    body, after = builder.append_basic_block("repeat"), builder.append_basic_block("repeated")
    builder.branch(body)
    builder.position_at_end(body)
    index = builder.load(counter)
    yield index
    following = builder.add(index, INT64(1))
    builder.store(following, counter)
    builder.cbranch(builder.icmp_signed("<", following, count), body, after)
    builder.position_at_end(after)


def pick(builder: Builder, vector: Value, lanes: Iterable[int], more: Value = None) -> Value:
    """Return the given lanes of `vector`, counting on into `more`."""
    chosen = list(lanes)
    mask = ir.Constant(ir.VectorType(INT32, len(chosen)), chosen)
    return builder.shuffle_vector(vector, vector if more is None else more, mask)


def broadcast(builder: Builder, value: Value, count: int) -> Value:
    """Return `count` lanes that all hold a scalar."""
    single = builder.insert_element(
        ir.Constant(ir.VectorType(value.type, 1), None), value, INT32(0)
    )
    return pick(builder, single, [0] * count)


def spread(builder: Builder, pointer: Value, kind: Type) -> Value:
    """Return a vector of some `kind` that repeats the four bytes at an address."""
    floats = broadcast(builder, load(builder, pointer, ir.FloatType()), VECTOR_BYTES // 4)
    if VECTOR_BYTES == 32:
        # AMD's loads spread a float for nothing, but not an integer, which LLVM would make of it.
        floats = builder.asm(
            ir.FunctionType(floats.type, [floats.type]), "", "=x,0", [floats], False
        )
    return builder.bitcast(floats, kind)


def join(builder: Builder, vectors: Sequence[Value]) -> Value:
    """Put vectors of one type end to end."""
    count = len(vectors) * vectors[0].type.count
    if len(vectors) == 1:
        return vectors[0]
    whole = [*vectors, *[vectors[0]] * (2 ** (len(vectors) - 1).bit_length() - len(vectors))]
    half = len(whole) // 2
    return pick(builder, join(builder, whole[:half]), range(count), join(builder, whole[half:]))


def halves(builder: Builder, vector: Value) -> tuple[Value, Value]:
    """Return the first and the second half."""
    lanes = range(vector.type.count)
    middle = len(lanes) // 2
    return pick(builder, vector, lanes[:middle]), pick(builder, vector, lanes[middle:])


def deal(builder: Builder, vector: Value, hands: int = 2) -> list[Value]:
    """Deal the lanes out in turn, as cards are dealt."""
    if hands == 4:  # every CPU has a quick way to part even lanes from odd
        even, odd = (deal(builder, half) for half in deal(builder, vector))
        return [even[0], odd[0], even[1], odd[1]]
    return [pick(builder, vector, range(hand, vector.type.count, hands)) for hand in range(hands)]


def convert(builder: Builder, vector: Value, element: Type) -> Value:
    """Convert each lane to a type that holds it exactly."""
    kind = ir.VectorType(element, vector.type.count)
    if is_integer(element):
        return builder.sext(vector, kind)
    if is_integer(vector.type.element):
        return builder.sitofp(vector, kind)
    return builder.fpext(vector, kind)


def widen(builder: Builder, vector: Value) -> Value:
    """Convert to int64 or float64."""
    return convert(builder, vector, INT64 if is_integer(vector.type.element) else ir.DoubleType())


def call(builder: Builder, name: str, *arguments: Value) -> Value:
    """Call one of LLVM's generic lane-by-lane functions."""
    kind = arguments[0].type
    suffix = f"v{kind.count}{'i' if is_integer(kind.element) else 'f'}{bits_of(kind.element)}"
    signature = ir.FunctionType(kind, [argument.type for argument in arguments])
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.{suffix}")
    return builder.call(function, arguments)


def add(builder: Builder, first: Value, second: Value) -> Value:
    """Add integer or float vectors."""
    return (builder.add if is_integer(first.type.element) else builder.fadd)(first, second)


def add_to_memory(builder: Builder, pointer: Value, vector: Value) -> None:
    """Add a vector to the one at an address."""
    store(builder, pointer, add(builder, load(builder, pointer, vector.type), vector))


class PairSums:
    """Running 32-bit sums of the products of int16 vectors, each pair of lanes together.

    x86 multiplies and pairs in one instruction. NEON multiplies and adds in one, so there the
    lanes stay apart, in twice the registers, until the end.
    """

    REGISTERS = 2 if _IS_NEON else 1

    def __init__(self, builder: Builder) -> None:
        self._builder = builder
        self._sums = variable(builder, ir.VectorType(INT32, self.REGISTERS * VECTOR_BYTES // 4))

    def add(self, first: Value, second: Value) -> None:
        """Take in the products of two vectors."""
        builder = self._builder
        products = builder.mul(convert(builder, first, INT32), convert(builder, second, INT32))
        terms = products if _IS_NEON else builder.add(*deal(builder, products))
        builder.store(builder.add(terms, builder.load(self._sums)), self._sums)

    def total(self) -> Value:
        """Return the sums, in one vector."""
        sums = self._builder.load(self._sums)
        return self._builder.add(*deal(self._builder, sums)) if _IS_NEON else sums


def times_j(builder: Builder, vector: Value) -> Value:
    """Turn each (I, Q) into (−Q, I)."""
    swapped = pick(builder, vector, (lane ^ 1 for lane in range(vector.type.count)))
    if is_integer(vector.type.element):
        return builder.mul(swapped, repeated(vector.type, -1, 1))
    bits = ir.VectorType(ir.IntType(bits_of(vector.type.element)), vector.type.count)
    sign_of_i = builder.bitcast(repeated(vector.type, -0.0, 0.0), bits)
    return builder.bitcast(builder.xor(builder.bitcast(swapped, bits), sign_of_i), vector.type)
