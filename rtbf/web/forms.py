"""Forms, made from the keys' own types and policies, and the page's words for those keys."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo
from pydantic_core import to_jsonable_python

from rtbf.config.editing import Difference
from rtbf.config.policy import EFFECT, RESTART, keys_in
from rtbf.design.tapers import TAPERS
from rtbf.doa.finder import METHODS
from rtbf.errors import InputError
from rtbf.plan.pipeline import Plan
from rtbf.settings.pipeline import PipelineSettings

TITLES = {
    "source": "Radio",
    "scan": "Scan",
    "station": "Station",
    "array": "Array",
    "events": "Events",
    "survey": "Survey",
    "doa": "Directions",
    "tracks": "Tracks",
    "frames": "Frames",
    "subarrays": "Subarrays",
    "pilot": "Pilot",
    "beams": "Beam",
    "bands": "Band",
}
# A key that is not here is spelt out from its own name.
_LABELS = {
    "az_deg": "Azimuth",
    "el_deg": "Elevation",
    "center_hz": "Frequency",
    "centers_hz": "Frequencies",
    "bandwidth_hz": "Width",
    "lat_deg": "Latitude",
    "lon_deg": "Longitude",
    "follow": "Target",
    "follow_range_deg": "Target's sector",
    "nulls_az_deg": "Nulls",
    "nulls_el_deg": "Nulls' elevations",
    "nulls_follow": "Nulls on tracks",
    "az_range_deg": "Azimuths in view",
    "el_range_deg": "Elevations in view",
    "gps_heading": "Heading from GPS",
    "remove_dc": "Remove DC",
    "stay_s": "Stay on activity",
    "lockout_hz": "Locked out",
}
_UNITS = {
    "deg_s2": "°/s²",
    "m_s2": "m/s²",
    "hz": "Hz",
    "deg": "°",
    "db": "dB",
    "wl": "λ",
    "s": "s",
    "m": "m",
}
_KNOWN_WORDS = {"taper": TAPERS, "method": METHODS}  # of the keys that a validator checks
_LISTS = ("beams", "bands")


def form_of(plan: Plan, table: str, name: str | None = None) -> dict[str, Any]:
    """Return the fields of a table, or of a list's entry, that a client may set, with values."""
    if table not in tables_of(plan) and table not in _LISTS:
        raise InputError("This station has no such settings.")
    now, field = getattr(plan.settings, table), PipelineSettings.model_fields[table]
    if table == "source":
        now = plan.driver.Settings.model_validate(now, context={"folder": plan.file.folder})
    elif table in _LISTS:
        now = next((entry for entry in now if entry.name == name), None)
        if name is not None and now is None:
            raise InputError(f"{TITLES[table]} “{name}” is gone.")
    model = type(now) if now else _model_in(field.annotation)
    fields = []
    for key, info in model.model_fields.items():
        shape = _shape(info.annotation, info.metadata)
        shape["words"] += _KNOWN_WORDS.get(key, ())
        if key == "band":
            shape["words"] += plan.settings.beam_bands
        if shape["words"] or key == "band":
            shape["text"] = False
        if _is_open(plan, table, key, shape):
            default = None if info.is_required() else info.get_default(call_default_factory=True)
            values = {"default": default, "value": getattr(now, key, default)}
            about = {"key": key, "label": label_of(key), "unit": _unit_of(key)[1]}
            fields.append(about | shape | to_jsonable_python(values, fallback=str))
    is_optional = field.default is None and table != "subarrays"
    return {"title": TITLES[table], "fields": fields, "is_on": bool(now), "optional": is_optional}


def tables_of(plan: Plan) -> dict[str, str]:
    """Return the titles of the tables that have a form."""
    tunable = plan.driver.abilities.live_keys
    shown = {
        "source": tunable,
        "scan": "center_hz" in tunable,
        "subarrays": plan.settings.subarrays,
    }
    known = PipelineSettings.model_fields.keys() - set(_LISTS)
    return {key: title for key, title in TITLES.items() if key in known and shown.get(key, True)}


def label_of(key: str) -> str:
    """Return what the page calls a key."""
    return _LABELS.get(key) or _unit_of(key)[0].replace("_", " ").capitalize()


def described(difference: Difference) -> str:
    """Name a change in a few words."""
    (table, *rest), old, new = difference
    subject = TITLES.get(table, table.capitalize())
    if table in _LISTS and rest:
        subject += f" “{rest.pop(0)}”"
    if rest:
        return f"{subject}: {label_of(rest[0]).lower()}"
    return f"{subject} {'added' if old is None else 'removed' if new is None else 'changed'}"


def in_plain_words(error: str, origin: str, tables: Mapping[str, Any]) -> str:
    """Reword a refusal of `tables` for someone who sees forms, and no file."""

    def place(match: re.Match[str]) -> str:
        table, entries = match[1], tables.get(match[1])
        title = TITLES.get(table, table.capitalize())
        if match[2] and isinstance(entries, list) and int(match[2]) <= len(entries):
            return f"{title} “{entries[int(match[2]) - 1].get('name')}”"
        return table if match[0].startswith("[[") else title

    def key(match: re.Match[str]) -> str:
        label = label_of(match[1]).lower()
        value = {"true": "on", "false": "off", '"gsc"': "canceller"}.get(match[2], match[2])
        return f"{label} {value.strip(chr(34) + chr(39))}" if value else label

    lines = []
    for line in error.splitlines():
        line = re.sub(r"\[\[?([a-z]+)(?: #(\d+))?\]\]?", place, line.removeprefix(f"{origin}: "))
        line = re.sub(r"\b([Bb]eam|[Bb]and) '(.*?)'(?=[ .,:]|$)", r"\1 “\2”", line)
        parts = re.split("(“.*?”)", line)  # the user's own names stay as they are
        for at in range(0, len(parts), 2):
            part = re.sub(r" #\d+ =", " =", parts[at]).replace("Restart rtbf", "It needs a restart")
            part = re.sub(
                r"\b([a-z][a-z\d_]*) = (\"[^\"]*\"|'[^']*'|[\w.+-]*\w|\[.*?\])", key, part
            )
            parts[at] = re.sub(r"(?<![\w/.-])([a-z]+(?:_[a-z\d]+)+)\b(?!\.\w|/)()", key, part)
        line = "".join(parts)
        lines.append(line[:1].upper() + line[1:])
    return "\n".join(lines)


def _unit_of(key: str) -> tuple[str, str]:
    """Split a key into its stem and its unit."""
    ending = next((ending for ending in _UNITS if key.endswith(f"_{ending}")), None)
    return (key.removesuffix(f"_{ending}"), _UNITS[ending]) if ending else (key, "")


def _model_in(annotation: Any) -> Any:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_model_in, get_args(annotation))), None)


def _is_open(plan: Plan, table: str, key: str, shape: dict[str, Any]) -> bool:
    """Say whether a client may give a key a value of this shape, and a form can hold one."""
    if table == "source" and key not in plan.driver.abilities.live_keys:
        return False
    if table == "array" and key.removesuffix("_m").removesuffix("_wl") in ("layout", "elements"):
        return False
    probe = {**(plan.file.tables["source"] if table == "source" else {})}
    probe[key] = "text" if shape["text"] else 1
    found = keys_in(PipelineSettings, {table: [probe] if table in _LISTS else probe})
    _, policy, is_open = next(each for place, each in found.items() if place[-1] == key)
    is_typable = shape["text"] or shape["words"] or shape["number"]
    return is_open and not policy & (EFFECT | RESTART) and bool(is_typable) and not shape["deep"]


def _shape(annotation: Any, marks: list[Any]) -> dict[str, Any]:
    """Say what can be typed for a key.

    `counts` has 1 where one value will do, 2 for a pair, and 0 for a list. A list may hold `pairs`.
    """
    shape: dict[str, Any] = {"words": [], "counts": [], "number": None}
    shape |= dict.fromkeys(("text", "pairs", "deep"), False)
    for kind, limits, nesting in _leaves(annotation, marks, ()):
        if kind is NoneType:
            continue
        shape["counts"] = sorted({*shape["counts"], nesting[0] if nesting else 1})
        shape["pairs"] |= nesting == (0, 2)
        shape["deep"] |= nesting not in ((), (0,), (2,), (0, 2)) or kind in (Path, dict)
        if kind in (int, float):
            bounds = {"low": ("ge", "gt"), "high": ("le", "lt")}
            shape["number"] = {"whole": kind is int} | {
                end: getattr(limit, name)
                for end, names in bounds.items()
                for name in names
                for limit in limits
                if hasattr(limit, name)
            }
        elif kind is bool:
            shape["words"] += [False, True]
        elif kind is str:
            shape["text"] = True
        elif isinstance(kind, str | int):
            shape["words"].append(kind)
    return shape


def _leaves(
    annotation: Any, marks: list[Any], nesting: tuple[int, ...]
) -> Iterator[tuple[Any, list[Any], tuple[int, ...]]]:
    """Yield each plain type or word in an annotation, with its limits and its lists' lengths."""
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        own = (m.metadata if isinstance(m, FieldInfo) else [m] for m in arguments[1:])
        yield from _leaves(arguments[0], [*marks, *(m for each in own for m in each)], nesting)
    elif origin in (Union, UnionType):
        for argument in arguments:
            yield from _leaves(argument, marks, nesting)
    elif origin in (list, tuple):
        count = 0 if origin is list or ... in arguments else len(arguments)
        yield from _leaves(arguments[0], [], (*nesting, count))
    elif origin is Literal:
        yield from ((word, marks, nesting) for word in arguments)
    else:
        yield origin or annotation, marks, nesting
