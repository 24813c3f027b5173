"""Carrying changes of settings over to other tables, and into a TOML file with its comments."""

import copy
import difflib
import os
import re
import tomllib
from collections import Counter
from collections.abc import Iterator, Mapping, MutableMapping
from pathlib import Path
from typing import Any, NamedTuple

import tomlkit

from rtbf.config.saving import replacing
from rtbf.config.text import detect_encoding, read_text, read_toml
from rtbf.errors import InputError

_STRING_OR_COMMENT = re.compile(
    r'"""(?:\\.|[^\\])*?"{3,5}|\'\'\'.*?\'{3,5}|"(?:\\.|[^"\\\n])*"|\'[^\'\n]*\'|(#[^\n]*)',
    re.DOTALL,
)


class Difference(NamedTuple):
    """A key or a whole table, at a place such as ("beams", "left", "az_deg"). None is absent."""

    place: tuple[str, ...]
    old: Any
    new: Any


def differences(old: Any, new: Any, place: tuple[str, ...] = ()) -> Iterator[Difference]:
    """Yield what differs. The entries of a list of tables go by their names."""
    before, after = _by_name(old, new), _by_name(new, old)
    if before is None or after is None:
        if old != new:
            yield Difference(place, old, new)
        return
    for name in {**before, **after}:
        yield from differences(before.get(name), after.get(name), (*place, name))


def carried(old: Mapping[str, Any], new: Mapping[str, Any], onto: Mapping[str, Any]) -> Any:
    """Return a copy of `onto`, changed wherever `new` differs from `old`."""
    tables = copy.deepcopy(dict(onto))
    _carry(old, new, tables)
    return tables


def edited_text(text: str, old: Mapping[str, Any], new: Mapping[str, Any]) -> str:
    """Return TOML that is changed wherever `new` differs from `old`. Every comment stays."""
    text += "\n" * (text[-1:] not in "\n")
    document, wanted = tomlkit.parse(text), carried(old, new, tomllib.loads(text))
    _carry(old, new, document)
    edited = _with_comments_of(text, tomlkit.dumps(document))
    try:
        if not any(differences(tomllib.loads(edited), _plain(wanted))):
            return edited
    except tomllib.TOMLDecodeError:
        pass
    raise InputError(
        "The file's layout cannot take these changes. Give each table a [heading] of its own."
    )


def edit_file(path: Path, old: Mapping[str, Any], new: Mapping[str, Any]) -> None:
    """Change a file as `edited_text` does, whole or not at all, keeping its encoding."""
    read_toml(path)  # for its errors: it may have been edited by hand meanwhile
    if not os.access(path, os.W_OK):
        raise InputError(f"{path} is read-only. Let rtbf write to it, and save again.")
    raw = path.read_bytes()
    text, encoding = edited_text(read_text(path), old, new), detect_encoding(raw + b"\n")
    if "\r\n" in raw.decode(encoding):
        text = text.replace("\n", "\r\n")
    with replacing(path) as file:
        file.write(text.encode("utf-8" if encoding == "cp1252" else encoding))


def _by_name(value: Any, other: Any) -> Mapping[str, Any] | None:
    if isinstance(value, Mapping):
        return value
    if not value and _is_named(other):
        return {}
    return {entry["name"]: entry for entry in value} if _is_named(value) else None


def _is_named(value: Any) -> bool:
    is_list = isinstance(value, list) and bool(value)
    return is_list and all(isinstance(entry, Mapping) and "name" in entry for entry in value)


def _carry(old: Mapping[str, Any], new: Mapping[str, Any], onto: MutableMapping[str, Any]) -> None:
    for key in {**old, **new}:
        was, now, there = old.get(key), new.get(key), onto.get(key)
        if was == now:
            continue
        if all(isinstance(each, Mapping) for each in (was, now, there)):
            _carry(was, now, there)  # type: ignore[arg-type]
        elif _is_named(there) and all(not each or _is_named(each) for each in (was, now)):
            _carry_entries(was or [], now or [], there)
            if not there:
                del onto[key]
        elif now is None:
            onto.pop(key, None)
        else:
            onto[key] = _plain(now)
            stem, _, unit = key.rpartition("_")
            if unit in ("m", "wl"):  # one length, two spellings
                onto.pop(f"{stem}_{'wl' if unit == 'm' else 'm'}", None)


def _carry_entries(old: list[Any], new: list[Any], onto: Any) -> None:
    before, after = ({entry["name"]: entry for entry in each} for each in (old, new))
    for name in {**before, **after}:
        names = [entry["name"] for entry in onto]
        if name not in after:
            if name in names:
                del onto[names.index(name)]
        elif name in names:
            at = onto[names.index(name)]
            _carry(before.get(name) or dict(at), after[name], at)
        elif before.get(name) != after[name]:
            entry = _plain(after[name])
            if isinstance(onto, tomlkit.items.Array):
                entry, values = tomlkit.inline_table(), entry
                entry.update(values)
            later = [names.index(n) for n in [*after][[*after].index(name) :] if n in names]
            onto.insert(min(later, default=len(names)), entry)


def _plain(value: Any) -> Any:
    """Return a copy that TOML can hold."""
    if isinstance(value, Mapping):
        return {key: _plain(each) for key, each in value.items() if each is not None}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    return str(value) if isinstance(value, str | Path) else value


def _comments(text: str) -> dict[int, str]:
    found = (match for match in _STRING_OR_COMMENT.finditer(text) if match[1])
    return {text.count("\n", 0, match.start()): match[1].rstrip() for match in found}


def _with_comments_of(old: str, new: str) -> str:
    """Put back each comment that went with a key or a table, where it stood.

    tomlkit counts the comments above a table as the end of the one before, so it drops them with
    that one, and adds that one's new keys below them.
    """
    comments = _comments(old)
    lost = Counter(comments.values()) - Counter(_comments(new).values())
    before, after = old.rstrip("\n").split("\n"), new.rstrip("\n").split("\n")
    lines: list[str] = []
    matcher = difflib.SequenceMatcher(None, before, after, autojunk=False)
    for kind, start, stop, first, last in matcher.get_opcodes():
        added, at, kept = after[first:last], len(lines), []
        for number in range(start, stop) if kind != "equal" else ():
            if lost[comment := comments.get(number, "")] > 0:
                lost[comment] -= 1
                kept.append(comment)
        if kept and lines and lines[-1].startswith("[") and lines[-1] == before[stop - 1]:
            at -= 1  # the heading that is left is the next entry's
        lines[at:at] = kept
        at = len(lines)
        if kind == "insert" and re.match(r"[\w\"]", added[0]) and first and "" not in added[:-1]:
            while at and lines[at - 1].lstrip()[:1] in ("", "#"):
                at -= 1
        lines[at:at] = added
    return "\n".join([*lines, *lost.elements(), ""])
