"""What may be done with a key while rtbf runs. A key says so itself, in its annotation.

A key with no policy takes its table's. Where that has none either, a client may set it to anything
but free text, since only text can name a file or a host.
"""

import enum
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal, NamedTuple, get_args, get_origin

from pydantic import BaseModel


class Policy(enum.Flag):
    """Marks for `Annotated`. They may be joined with `|`."""

    LIVE = enum.auto()  # a client may set it, even to text
    RESTART = enum.auto()  # it is fixed for a run
    RESOURCE = enum.auto()  # it names a file, which is read at a start or a reload
    EFFECT = enum.auto()  # it makes the run write or listen


LIVE, RESTART, RESOURCE, EFFECT = Policy
_UNMARKED = Policy(0)


@dataclass(frozen=True)
class KeysOf:
    """Marks a table whose model depends on its content. `model` gives it, or None.

    `policy` is for those of its keys that have none.
    """

    model: Callable[[Mapping[str, Any]], type[BaseModel] | None]
    policy: Policy = _UNMARKED


class Excludes(frozenset[str]):
    """Marks a key with those of its table that cannot go with it."""


class _Unknown(BaseModel):
    pass


class Key(NamedTuple):
    """One key as it is typed. `is_open` says that a client may give it this value."""

    value: Any
    policy: Policy
    is_open: bool


def keys_in(model: type[BaseModel], tables: Mapping[str, Any]) -> dict[tuple[str, ...], Key]:
    """Return the keys of unchecked `tables` by their places, such as ("beams", "left", "az_deg").

    An empty table counts as a key.
    """
    return dict(_keys(model, tables, (), _UNMARKED))


def without(policy: Policy, model: type[BaseModel], table: Mapping[str, Any]) -> dict[str, Any]:
    """Return unchecked tables less every key, and every table, that is marked with `policy`."""
    kept = {}
    for name, value in table.items():
        _, own, inner = _described(model, name, value)
        if inner and isinstance(value, list):
            value = [without(policy, inner, e) if isinstance(e, dict) else e for e in value]
        elif inner and isinstance(value, dict):
            value = without(policy, inner, value)
        if not own & policy:
            kept[name] = value
    return kept


def _keys(
    model: type[BaseModel], table: Mapping[str, Any], place: tuple[str, ...], inherited: Policy
) -> Iterator[tuple[tuple[str, ...], Key]]:
    for name, value in table.items():
        takes_text, own, inner = _described(model, name, value)
        policy, here = own or inherited, (*place, name)
        if inner and value and isinstance(value, dict):
            yield from _keys(inner, value, here, policy)
        elif inner and isinstance(value, list) and all(isinstance(e, dict) for e in value):
            labels = [str(entry.get("name", number)) for number, entry in enumerate(value)]
            for number, (label, entry) in enumerate(zip(labels, value, strict=True)):
                label = label if labels.count(label) == 1 else f"{label} #{number + 1}"
                yield from _keys(inner, entry, (*here, label), policy)
        else:
            is_harmless = not (takes_text and _holds_text(value))
            is_open = LIVE in policy or (is_harmless and EFFECT not in policy)
            yield here, Key(value, policy, is_open)


def _described(
    model: type[BaseModel], name: str, value: Any
) -> tuple[bool, Policy, type[BaseModel] | None]:
    """Return whether a key may take free text, its own policy, and its model if it is a table.

    A key that a subclass declares anew keeps its marks.
    """
    fields = [getattr(each, "model_fields", {}).get(name) for each in model.__mro__]
    parts = [p for field in fields if field for p in (*field.metadata, *_parts(field.annotation))]
    policy, inner, takes_text = _UNMARKED, None, not parts
    for part in parts:
        if isinstance(part, KeysOf) and isinstance(value, dict):
            return True, part.policy, part.model(value) or _Unknown
        if isinstance(part, Policy):
            policy |= part
        elif isinstance(part, type) and issubclass(part, BaseModel):
            inner = inner or part
        if isinstance(part, type) and part not in (bool, int, float, type(None)):
            takes_text = True
    return takes_text, policy, inner


def _parts(annotation: Any) -> Iterator[Any]:
    """Yield all the types and marks in an annotation. A fixed choice of words is no free text."""
    origin = get_origin(annotation)
    if origin is Literal:
        yield int
    elif origin is None:
        yield annotation
    else:
        arguments = get_args(annotation)
        if origin is Annotated:
            yield from arguments[1:]
        for argument in arguments[:1] if origin is Annotated else arguments:
            yield from _parts(argument)


def _holds_text(value: Any) -> bool:
    if isinstance(value, dict | list | tuple):
        return any(map(_holds_text, value.values() if isinstance(value, dict) else value))
    return not (value is None or isinstance(value, int | float))
