"""The one codec for ZeroMQ messages: a topic, a msgpack map, then any samples."""

from collections.abc import Mapping, Sequence
from typing import Any

import msgpack
import numpy as np

from rtbf.limits import MAX_BLOCK_BYTES, MAX_ELEMENTS
from rtbf.stream.block import Block
from rtbf.stream.datatypes import DATATYPES, datatype_of, snapshot_bytes, view_samples
from rtbf.stream.route import Pose

WIRE_VERSION = 1
IQ_TOPIC = b"iq"
FRAME_TOPIC = b"frame"
EVENT_TOPIC = b"event"
STATUS_TOPIC = b"status"

_MAX_MAP_BYTES = 1 << 20
_MAX_FLAGS = 16


class MalformedMessage(ValueError):
    """A message breaks the wire format. The text says how."""


def beam_topic(name: str) -> bytes:
    """Return a beam's topic. The NUL keeps one name from being a prefix of another."""
    return f"beam/{name}\0".encode()


def encode_map(topic: bytes, values: Mapping[str, Any]) -> list[bytes]:
    """Return the parts of a message with no samples."""
    return [topic, msgpack.packb(values)]


def decode_map(parts: Sequence[Any]) -> dict[str, Any]:
    """Return a message's map, once its version is known to be ours."""
    if len(parts) < 2:
        raise MalformedMessage("it has one part; send the topic and the map as separate parts")
    if len(parts[1]) > _MAX_MAP_BYTES:
        raise MalformedMessage("its map is over 1 MiB; samples go in the third part")
    try:
        values = msgpack.unpackb(parts[1])
    except (ValueError, TypeError, msgpack.UnpackException) as error:
        raise MalformedMessage("its second part is not msgpack") from error
    if not isinstance(values, dict):
        raise MalformedMessage("its second part is not a map")
    _number(values, "v", WIRE_VERSION, WIRE_VERSION, whole=True)
    return values


def encode_block(block: Block, seq: int, topic: bytes = IQ_TOPIC) -> list[Any]:
    """Return the parts of a block's message. The last shares the block's memory if it can."""
    header, payload = _laid_out(block, seq)
    return [*encode_map(topic, header), payload]


def checked_block(block: Block) -> Block:
    """Return a block as it would come off the wire, or raise MalformedMessage."""
    return _block_of(*_laid_out(block, 0))


def _laid_out(block: Block, seq: int) -> tuple[dict[str, Any], Any]:
    samples = block.samples
    planar = not samples.flags.c_contiguous and samples.swapaxes(0, 1).flags.c_contiguous
    header = {
        "v": WIRE_VERSION,
        "stream": block.stream,
        "seq": seq,
        "sample": int(block.sample),
        "channels": block.channels,
        "dtype": datatype_of(samples),
        "sample_rate_hz": float(block.sample_rate_hz),
        "center_hz": float(block.center_hz),
    }
    optional = {
        "bits": block.bits,
        "utc_ns": block.utc_ns,
        "gain_db": block.gain_db,
        "steering_deg": block.steering_deg,
        "lo_offset_hz": block.lo_offset_hz or None,
        "pose": block.pose and block.pose._asdict(),
        "flags": block.flags or None,
        "order": "planar" if planar else None,
        "end": block.end or None,
    }
    header |= {key: _plain(value) for key, value in optional.items() if value is not None}
    laid_out = np.ascontiguousarray(samples.swapaxes(0, 1) if planar else samples)
    return header, laid_out.reshape(-1).view(np.uint8)


def _plain(value: Any) -> Any:
    if isinstance(value, tuple | list):
        return [_plain(each) for each in value]
    return value.item() if isinstance(value, np.generic) else value


def decode_block(parts: Sequence[Any]) -> Block:
    """Return the block in a message, as a view of its last part. Unknown keys are ignored."""
    header = decode_map(parts)
    if len(parts) > 3:
        raise MalformedMessage(f"it has {len(parts)} parts; send topic, map and samples")
    if len(parts) == 2 and not header.get("end"):
        raise MalformedMessage("it has no samples; send them as the third part")
    return _block_of(header, parts[2] if len(parts) == 3 else b"")


def _block_of(header: Mapping[str, Any], payload: Any) -> Block:
    _number(header, "seq", 0, 2**64, whole=True)
    channels = _number(header, "channels", 1, MAX_ELEMENTS, whole=True)
    datatype = _choice(header, "dtype", tuple(DATATYPES))
    order = _choice(header, "order", ("interleaved", "planar", None))
    size = snapshot_bytes(datatype, channels)
    if len(payload) > MAX_BLOCK_BYTES:
        raise MalformedMessage(f"it is over {MAX_BLOCK_BYTES >> 20} MiB; send smaller blocks")
    if len(payload) % size:
        raise MalformedMessage(
            f"its {len(payload)} bytes are not whole snapshots of {channels} {datatype} channels"
        )
    end = bool(_choice(header, "end", (True, False, None)))
    if not isinstance(header.get("stream"), str):
        raise MalformedMessage("its stream must be a string")
    return Block(
        samples=view_samples(payload, datatype, channels, planar=order == "planar"),
        sample=_number(header, "sample", 0, 2**62, whole=True),
        sample_rate_hz=float(_number(header, "sample_rate_hz", 1e-3, 1e15)),
        center_hz=float(_number(header, "center_hz", 1e-3, 1e15)),
        bits=_number(header, "bits", 2, 32, whole=True, required=False),
        utc_ns=_number(header, "utc_ns", 0, 2**63 - 1, whole=True, required=False),
        gain_db=_number(header, "gain_db", -200, 200, required=False),
        steering_deg=_direction(header.get("steering_deg")),
        lo_offset_hz=_number(header, "lo_offset_hz", -1e15, 1e15, required=False) or 0.0,
        flags=_flags(header.get("flags") or ()),
        stream=header["stream"],
        end=end,
        pose=_pose(header.get("pose")),
    )


def _number(
    header: Mapping[str, Any],
    key: str,
    low: float,
    high: float,
    whole: bool = False,
    required: bool = True,
) -> Any:
    value: Any = header.get(key)
    if value is None and not required:
        return None
    if type(value) in ((int,) if whole else (int, float)) and low <= value <= high:
        return value
    wanted = f"{low:g}" if low == high else f"from {low:g} to {high:g}"
    kind = "an integer" if whole else "a number"
    raise MalformedMessage(f"its {key} is {repr(value)[:40]}, and must be {kind}, {wanted}")


def _choice(header: Mapping[str, Any], key: str, choices: tuple[Any, ...]) -> Any:
    value = header.get(key)
    if value not in choices:
        known = ", ".join(str(choice) for choice in choices if choice is not None)
        raise MalformedMessage(f"its {key} is {repr(value)[:40]}, and must be one of {known}")
    return value


def _direction(pair: Any) -> tuple[float, float] | None:
    if pair is None:
        return None
    if not isinstance(pair, list) or len(pair) != 2:
        raise MalformedMessage("its steering_deg must be [azimuth, elevation]")
    angles = {"azimuth": pair[0], "elevation": pair[1]}
    return _number(angles, "azimuth", -360, 360), _number(angles, "elevation", -90, 90)


def _pose(pose: Any) -> Pose | None:
    if pose is None:
        return None
    if not isinstance(pose, dict):
        raise MalformedMessage("its pose must be a map")
    limits = {"lat_deg": 90, "lon_deg": 180, "heading_deg": 360, "speed_m_s": 1e5}
    lat_deg, lon_deg, heading_deg, speed_m_s = (
        _number(pose, key, -most, most, required=False) for key, most in limits.items()
    )
    sigma_deg = _number(pose, "heading_sigma_deg", 0, 180, required=False) or 0.0
    turns = _choice(pose, "turns", (True, False, None)) is not False
    return Pose(lat_deg, lon_deg, heading_deg, speed_m_s, sigma_deg, turns)


def _flags(flags: Any) -> tuple[str, ...]:
    is_list = isinstance(flags, list | tuple) and len(flags) <= _MAX_FLAGS
    if is_list and all(isinstance(f, str) and len(f) <= 32 and f.isprintable() for f in flags):
        return tuple(flags)
    raise MalformedMessage(f"its flags must be a list of at most {_MAX_FLAGS} short words")
