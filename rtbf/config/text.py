"""Text files as editors save them: with a byte-order mark, in UTF-16 or Windows-1252, with CRLF."""

import codecs
import json
import logging
import re
import tomllib
from pathlib import Path
from typing import Any

from rtbf.errors import InputError
from rtbf.limits import MAX_TEXT_BYTES

log = logging.getLogger(__name__)

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def detect_encoding(head: bytes) -> str:
    """Name the encoding of a text that starts with `head`, which may end inside a character."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    start = head[:256]
    if start[1::2].count(0) > len(start) / 4:
        return "utf-16-le"
    if start[0::2].count(0) > len(start) / 4:
        return "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


def read_text(path: Path) -> str:
    """Return a typed file's text, with plain newlines."""
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_TEXT_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path.") from error
    if len(raw) > MAX_TEXT_BYTES:
        raise InputError(
            f"{path} is over {MAX_TEXT_BYTES >> 20} MiB, too large for settings. Check the path."
        )
    encoding = detect_encoding(raw + b"\n")
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        raise InputError(f"{path} is not text. Check the path, or save it as UTF-8.") from error
    if encoding == "cp1252":  # nothing tells one code page from another
        log.warning("%s is not UTF-8, so it is read as Windows-1252. Save it as UTF-8.", path)
    return re.sub("\r+\n?", "\n", text).lstrip("\ufeff").rstrip("\x1a")


def read_toml(path: Path) -> dict[str, Any]:
    """Return the tables of a TOML file."""
    text = read_text(path)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}.{_advice(text, error)}") from error
    except (RecursionError, ValueError) as error:
        raise InputError(f"{path} is not valid TOML: a value is too deep or too long.") from error


def read_stored(path: Path, kind: str, version: int, remake: str) -> dict[str, Any]:
    """Return the JSON object of a stored `kind` of file, such as "design", up to that version."""
    text = read_text(path)
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON: {error}. {remake}") from error
    if not isinstance(content, dict) or "v" not in content:
        raise InputError(f'{path} is not a {kind}: it has no "v". {remake}')
    if isinstance(content["v"], str):
        raise InputError(f'{path} has its numbers in quotes. Write them bare, as in "v": 1.')
    if content["v"] not in range(1, version + 1):
        raise InputError(
            f"{path} is of version {content['v']!r:.20}, and this rtbf reads {kind}s of "
            f"version {version}{' or earlier' * (version > 1)}. Upgrade it."
        )
    return content


def _advice(text: str, error: tomllib.TOMLDecodeError) -> str:
    place = re.search(r"line (\d+)", str(error))
    lines = text.rstrip("\n").split("\n")
    line = lines[min(int(place[1]), len(lines)) - 1] if place else lines[-1]
    if re.search("[“”‘’]", line):
        fix = 'Use straight quotes (").'
    elif re.search("[\u00a0\u202f\u2212]", line):
        fix = "Retype its spaces and minus signs: one of them is a look-alike character."
    elif "\\" in line:
        fix = "Put text that holds backslashes in 'single quotes'."
    elif re.search(r"=\s*-?\d+,\d+", line):
        fix = "Write decimals with a point, as in 0.5."
    else:
        fix = 'Each line is a [table] or key = value, with text in quotes, as in "915M".'
    return f"\n  {line.strip()[:200]!r}\n{fix}"
