"""What a remote client may ask for, and which changes need a restart."""

from collections.abc import Iterator, Mapping
from typing import Any

from rtbf.config.policy import EFFECT, RESTART, Key, keys_in
from rtbf.config.tables import CommandLineText
from rtbf.errors import InputError
from rtbf.plan.pipeline import PipelineFile
from rtbf.settings.pipeline import PipelineSettings

_LISTS = ("beams", "bands")
_DEEPEST = 8


def requested_file(file: PipelineFile, request: Mapping[str, Any]) -> PipelineFile:
    """Return `file` as a `set`, `add` or `remove` request wants it, or raise InputError."""
    changed = _edited(file, request)
    for place, old, new in _differences(file, changed):
        if new and not new.is_open:
            is_text = isinstance(new.value, str) and not new.policy
            fix = (
                "If it is a number, correct it. If it names a file or a device, edit"
                if is_text
                else "Edit"
            )
            raise InputError(
                f"{'.'.join(place)} cannot be set{' to text' * is_text} remotely. "
                f"{fix} the pipeline file and reload it."
            )
        # A client may take an entry from a list, and with it whatever that writes.
        if old and not new and EFFECT in old.policy and not old.is_open and place[0] not in _LISTS:
            raise InputError(f"{'.'.join(place)} cannot be unset remotely. Edit the pipeline file.")
    return changed


def fixed_key(old: PipelineFile, new: PipelineFile) -> str | None:
    """Name a key that differs, and that is fixed for a run."""
    for place, *keys in _differences(old, new):
        if any(key and RESTART in key.policy for key in keys):
            return f"[{place[0]}] {'.'.join(place[1:])}".strip()
    return None


def _differences(
    old: PipelineFile, new: PipelineFile
) -> Iterator[tuple[tuple[str, ...], Key | None, Key | None]]:
    before, after = (keys_in(PipelineSettings, file.tables) for file in (old, new))
    for place in {**after, **before}:
        was, now = before.get(place), after.get(place)
        if _typed(was and was.value) != _typed(now and now.value) and (
            now or not was or was.value != {}
        ):
            yield place, was, now


def _typed(value: Any) -> Any:
    """The same text names another file when it was typed on the command line."""
    if isinstance(value, list):
        return list(map(_typed, value))
    return isinstance(value, CommandLineText), value


def _edited(file: PipelineFile, request: Mapping[str, Any]) -> PipelineFile:
    match request:
        case {"command": "set", "values": dict(values)} if values:
            _check_values(values)
            changed = file.changed(values)
            if "subarrays.az_deg" in values and "groups" not in changed.tables["subarrays"]:
                raise InputError("The pipeline has no [subarrays] to steer. Name a beam instead.")
            return changed
        case {"command": "add", "table": str(table), "entry": dict(entry)} if table in _LISTS:
            _check_values(entry)
            return file.changed({table: [*file.tables.get(table, ()), entry]})
        case {"command": "remove", "table": str(table), "name": str(name)} if table in _LISTS:
            entries = file.tables.get(table, ())
            kept = [entry for entry in entries if entry["name"] != name]
            if len(kept) == len(entries):
                known = ", ".join(entry["name"] for entry in entries) or "none"
                raise InputError(f"None of the {table} is named {name!r}. They are: {known}.")
            return file.changed({table: kept or None})
    raise InputError(
        'The request is not known. Its command is "status", "settings", "set" with values, "add" '
        f'with table and entry, or "remove" with table and name. A table is {" or ".join(_LISTS)}.'
    )


def _check_values(value: Any, key: str = "", depth: int = 0) -> None:
    if depth > _DEEPEST or key.count(".") > 200:
        raise InputError("The request is nested too deeply. Send plain keys and values.")
    if isinstance(value, dict):
        for inner_key, inner in value.items():
            if not isinstance(inner_key, str):
                raise InputError("A key in the request is not text. Send keys as strings.")
            _check_values(inner, inner_key, depth + 1)
    elif isinstance(value, list):
        for item in value:
            _check_values(item, key, depth + 1)
    elif not (value is None or isinstance(value, int | float | str)):
        raise InputError(f"{key} cannot be set to {type(value).__name__} remotely. Send text.")
