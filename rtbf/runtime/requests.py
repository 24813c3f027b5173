"""What a remote client may ask for, and the pipeline file that its request makes."""

from collections.abc import Mapping
from typing import Any

from rtbf.engine.plan import PipelineFile
from rtbf.errors import InputError

_LISTS = ("beams", "bands")
_CLOSED_TABLES = ("output", "control")
# Only text can name a file or a host. So text is refused except under these keys, and under those
# in hertz, which keeps a key that is added later closed until it is listed here.
_TEXT_KEYS = (
    *("name", "band", "beam", "follow", "taper", "adapt", "monopulse", "method", "sources"),
    *("layout", "waveform", "weighting", "doppler_weighting", "detector"),
)
_DEEPEST = 8


def requested_file(file: PipelineFile, request: Mapping[str, Any]) -> PipelineFile:
    """Return `file` as a `set`, `add` or `remove` request wants it, or raise InputError."""
    match request:
        case {"command": "set", "values": dict(values)} if values:
            _check_values(values)
            for dotted in values:
                if dotted.partition(".")[0] in _CLOSED_TABLES:
                    raise InputError(f"{dotted} cannot be set remotely. Edit the pipeline file.")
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
    elif not (value is None or isinstance(value, int | float)):
        takes_text = key.rpartition(".")[2] in _TEXT_KEYS or key.endswith("_hz")
        if not (takes_text and isinstance(value, str)):
            raise InputError(
                f"{key} cannot be set to text remotely. If it is a number, correct it. "
                "If it names a file or a device, edit the pipeline file and reload it."
            )
