"""Each transmission's own beam as SigMF, in a folder of bounded size."""

import contextlib
import logging
import os
import re
from collections import OrderedDict
from pathlib import Path

from rtbf.capture.sigmf_meta import DATA, META
from rtbf.capture.writer import write_whole
from rtbf.errors import InputError
from rtbf.outputs.sink import Sink
from rtbf.stream.event import Ended

log = logging.getLogger(__name__)

_OURS = re.compile(rf"(clip-[\dTZ_s]+-\d+Hz-\d+)({re.escape(DATA)}|{re.escape(META)})")
_DISK_BLOCK = 4096
_MOST_CLIPS = 20_000


class ClipWriter(Sink):
    """Deletes the oldest clips to stay within `most_bytes`. It touches no other file."""

    name = "clip writer"

    def __init__(self, folder: Path, most_bytes: int) -> None:
        self._folder, self._most_bytes = folder, most_bytes
        self._sizes: OrderedDict[str, int] = OrderedDict()
        self._is_failing = False
        try:
            folder.mkdir(parents=True, exist_ok=True)
            if not os.access(folder, os.W_OK | os.X_OK):
                raise PermissionError(0, "Permission denied")
            ours = [
                (ours[1], e.stat()) for e in os.scandir(folder) if (ours := _OURS.fullmatch(e.name))
            ]
        except OSError as error:
            raise InputError(
                f"[events] clips = '{folder}': {error.strerror}. Name a folder that can be written."
            ) from error
        for stem, state in sorted(ours, key=lambda each: each[1].st_mtime_ns):
            self._sizes[stem] = self._sizes.get(stem, 0) + _on_disk(state.st_size)
        self._bytes = sum(self._sizes.values())

    def write_event(self, ended: Ended) -> None:
        event, block = ended
        if block is None or event["clip"] is None:
            return
        stem, size = Path(event["clip"]).stem, _on_disk(block.samples.nbytes) + _DISK_BLOCK
        self._delete(stem)
        while self._sizes and (
            self._bytes + size > self._most_bytes or len(self._sizes) >= _MOST_CLIPS
        ):
            self._delete(next(iter(self._sizes)))
        start = max(round(event["t"] * block.sample_rate_hz) - block.sample, 0)
        count = min(round(event["duration_s"] * block.sample_rate_hz), block.snapshots - start)
        note = {
            "core:sample_start": start,
            "core:sample_count": max(count, 0),
            "core:freq_lower_edge": event["center_hz"] - event["bandwidth_hz"] / 2,
            "core:freq_upper_edge": event["center_hz"] + event["bandwidth_hz"] / 2,
            "core:label": f"emitter {event['emitter']}",
        }
        self._sizes[stem], self._bytes = size, self._bytes + size
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            write_whole(self._folder / stem, block, "One transmission's beam", [note])
            self._is_failing = False
        except OSError as error:
            self._delete(stem)
            self.dropped += 1
            if not self._is_failing:
                log.warning("%s is missing clips: %s.", self._folder, error.strerror)
            self._is_failing = True

    def _delete(self, stem: str) -> None:
        if size := self._sizes.pop(stem, 0):
            self._bytes -= size
            for suffix in (META, DATA):
                with contextlib.suppress(OSError):
                    (self._folder / f"{stem}{suffix}").unlink()


def _on_disk(size: int) -> int:
    return max(-(-size // _DISK_BLOCK), 1) * _DISK_BLOCK
