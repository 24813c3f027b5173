"""SigMF recordings, collections and archives."""

import posixpath
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from rtbf.capture.archives import tar_entries, zip_entries
from rtbf.capture.cursors import Cursor, FileCursor
from rtbf.capture.joining import join_channels
from rtbf.capture.model import Capture, ReadOptions, check_channels, cut_off, plausible_hertz
from rtbf.capture.names import natural_key
from rtbf.capture.raw import interleaved_chunks, read_raw
from rtbf.capture.real import complex_twin, stored_bytes
from rtbf.capture.sigmf_meta import (
    COLLECTION,
    DATA,
    EXTENSION_VERSION,
    META,
    PAGE_BYTES,
    WRITE_BYTES,
    Collection,
    Global,
    Recording,
    positions_of,
    read_fields,
    segments_of,
)
from rtbf.config.tables import suggestion
from rtbf.errors import InputError
from rtbf.ndarrays import Samples
from rtbf.stream.datatypes import DATATYPES

# Gives the bytes of a file in a folder or an archive, or None where there is no such file.
_Finder = Callable[[str], Cursor | None]


def beside(stem: Path, extension: str) -> Path | None:
    """Return the file named `stem` plus `extension`, with the extension in any letter case."""
    exact = stem.parent / (stem.name + extension)
    if exact.is_file():
        return exact
    siblings = sorted(stem.parent.iterdir()) if stem.parent.is_dir() else []
    alike = (each for each in siblings if each.stem == stem.name and each.is_file())
    return next((each for each in alike if each.suffix.lower() == extension.lower()), None)


def read_recording(path: Path, options: ReadOptions) -> Capture:
    """Open a recording by the name of either of its files."""
    meta = path if path.suffix.lower() == META else beside(path.with_suffix(""), META)
    if meta is None:
        if options.dtype:
            return read_raw(path, options)
        raise InputError(
            f"{path} has no {META} file beside it. Put that back, or set dtype (--dtype) to read "
            "the samples as a raw file."
        )
    return _recording(_in_folder(meta.parent), meta.name, str(meta))[0]


def read_collection(path: Path, _options: ReadOptions) -> Capture:
    """Open the recordings of a collection as the channels of one capture."""
    return _collection(_in_folder(path.parent), path.name, str(path))


def read_archive(path: Path, options: ReadOptions) -> Capture:
    """Open the collection in an archive, its only recording, or those that `variable` names."""
    is_zip = FileCursor.whole(path).read(4) == b"PK\x03\x04"
    entries = dict(zip_entries(path)) if is_zip else tar_entries(path)
    members = {_member_key(name): data for name, data in entries.items()}
    names = [name for name in members if not posixpath.basename(name).startswith("._")]
    collections = [name for name in names if name.endswith(COLLECTION)]
    recordings = {Path(name).stem: name for name in names if name.endswith(META)}

    def find(name: str) -> Cursor | None:
        return members.get(_member_key(name))

    if collections and not options.variable:
        capture = _collection(find, collections[0], str(path))
    else:
        chosen = _choose_recordings(path, sorted(recordings, key=natural_key), options)
        parts = [_recording(find, recordings[each], f"{path} ({each!r})") for each in chosen]
        capture = parts[0][0] if len(parts) == 1 else _join(str(path), parts)
    return replace(capture, name=str(path), format="SigMF archive")


def _choose_recordings(path: Path, stems: list[str], options: ReadOptions) -> list[str]:
    if not stems:
        raise InputError(f"{path} holds no {META} file. Check the path, or copy it again.")
    chosen = list(options.variable) or stems
    if not set(chosen) <= set(stems) or (len(stems) > 1 and not options.variable):
        raise InputError(
            f"{path} holds the recordings {stems[:20]} and no collection. Set variable "
            "(--variable) to one of them, or to one for each channel."
        )
    return chosen


def _member_key(name: str) -> str:
    stem, extension = posixpath.splitext(posixpath.normpath(name))
    return stem + extension.lower()


def _in_folder(folder: Path) -> _Finder:
    def find(name: str) -> Cursor | None:
        stem, extension = posixpath.splitext(name)
        path = beside(folder / stem, extension) if "\0" not in name and name.isprintable() else None
        return FileCursor.whole(path) if path else None

    return find


def _require(find: _Finder, name: str, owner: str) -> Cursor:
    data = find(name)
    if data is None:
        raise InputError(f"{owner} needs {name!r}, which is missing. Put it beside the metadata.")
    return data


def _collection(find: _Finder, member: str, name: str) -> Capture:
    fields = read_fields(Collection, _require(find, member, name), name)
    folder, parts = posixpath.dirname(member), []
    if len(set(fields.names)) < len(fields.names):
        raise InputError(f"{name} lists a recording twice in core:streams. List each once.")
    for stream in fields.names:
        stem = stream.removesuffix(META)
        meta = posixpath.join(folder, stem + META)
        if find(meta) is None and find(nested := posixpath.join(folder, stem, stem + META)):
            meta = nested
        parts.append(_recording(find, meta, f"{name} ({stem!r})"))
    capture = _join(name, parts)
    positions_m = positions_of(fields.collection.geometry)
    if positions_m is not None and len(positions_m) == capture.channels:
        capture = replace(capture, positions_m=positions_m)
    return replace(capture, format="SigMF collection")


def _join(name: str, parts: list[tuple[Capture, Global]]) -> Capture:
    """Join recordings in the order of `spatial:channel_index`, or else as they are listed."""
    if len({header.channel_index for _, header in parts} - {None}) == len(parts):
        parts = sorted(parts, key=lambda part: part[1].channel_index or 0)
    captures = [capture for capture, _ in parts]
    joined = join_channels(name, captures)
    known = [each.positions_m for each in captures if each.positions_m is not None]
    if known and len(known[0]) != joined.channels:  # each recording places only its own elements
        return replace(joined, positions_m=np.concatenate(known))
    return joined


def _recording(find: _Finder, member: str, name: str) -> tuple[Capture, Global]:
    fields = read_fields(Recording, _require(find, member, name), name)
    header = fields.header
    datatype = _check_header(name, header)
    width = stored_bytes(datatype, header.channels)
    data_name = posixpath.splitext(member)[0] + DATA
    if header.dataset:
        dataset = posixpath.basename(header.dataset.replace("\\", "/"))
        dataset = posixpath.join(posixpath.dirname(member), dataset)
        data_name = dataset if find(dataset) or not find(data_name) else data_name
    data = _require(find, data_name, name)
    data = data.fork(_written_bytes(data, width) if header.unfinished else None)
    data = data.fork(data.left - header.trailing_bytes)

    fields.captures.sort(key=lambda capture: capture.start)
    if fields.captures and fields.captures[0].start >= header.offset:
        for capture in fields.captures:
            capture.start -= header.offset
    runs = _runs(data.left, fields, width)
    snapshots = sum(size // width for _, size in runs)

    def chunks(size: int) -> Iterator[Samples]:
        walker, done = data.fork(), 0
        for offset, run_bytes in runs:
            walker.skip(offset - done)
            done = offset
            yield from interleaved_chunks(walker.fork(run_bytes), datatype, header.channels, size)

    segments = segments_of(fields.captures, header.place, header.sample_rate_hz or 0.0)
    is_cut = runs[-1][1] % width or segments[-1].start > snapshots
    geometry = next((each.geometry for each in fields.captures if each.geometry), None)
    return Capture(
        name,
        "SigMF",
        datatype,
        header.channels,
        snapshots,
        chunks,
        plausible_hertz(header.sample_rate_hz),
        header.bits,
        tuple(each for each in segments if each.start < max(1, snapshots)),
        positions_of(geometry),
        fields.captures[0].heading_deg if fields.captures else None,
        warnings=(cut_off(name, snapshots),) if is_cut or header.unfinished else (),
    ), header


def _check_header(name: str, header: Global) -> str:
    """Refuse what cannot be played, and return the datatype."""
    check_channels(name, header.channels)
    for extension in header.extensions if isinstance(header.extensions, list) else ():
        is_ours = isinstance(extension, dict) and extension.get("name") == "rtbf"
        if is_ours and str(extension.get("version")).split(".")[0] != EXTENSION_VERSION[0]:
            raise InputError(f"{name} was recorded by a later rtbf. Upgrade to play it.")
    datatype = header.datatype.strip().lower()[:20]
    for spelling in (datatype, datatype + "_le", datatype.removesuffix("_le").removesuffix("_be")):
        if complex_twin(spelling) in DATATYPES:
            return spelling
    fix = suggestion(datatype, DATATYPES)
    raise InputError(f"{name}: core:datatype {datatype!r} is not a SigMF type. {fix}")


def _runs(data_bytes: int, fields: Recording, width: int) -> list[tuple[int, int]]:
    """Return the offset and size of each stretch of samples between the captures' headers."""
    runs, offset, start = [], 0, 0
    for capture in fields.captures:
        if capture.header_bytes:
            run_bytes = (capture.start - start) * width
            if offset + run_bytes >= data_bytes:
                break
            runs.append((offset, run_bytes))
            offset, start = offset + run_bytes + capture.header_bytes, capture.start
    return [*runs, (offset, max(0, data_bytes - offset))]


def _written_bytes(data: Cursor, width: int) -> int:
    """Leave out the room that a killed recorder had made for snapshots and not yet filled."""
    if PAGE_BYTES % width == 0 or data.left % width:
        return data.left
    start = max(0, data.left - WRITE_BYTES)
    tail = data.fork()
    tail.skip(start)
    filled = start + len(tail.read(WRITE_BYTES).rstrip(b"\0"))
    page_end = filled + -filled % PAGE_BYTES
    return min(filled + -filled % width, page_end - page_end % width)
