from contextlib import closing, suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from rtbf.drivers import gnuradio
from rtbf.drivers.gnuradio_tags import MalformedTags, split_tags

from rtbf.errors import InputError
from rtbf.stream.wire import decode_block, encode_block
from tests.drivers.receiving import driver_of, first_blocks, first_frames, take
from tests.emulators.gnuradio import TUNING, Sink, scene_messages, tag_header
from tests.running import LINE, free_endpoint

# From GNU Radio 3.10.5's PUSH sink: two vectors of two, and a tag with a value of every type.
REAL_MESSAGE = bytes.fromhex(
    "f05f0100000000000000000400000000000000000000000000000002000772785f74696d650c000000020b000000"
    "006553f100043fd000000000000002000475737270000000000000000002000772785f7261746504413e84800000"
    "00000200047573727001000000000000000200036f64640c000000030c0000000909070200016200090702000161"
    "03fffffffd06053ff0000000000000400000000000000006010d00000100000000000800000002043ff000000000"
    "0000043ff00000000000000700010a00000000010100010a01000000010100010c000000090a0200000001010000"
    "010a0300000001010000010a04000000010100000000010a05000000010100000000010a06000000010100000000"
    "00000000010a0700000001010000000000000000010a080000000101003f8000000a090000000101003ff0000000"
    "0000000a0a0000000101003f800000000000000a0b0000000101003ff00000000000000000000000000000020004"
    "75737270010000000000000002000772785f667265710441cb44e560000000020004757372700000803f00000040"
    "00004040000080400000a0400000c0400000e04000000041"
)
USRP_TAGS = [(0, "rx_time", (1_700_000_000, 0.5)), (0, "rx_rate", 1e6), (0, "rx_freq", 1e9)]


def tagged(sink, **keys):
    return driver_of(sink.source | {"tags": True} | keys)


@pytest.mark.parametrize(("socket", "key"), [("pub", ""), ("pub", "roof"), ("push", "")])
@pytest.mark.parametrize("tags", [None, USRP_TAGS])
def test_every_kind_of_sink_gives_the_bearing(socket, key, tags):
    with Sink(scene_messages(az_deg=25, tags=tags), socket, key) as sink:
        keys = {"tags": True} if tags else TUNING
        frames = first_frames(sink.source | keys | {"key": key}, 12)
    assert frames[-1]["tracks"][0]["az_deg"] == pytest.approx(25, abs=0.3)
    assert [frame["sample"] for frame in frames] == list(range(0, 12 * 2048, 2048))
    assert frames[1]["utc_ns"] == (1_700_000_000_502_048_000 if tags else None)


def test_a_message_from_real_gnu_radio_is_read():
    with Sink([REAL_MESSAGE], "push") as sink:
        source = sink.source | {"tags": True, "center_hz": 1e9}
        first, second = first_blocks(driver_of(source, LINE | {"elements": 2}), 2)
    assert first.samples.tolist() == [[1 + 2j, 3 + 4j]]
    assert second.samples.tolist() == [[5 + 6j, 7 + 8j]]
    assert (first.sample_rate_hz, first.center_hz, second.center_hz) == (2e6, 1e9, 915e6)
    assert second.utc_ns == 1_700_000_000_250_000_500


def test_a_retune_within_a_message_splits_it():
    with Sink(scene_messages(tags=[*USRP_TAGS, (300, "rx_freq", 1.1e9)])) as sink:
        blocks = first_blocks(tagged(sink), 3)
    assert [(b.sample, b.center_hz) for b in blocks] == [(0, 1e9), (300, 1.1e9), (1000, 1.1e9)]


def test_dropped_messages_and_overflows_are_counted_exactly():
    overflow = [(2048 + 500, "rx_time", (1_700_000_000, 0.5 + (2548 + 777) / 1e6))] * 4
    with Sink(scene_messages(tags=USRP_TAGS + overflow, lost=[1])) as sink:
        blocks = first_blocks(tagged(sink), 4)
    assert [block.sample for block in blocks] == [0, 1024, 2048, 2548 + 777]


def test_a_push_sink_loses_nothing_and_int16_stays_int16():
    messages = list(scene_messages(count=600, bits=16))
    with Sink(messages, "push") as sink:
        driver = driver_of(sink.source | TUNING | {"dtype": "ci16_le"})
        blocks = first_blocks(driver, 600)
    assert not driver.live
    assert blocks[0].samples.dtype == np.int16
    assert [block.samples.tobytes() for block in blocks] == messages


@pytest.mark.parametrize("tags", [None, []])
def test_a_restarted_flowgraph_is_picked_up_with_a_gap(tags, monkeypatch):
    monkeypatch.setattr(gnuradio, "BREAK_S", 0.05)
    monkeypatch.setattr(gnuradio, "PATIENCE_S", 0.05)
    endpoint = free_endpoint()
    source = {"driver": "gnuradio", "endpoint": endpoint, "tags": tags is not None, **TUNING}
    driver = driver_of(source)
    with closing(driver.blocks()) as blocks:
        with Sink(scene_messages(count=2, tags=tags), endpoint=endpoint):
            before = take(blocks, 2)[-1]
        assert next(blocks) is None
        assert "Is the flowgraph running" in driver.problem
        with Sink(scene_messages(count=2, tags=tags), endpoint=endpoint):
            (after,) = take(blocks, 1)
    assert ("gap" in after.flags, driver.problem) == (True, None)
    assert after.stream != before.stream or after.sample == 1024


@pytest.mark.parametrize(
    ("tags", "keys", "fix"),
    [
        ([], TUNING, "Set tags = true"),
        (None, {"tags": True}, "Pass Tags to Yes, or set tags = false"),
        (None, TUNING | {"channels": 7, "select": [0, 1, 2, 3]}, "Match channels and dtype"),
        ([], {"tags": True, "center_hz": 1e9}, "No rx_rate tag .* Set sample_rate_hz"),
    ],
)
def test_settings_that_do_not_match_the_stream_are_named(tags, keys, fix, monkeypatch):
    monkeypatch.setattr(gnuradio, "PATIENCE_S", 0.1)
    with Sink(scene_messages(tags=tags)) as sink, pytest.raises(InputError, match=fix):
        first_blocks(driver_of(sink.source | keys), 1)


@pytest.mark.parametrize(
    ("keys", "fix"),
    [
        ({}, "needs sample_rate_hz and center_hz"),
        (TUNING | {"socket": "push", "key": "a"}, "only a PUB sink"),
        (TUNING | {"channels": 2}, "holds 2 channels"),
    ],
)
def test_impossible_settings_are_refused(keys, fix):
    with pytest.raises(InputError, match=fix):
        driver_of({"driver": "gnuradio", "endpoint": free_endpoint()} | keys)


def test_a_bad_message_is_counted_and_leaves_a_gap():
    first, second = scene_messages(count=2)
    with Sink([first, b"nonsense", second]) as sink:
        driver = driver_of(sink.source | TUNING)
        blocks = first_blocks(driver, 2)
    assert (driver.malformed, blocks[1].flags) == (1, ("gap",))


@pytest.mark.parametrize(
    "value",
    [b"\x07" * 10**6, b"\x08\xff\xff\xff\xff" + bytes(10**6), b"\x0a\x0b" + b"\xff" * 5],
    ids=["deep", "long", "huge"],
)
def test_endless_tags_are_refused(value):
    with pytest.raises(MalformedTags):
        split_tags(memoryview(tag_header(0)[:11] + b"\xff" * 16 + value))


@given(
    st.dictionaries(
        st.integers(3, len(REAL_MESSAGE) - 1), st.integers(0, 13) | st.integers(0, 255)
    ),
    st.just(None) | st.integers(0, len(REAL_MESSAGE)),
)
def test_any_damaged_header_is_refused_or_leaves_the_rest_of_the_message(changes, length):
    message = bytes(changes.get(place, byte) for place, byte in enumerate(REAL_MESSAGE))[:length]
    with suppress(MalformedTags):
        items = split_tags(memoryview(message)).items
        assert message[19:].endswith(items)


VALUES = st.floats() | st.floats(0, 1e9) | st.integers(0, 2**64 - 1) | st.text(max_size=3)
TIMES = st.tuples(st.integers(0, 2**34), st.floats(0, 1))
ITEMS = st.integers(0, 40) | st.integers(0, 2**60)
KEYS = st.sampled_from(["rx_time", "rx_rate", "rx_freq"]) | VALUES
TAGS = st.lists(st.tuples(ITEMS, KEYS, VALUES | TIMES | st.tuples(VALUES, VALUES)), max_size=5)


@given(st.lists(st.tuples(ITEMS, TAGS), max_size=4))
def test_any_tags_leave_every_sample_in_a_valid_block(messages):
    source = {"driver": "gnuradio", "endpoint": "ipc://unused", **TUNING}
    timeline = gnuradio.Timeline(gnuradio.GnuRadioSettings(**source))
    for first_item, tags in messages:
        split = split_tags(memoryview(tag_header(first_item, tags)))
        blocks = timeline.blocks(first_item, split.tags, np.zeros((10, 2), np.complex64))
        assert sum(decode_block(encode_block(block, 0)).snapshots for block in blocks) == 10
