import contextlib
import struct

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rtbf.errors import RunError
from rtbf.outputs.publisher import Publisher
from rtbf.stream.block import Block
from rtbf.stream.datatypes import DATATYPES, view_samples, working_form
from rtbf.stream.wire import MalformedMessage, decode_block, encode_block

HEADER = {
    **{"v": 1, "stream": "s", "seq": 0, "sample": 7, "channels": 2, "dtype": "ci16_le"},
    **{"sample_rate_hz": 1000, "center_hz": 1e9},
}
PAYLOAD = struct.pack("<8h", 1, 2, 3, 4, 5, 6, 7, 8)


def test_samples_run_snapshot_by_snapshot_unless_planar():
    interleaved = decode_block([b"iq", msgpack.packb(HEADER), PAYLOAD])
    planar = decode_block([b"iq", msgpack.packb(HEADER | {"order": "planar"}), PAYLOAD])
    assert interleaved.samples.tolist() == [[[1, 2], [3, 4]], [[5, 6], [7, 8]]]
    assert planar.samples.tolist() == [[[1, 2], [5, 6]], [[3, 4], [7, 8]]]


@pytest.mark.parametrize("datatype", DATATYPES)
@pytest.mark.parametrize("planar", [False, True])
def test_every_datatype_crosses_the_wire_bit_for_bit(datatype, planar):
    samples = view_samples(bytes(range(96)), datatype, 3, planar)
    block = Block(samples, 5, 1e6, 1e9, bits=8, flags=("gap",), stream="s", steering_deg=(1, 2))
    back = decode_block(encode_block(block, seq=0))
    assert back.samples.dtype == samples.dtype
    assert back.samples.tobytes() == samples.tobytes()
    assert (back.sample, back.bits, back.flags, back.steering_deg) == (5, 8, ("gap",), (1, 2))


def test_unsigned_samples_lose_their_offset():
    assert working_form(np.array([[[0, 255]]], np.uint8)).tolist() == [[[-128, 127]]]
    assert working_form(np.array([[[0, 65535]]], ">u2")).tolist() == [[[-32768, 32767]]]
    assert working_form(np.array([[[0, 4095]]], "<u2"), bits=12).tolist() == [[[-2048, 2047]]]


_ANYTHING = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-(2**63), 2**64 - 1)
    | st.floats()
    | st.text(max_size=8),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner),
    max_leaves=4,
)
_KEYS = [*HEADER, "bits", "utc_ns", "flags", "order", "end", "gain_db", "steering_deg"]


@settings(max_examples=400)
@given(st.dictionaries(st.sampled_from(_KEYS), _ANYTHING, max_size=2), st.binary(max_size=32))
def test_any_header_gives_a_sound_block_or_is_malformed(changes, payload):
    with contextlib.suppress(MalformedMessage):
        block = decode_block([b"iq", msgpack.packb(HEADER | changes), payload])
        assert block.samples.nbytes == len(payload)
        assert 0 < block.sample_rate_hz < np.inf
        assert block.sample >= 0


@given(st.lists(st.binary(max_size=40), max_size=5))
def test_noise_is_malformed(parts):
    with pytest.raises(MalformedMessage):
        decode_block(parts)


def test_a_map_that_claims_billions_of_entries_is_malformed():
    with pytest.raises(MalformedMessage):
        decode_block([b"iq", b"\xdd\xff\xff\xff\xff", b""])


def test_binding_an_ipc_path_destroys_neither_a_socket_nor_a_file(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ipc")
    (folder / "notes").write_text("mine")
    with pytest.raises(RunError, match="a file is there"):
        Publisher(f"ipc://{folder}/notes")
    assert (folder / "notes").read_text() == "mine"
    with contextlib.closing(Publisher(f"ipc://{folder}/out")):  # noqa: SIM117
        with pytest.raises(RunError, match="in use"):
            Publisher(f"ipc://{folder}/out")
