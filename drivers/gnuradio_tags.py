"""The header that GNU Radio's ZeroMQ sinks put before their items when they pass tags."""

import struct
from typing import Any, NamedTuple

_START = struct.Struct("<3sQQ")
_MAGIC_AND_VERSION = b"\xf0\x5f\x01"
_MOST_VALUES = 100_000  # in one message, which bounds the time that one can take

# GNU Radio's polymorphic types (PMTs), by their first byte.
_SYMBOL, _UNIFORM_VECTOR, _TUPLE = 2, 10, 12
_NUMBERS = {3: ">i", 4: ">d", 11: ">Q", 13: ">q"}
_FIXED_BYTES = {0: 0, 1: 0, 5: 16, 6: 0}  # true, false, complex, null
_PAIRS, _SEQUENCES = (7, 9), (8, _TUPLE)
_ELEMENT_BYTES = (1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16)


class MalformedTags(ValueError):
    """A message does not start with a tag header. The text says how."""


class Tag(NamedTuple):
    """A tag on the stream's `item`. Only numbers, symbols and tuples of two are read."""

    item: int
    key: Any
    value: Any


class TaggedItems(NamedTuple):
    """A message, taken apart."""

    first_item: int
    tags: list[Tag]
    items: memoryview


def split_tags(message: memoryview) -> TaggedItems:
    """Find the items in a message. The header has no length, so every tag must be walked."""
    reader = _Reader(message)
    magic, first_item, count = reader.unpack(_START.format)
    if magic != _MAGIC_AND_VERSION:
        raise MalformedTags("it has no tag header")
    tags = []
    for _ in range(count):
        tags.append(Tag(reader.unpack("<Q")[0], reader.value(), reader.value()))
        reader.value()  # the block that made it
    return TaggedItems(first_item, tags, message[reader.place :])


def has_tag_header(message: memoryview) -> bool:
    """Say whether a message starts with a whole tag header."""
    if message[: len(_MAGIC_AND_VERSION)] != _MAGIC_AND_VERSION:
        return False
    try:
        split_tags(message)
    except MalformedTags:
        return False
    return True


class _Reader:
    def __init__(self, message: memoryview) -> None:
        self._message = message
        self._values = 0
        self.place = 0

    def unpack(self, layout: str) -> tuple[Any, ...]:
        return struct.unpack(layout, self._take(struct.calcsize(layout)))

    def value(self) -> Any:
        """Read one PMT. It may nest to any depth, so this does not recurse."""
        kind, value, children = self._node()
        is_couple, parts = (kind, children) == (_TUPLE, 2), []
        while children:
            _, part, more = self._node()
            parts.append(part)
            children += more - 1
        return tuple(parts) if is_couple and len(parts) == 2 else value

    def _node(self) -> tuple[int, Any, int]:
        """Return a PMT's kind, its value if it is a plain one, and how many PMTs it holds."""
        self._values += 1
        if self._values > _MOST_VALUES:
            raise MalformedTags(f"its tags hold over {_MOST_VALUES:,} values")
        (kind,) = self._take(1)
        if kind in _NUMBERS:
            return kind, self.unpack(_NUMBERS[kind])[0], 0
        if kind == _SYMBOL:
            return kind, str(self._take(*self.unpack(">H")), "utf-8", "replace"), 0
        if kind in _PAIRS:
            return kind, None, 2
        if kind in _SEQUENCES:
            return kind, None, self.unpack(">I")[0]
        if kind == _UNIFORM_VECTOR:
            element, count, padding = self.unpack(">BIB")
            if element >= len(_ELEMENT_BYTES):
                raise MalformedTags(f"a tag holds a vector of unknown type {element}")
            self._take(padding + count * _ELEMENT_BYTES[element])
        elif kind in _FIXED_BYTES:
            self._take(_FIXED_BYTES[kind])
        else:
            raise MalformedTags(f"a tag holds a value of unknown type {kind}")
        return kind, None, 0

    def _take(self, count: int) -> memoryview:
        start, self.place = self.place, self.place + count
        if self.place > len(self._message):
            raise MalformedTags("it ends within its tag header")
        return self._message[start : self.place]
