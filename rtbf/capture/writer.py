"""Recording blocks as SigMF, such that what reached the disk opens after a kill or a full disk."""

import json
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from rtbf.capture.model import reading
from rtbf.capture.sigmf_journal import MetaJournal
from rtbf.capture.sigmf_meta import (
    ARCHIVE,
    DATA,
    EXTENSION_VERSION,
    META,
    PAGE_BYTES,
    WRITE_BYTES,
    format_utc,
    geometry_of,
)
from rtbf.errors import InputError, RunError
from rtbf.ndarrays import FloatArray
from rtbf.stream.block import Block, lasting
from rtbf.stream.datatypes import datatype_of, snapshot_bytes

_SIGMF_VERSION = "1.2.5"
_SPATIAL_VERSION = "1.1.0"


def check_free(stem: Path, overwrite: bool = False) -> None:
    """Raise InputError if a recording cannot be made under this name, or would replace one."""
    stem = _bare(stem)
    with reading(stem):
        if not stem.parent.is_dir():
            raise InputError(f"{stem}: there is no folder {stem.parent}. Make it first.")
        if not os.access(stem.parent, os.W_OK | os.X_OK):
            raise InputError(f"{stem}: {stem.parent} cannot be written to. Choose another folder.")
        taken = _files_of(stem)
    if taken and not overwrite:
        raise InputError(f"{taken[0]} already exists. Choose another name, or ask to overwrite it.")


def would_replace(stem: Path, capture: Path) -> bool:
    """Whether recording to `stem` would overwrite a SigMF capture, or a part of it."""
    names = (
        re.sub(r"(-part\d{4,})?(\.sigmf(-meta|-data)?)?$", "", str(path.resolve()), flags=re.I)
        for path in (stem, capture)
    )
    return len(set(names)) == 1 and (".sigmf" in capture.suffix.lower() or not capture.exists())


class SigmfWriter:
    """Writes blocks to `stem`.sigmf-data and -meta, bit for bit, with gaps and retunes marked.

    A change of rate, type, channels or bits goes on in `stem`-part0001, and so on. With
    `rotate_bytes`, no data file is larger than that, and the first is `stem`-part0000.
    `positions_m` is (channels, 3) in rtbf's axes. Nothing is made or replaced before the first
    snapshot comes. `paths` lists the metadata files so far, and `snapshots` counts what they hold.
    """

    def __init__(
        self,
        stem: Path,
        *,
        positions_m: FloatArray | None = None,
        heading_deg: float | None = None,
        description: str = "",
        overwrite: bool = False,
        rotate_bytes: int | None = None,
    ) -> None:
        check_free(stem, overwrite)
        self._stem = _bare(stem)
        self._positions_m, self._heading_deg = positions_m, heading_deg
        self._description, self._overwrite = description, overwrite
        self._rotate_bytes = rotate_bytes
        self._part: _Part | None = None
        self.paths: list[Path] = []
        self._closed_snapshots = 0
        self._clock: tuple[tuple[str, float], int, int] | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_error: object) -> None:
        self.close()

    @property
    def snapshots(self) -> int:
        """How many snapshots have been written."""
        return self._closed_snapshots + (self._part.snapshots if self._part else 0)

    def write(self, block: Block) -> None:
        """Append a block. If the disk refuses, close the recording and raise RunError."""
        block = self._timed(block)
        with self._disk_errors():
            while block.snapshots:
                if self._part is None or not self._part.takes(block):
                    self.close()
                    self._part = self._start_part(block)
                count = min(block.snapshots, self._part.room)
                self._part.append(replace(block, samples=block.samples[:count]))
                block = _after(block, count)

    def close(self) -> None:
        """Finish the current files."""
        part, self._part = self._part, None
        if part:
            self._closed_snapshots += part.snapshots
            if not part.snapshots:
                self.paths.pop()
            with self._disk_errors():
                part.finish()

    def _timed(self, block: Block) -> Block:
        """Give a block with no time the one that the stream's last known time implies."""
        kind = (block.stream, block.sample_rate_hz)
        if block.utc_ns is not None:
            self._clock = (kind, block.sample, block.utc_ns)
        elif self._clock and self._clock[0] == kind:
            _, sample, utc_ns = self._clock
            passed_ns = round((block.sample - sample) * 1e9 / block.sample_rate_hz)
            return replace(block, utc_ns=min(utc_ns + passed_ns, 2**63 - 1))
        return block

    def _start_part(self, block: Block) -> "_Part":
        if self._overwrite and not self.paths:
            for old in _files_of(self._stem):
                old.unlink()
        number = f"-part{len(self.paths):04d}" if self.paths or self._rotate_bytes else ""
        stem = self._stem.with_name(self._stem.name + number)
        spatial: dict[str, Any] = {}
        if self._positions_m is not None and len(self._positions_m) == block.channels:
            spatial["spatial:element_geometry"] = geometry_of(self._positions_m)
            if self._heading_deg is not None and not block.pose:
                spatial["spatial:aperture_azimuth"] = float(self._heading_deg) % 360
        header = _header(block, self._description, bool(spatial or block.pose))
        part = _Part(stem, block, header, spatial, self._rotate_bytes)
        self.paths.append(part.meta_path)
        return part

    @contextmanager
    def _disk_errors(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            with suppress(RunError):
                self.close()
            raise RunError(
                f"Recording to {self._stem} stopped: {error.strerror or error}. "
                f"The {self.snapshots:,} snapshots before that are kept."
            ) from error


class _Part:
    """One pair of files. A capture's metadata always reaches the disk before its samples."""

    def __init__(
        self,
        stem: Path,
        first: Block,
        header: dict[str, Any],
        spatial: dict[str, Any],
        limit_bytes: int | None,
    ) -> None:
        self.meta_path, self._data_path = Path(f"{stem}{META}"), Path(f"{stem}{DATA}")
        self._form = _form(first)
        self._width = snapshot_bytes(datatype_of(first.samples), first.channels)
        self._limit = max(1, (limit_bytes or 2**63) // self._width)
        self._bytes = self._capture_start = 0
        self._next = _continuation(first)
        # A large geometry stands only in the first capture, so that the others fit in a page.
        self._spatial = spatial if len(json.dumps(spatial)) < PAGE_BYTES // 2 else {}
        if os.path.lexists(self.meta_path):
            raise FileExistsError(f"{self.meta_path} has appeared since the start")
        self._journal = MetaJournal(self.meta_path, header, _capture(first, 0) | spatial)
        try:
            self._file = self._data_path.open("xb", buffering=0)
        except OSError:
            self.meta_path.unlink()
            raise

    @property
    def snapshots(self) -> int:
        return self._bytes // self._width

    @property
    def room(self) -> int:
        return self._limit - self.snapshots

    def takes(self, block: Block) -> bool:
        return self.room > 0 and _form(block) == self._form and not self._journal.is_full

    def append(self, block: Block) -> None:
        if _continuation(block) != self._next:
            restart = {"rtbf:restart": True} if block.stream != self._next[0] else {}
            self._capture_start = self.snapshots
            self._journal.add(_capture(block, self.snapshots) | restart | self._spatial)
        self._write(np.ascontiguousarray(block.samples).reshape(-1).view(np.uint8).data)
        self._next = _continuation(block, block.snapshots)

    def _write(self, data: memoryview) -> None:
        # A kill can stop a write at any page boundary. Where that may lie inside a snapshot, the
        # file first grows by whole snapshots in one step, and is filled afterwards.
        grows_first = PAGE_BYTES % self._width != 0
        step = WRITE_BYTES // self._width * self._width if grows_first else len(data)
        for start in range(0, len(data), step):
            piece = data[start : start + step]
            if grows_first:
                self._file.truncate(self._bytes + len(piece))
            while piece:
                written = self._file.write(piece)
                self._bytes, piece = self._bytes + written, piece[written:]

    def finish(self) -> None:
        with self._file:
            self._file.truncate(self.snapshots * self._width)
        if not self.snapshots:
            self._data_path.unlink()
            self.meta_path.unlink()
            return
        if self._capture_start == self.snapshots:
            self._journal.drop_last()
        self._journal.finish()


def _bare(stem: Path) -> Path:
    if stem.name in ("", ".."):
        raise InputError(f"{stem} is a folder. Give the recording a name inside it.")
    return stem.with_suffix("") if stem.suffix.lower() in (META, DATA, ARCHIVE) else stem


def _files_of(stem: Path) -> list[Path]:
    ours = re.compile(rf"{re.escape(stem.name)}(-part\d{{4,}})?\.sigmf-(meta|data)")
    return sorted(path for path in stem.parent.iterdir() if ours.fullmatch(path.name))


def _form(block: Block) -> tuple[object, ...]:
    """What cannot change within a file."""
    return block.samples.dtype, block.channels, block.sample_rate_hz, block.bits


def _continuation(block: Block, snapshots: int = 0) -> tuple[object, ...]:
    """What a block has that carries on the same capture, `snapshots` after this one's start."""
    return block.stream, block.sample + snapshots, block.center_hz, _own_fields(block)


def _own_fields(block: Block) -> dict[str, Any]:
    """What else a replay needs."""
    fields: dict[str, Any] = {
        "rtbf:flags": list(block.flags) or None,
        "rtbf:gain_db": block.gain_db,
        "rtbf:steering_deg": block.steering_deg and list(block.steering_deg),
        "rtbf:lo_offset_hz": block.lo_offset_hz or None,
    }
    if pose := block.pose:
        heading_deg, is_placed = pose.heading_deg, None not in (pose.lat_deg, pose.lon_deg)
        point = {"type": "Point", "coordinates": [pose.lon_deg, pose.lat_deg]}
        fields |= {
            "core:geolocation": point if is_placed else None,
            "spatial:aperture_azimuth": heading_deg and heading_deg % 360,
            "rtbf:heading_sigma_deg": pose.heading_sigma_deg if pose.turns else None,
            "rtbf:speed_m_s": pose.speed_m_s,
        }
    return {key: value for key, value in fields.items() if value is not None}


def _after(block: Block, count: int) -> Block:
    utc_ns = block.utc_ns
    if utc_ns is not None:
        utc_ns += round(count * 1e9 / block.sample_rate_hz)
    return replace(
        block,
        samples=block.samples[count:],
        sample=block.sample + count,
        utc_ns=utc_ns,
        flags=lasting(block.flags),
    )


def _header(block: Block, description: str, is_spatial: bool) -> dict[str, Any]:
    extensions = [{"name": "rtbf", "version": EXTENSION_VERSION, "optional": True}]
    header: dict[str, Any] = {
        "core:version": _SIGMF_VERSION,
        "core:datatype": datatype_of(block.samples),
        "core:num_channels": block.channels,
        "core:sample_rate": float(block.sample_rate_hz),
        "core:recorder": "rtbf",
        "core:extensions": extensions,
    }
    if description:
        header["core:description"] = description
    if block.bits:
        header["rtbf:bits"] = int(block.bits)
    if is_spatial:
        extensions.append({"name": "spatial", "version": _SPATIAL_VERSION, "optional": True})
        header |= {"spatial:num_elements": block.channels, "spatial:channel_index": 0}
    return header


def _capture(block: Block, start: int) -> dict[str, Any]:
    capture: dict[str, Any] = {
        "core:sample_start": start,
        "core:global_index": int(block.sample),
        "core:frequency": float(block.center_hz),
    }
    if block.utc_ns is not None:
        capture["core:datetime"] = format_utc(int(block.utc_ns))
    return capture | _own_fields(block)


def write_whole(stem: Path, block: Block, description: str, notes: list[dict[str, Any]]) -> None:
    """Write a short recording at once. Its metadata comes last, and so vouches for its samples."""
    meta = {
        "global": _header(block, description, is_spatial=False),
        "captures": [_capture(block, 0)],
        "annotations": notes,
    }
    Path(f"{stem}{DATA}").write_bytes(np.ascontiguousarray(block.samples).data)
    Path(f"{stem}{META}").write_text(json.dumps(meta, indent=1) + "\n")
