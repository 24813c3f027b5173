"""Changing single keys of a settings file, as `--set table.key=value` does."""

import copy
import tomllib
from collections.abc import Iterable, Mapping
from typing import Any

from rtbf.config.tables import CommandLineText
from rtbf.errors import InputError


def parse_assignments(assignments: Iterable[str]) -> dict[str, Any]:
    """Read `key=value` texts. A value is TOML where it can be, and otherwise text."""
    values = {}
    for assignment in assignments:
        key, equals, text = (part.strip() for part in assignment.partition("="))
        if not (key and equals):
            raise InputError(f"{assignment!r} sets nothing. Write it like frames.samples=4096.")
        try:
            values[key] = _as_typed(tomllib.loads(f"value = {text}")["value"])
        except (ValueError, RecursionError):
            values[key] = CommandLineText(text)
    return values


def _as_typed(value: Any) -> Any:
    if isinstance(value, list):
        return [_as_typed(item) for item in value]
    return CommandLineText(value) if isinstance(value, str) else value


def with_overrides(tables: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """Return a copy of `tables` with each dotted key set, or removed where its value is None.

    An entry of a list of tables goes by its name, or its place from 0: `beams.wanted.az_deg`.
    """
    changed = copy.deepcopy(dict(tables))
    for dotted, value in overrides.items():
        table, rest = changed, dotted
        while "." in rest:
            step, _, rest = rest.partition(".")
            table = table.setdefault(step, {})
            if isinstance(table, list):
                table, rest = _entry(table, rest, step)
            if not isinstance(table, dict):
                raise InputError(f"{dotted} cannot be set, because {step} is not a table.")
        table.pop(rest, None)
        stem, _, unit = rest.rpartition("_")
        if unit in ("m", "wl"):  # one length, two spellings
            table.pop(f"{stem}_{'wl' if unit == 'm' else 'm'}", None)
        if value is not None:
            table[rest] = value
    return changed


def _entry(entries: list[Any], rest: str, list_name: str) -> tuple[Any, str]:
    label, _, key = rest.rpartition(".")
    names = [entry.get("name") if isinstance(entry, dict) else None for entry in entries]
    for labels in (names, [str(place) for place in range(len(entries))]):
        if label in labels:
            return entries[labels.index(label)], key
    known = ", ".join(str(name or place) for place, name in enumerate(names)) or "none"
    raise InputError(
        f"{list_name}.{rest} names no entry of {list_name}. "
        f"Write {list_name}.NAME.{key}; the entries are: {known}."
    )
