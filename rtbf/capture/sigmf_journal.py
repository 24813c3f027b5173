"""A .sigmf-meta file that is valid at every moment while captures are added to it."""

import json
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from rtbf.capture.sigmf_meta import PAGE_BYTES
from rtbf.limits import MAX_TEXT_BYTES

_OPENING = b'{\n"global": {\n  '
_UNFINISHED = b'"rtbf:unfinished": true,'
_CLOSING = b'\n],\n"annotations": []\n}\n'


class MetaJournal:
    """Metadata with blank room at the end of its list of captures.

    A capture is added by one write into that room and inside one page, which a kill cannot split
    and a full disk does not refuse. When the room runs out, the file is replaced atomically by one
    twice the size, so the work grows in proportion to the captures.
    """

    def __init__(self, path: Path, header: dict[str, Any], first: dict[str, Any]) -> None:
        self._path = path
        fields = ",\n  ".join(f'"{key}": {json.dumps(value)}' for key, value in header.items())
        self._entries = [f'{fields}\n}},\n"captures": [\n  {json.dumps(first)}'.encode()]
        self._used = self._room_end = 0
        self._rewrite(unfinished=True)

    @property
    def is_full(self) -> bool:
        """Whether more captures could take it past the size that rtbf reads."""
        return self._used > MAX_TEXT_BYTES * 7 // 8

    def add(self, capture: dict[str, Any]) -> None:
        """Add a capture after the others."""
        entry = f",\n  {json.dumps(capture)}".encode()
        self._entries.append(entry)
        offset = self._used
        if offset % PAGE_BYTES + len(entry) > PAGE_BYTES:
            offset += -offset % PAGE_BYTES
        if len(entry) > PAGE_BYTES or offset + len(entry) > self._room_end:
            self._rewrite(unfinished=True)
        else:
            self._overwrite(offset, entry)
            self._used = offset + len(entry)

    def drop_last(self) -> None:
        """Forget the last capture, because none of its samples could be written."""
        self._entries.pop()

    def finish(self) -> None:
        """Mark the recording as whole, and take out the room unless the disk is too full to."""
        self._overwrite(len(_OPENING), b" " * len(_UNFINISHED))
        with suppress(OSError):
            self._rewrite(unfinished=False)

    def _overwrite(self, offset: int, text: bytes) -> None:
        with self._path.open("r+b", buffering=0) as file:
            os.pwrite(file.fileno(), text, offset)

    def _rewrite(self, *, unfinished: bool) -> None:
        text = _OPENING + (_UNFINISHED + b"\n  ") * unfinished + b"".join(self._entries)
        size = min(max(2 * len(text), 2 * PAGE_BYTES), MAX_TEXT_BYTES - len(_CLOSING))
        draft = self._path.with_name(f".{self._path.name}.new")
        try:
            draft.unlink(missing_ok=True)
            with draft.open("xb") as file:
                file.write((text.ljust(size) if unfinished else text) + _CLOSING)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(self._path)
        finally:
            draft.unlink(missing_ok=True)
        self._used, self._room_end = len(text), size
