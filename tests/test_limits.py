"""Input at each stated limit works, and input beyond it is refused quickly, in 2 GiB."""

import multiprocessing
import re
import resource
import time
import weakref
from concurrent.futures import ProcessPoolExecutor

import msgpack
import numpy as np
import pytest

import rtbf
from rtbf.engine.engine import Engine
from rtbf.errors import InputError
from rtbf.plan import room
from rtbf.plan.pipeline import PipelineFile, plan_pipeline
from rtbf.stream.wire import MalformedMessage, decode_block
from tests.running import LINE, PATIENCE_S
from tests.runtime import at_the_limits

ADDRESS_SPACE_BYTES = 2 << 30
ELEMENTS, BANDS, BEAMS, BLOCK_BYTES = 2048, 256, 64, 128 << 20
BLOCK_SNAPSHOTS = BLOCK_BYTES // (8 * 4)
TONE = {"az_deg": 20, "signal": "tone", "offset_hz": 70e3}


@pytest.fixture(scope="module")
def capped():
    """Calls a function of this module in a process whose address space is limited."""
    cap = (resource.RLIMIT_AS, (ADDRESS_SPACE_BYTES, ADDRESS_SPACE_BYTES))
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("OPENBLAS_NUM_THREADS", "1")  # as the command does
        context = multiprocessing.get_context("spawn")
        with ProcessPoolExecutor(1, context, resource.setrlimit, cap) as pool:
            pool.submit(frames_of, scene(), 0.001).result(PATIENCE_S)
            yield lambda *call: pool.submit(*call).result(PATIENCE_S)


def scene(elements=4, frame=4096, block=None, **tables):
    source = {"driver": "sim", "paced": False, "emitters": [TONE], "block_samples": block}
    array = {**LINE, "elements": elements}
    return {"source": source, "array": array, "frames": {"samples": frame}} | tables


def bands(count):
    return [
        {"name": f"{n}", "offset_hz": (n - 128) * 3500, "bandwidth_hz": 3e3} for n in range(count)
    ]


def beams(count):
    return [{"name": f"{n}", "az_deg": n} for n in range(count)]


def replay(path, **keys):
    source = {"driver": "replay", "path": str(path), "sample_rate_hz": 1e6, "center_hz": 1e9}
    return scene(source=source | keys)


def frames_of(tables, duration_s=None):
    return list(rtbf.Pipeline(tables).frames(duration_s))


def snapshots_received(channels, size):
    header = {"v": 1, "stream": "s", "seq": 0, "sample": 0, "channels": channels}
    header |= {"dtype": "cf32_le", "sample_rate_hz": 1e6, "center_hz": 1e9}
    return decode_block([b"iq", msgpack.packb(header), bytes(size)]).snapshots


def refusal(function, *arguments):
    """The message, and the processor time that it took: other load does not add to that."""
    start_s = time.process_time()
    with pytest.raises((InputError, MalformedMessage)) as raised:
        function(*arguments)
    return str(raised.value), time.process_time() - start_s


def bearings(frames):
    return [found["az_deg"] for frame in frames for found in frame["detections"]]


def test_the_cap_is_in_force(capped):
    with pytest.raises(MemoryError):
        capped(bytes, ADDRESS_SPACE_BYTES)


def test_the_most_elements_give_a_bearing(capped):
    frames = capped(frames_of, scene(ELEMENTS, 64), 64e-6)
    assert bearings(frames) == pytest.approx([20], abs=0.01)


def test_the_most_bands_each_give_a_frame(capped):
    frames = capped(frames_of, scene(frame=16384, bands=bands(BANDS)), 0.016384)
    assert len({frame["band"] for frame in frames}) == BANDS
    assert bearings(frames[128 + 20 :][:1]) == pytest.approx([20], abs=0.3)


def test_the_most_beams_are_each_formed(capped):
    (frame,) = capped(frames_of, scene(beams=beams(BEAMS)), 0.004096)
    powers_db = [beam["power_db"] for beam in frame["beams"]]
    assert (len(powers_db), np.argmax(powers_db)) == (BEAMS, 20)


def test_the_largest_block_is_processed(capped):
    tables = scene(frame=BLOCK_SNAPSHOTS, block=BLOCK_SNAPSHOTS)
    frames = capped(frames_of, tables, BLOCK_SNAPSHOTS / 1e6)
    assert [frame["samples"] for frame in frames] == [BLOCK_SNAPSHOTS]
    assert bearings(frames) == pytest.approx([20], abs=0.2)


def test_the_wire_takes_the_largest_block_of_the_most_channels(capped):
    assert capped(snapshots_received, ELEMENTS, BLOCK_BYTES) == 8192


def test_the_estimate_is_above_the_peak_but_not_far():
    tables = at_the_limits.scene(LINE, 1 << 21, survey={})
    told_mb = int(re.search(r"memory  about (\d+) MB", at_the_limits.capped("check", tables)[1])[1])
    status, printed, peak, _ = at_the_limits.capped("run", tables, "--format", "none")
    assert status == 0, printed
    assert 0.4 < peak / 1e6 / told_mb < 1.1


def test_a_containers_or_services_limit_is_the_room(tmp_path, monkeypatch):
    for folder, name in ((tmp_path, "memory.max"), (tmp_path / "memory", "memory.limit_in_bytes")):
        folder.mkdir(exist_ok=True)
        (folder / name).write_text("123456789\n")
    monkeypatch.setattr(room, "_CGROUPS", tmp_path)
    assert room._memory_bytes.__wrapped__() == 123456789


def test_tunings_that_were_left_long_ago_hold_no_finders(monkeypatch):
    monkeypatch.setattr("rtbf.stages.fit._IDLE_BYTES", 10_000)
    array = LINE  # whose finders take about 2 kB each
    settings = {"source": {"driver": "zmq", "endpoint": "ipc://unused"}, "array": array}
    engine = Engine(plan_pipeline(PipelineFile(settings | {"frames": {"samples": 64}}, "t")).setup)
    noise, fronts = np.random.default_rng(0).normal(size=(64, 8)).view(complex), weakref.WeakSet()
    for visit in range(12):
        (result,) = engine.push(rtbf.Block(noise, 64 * visit, 1e6, 1e9 + 2e6 * visit))
        fronts.add(result.span.found.front)
    assert 2 < sum(bool(front.made) for front in fronts) < 10


HUGE = 10**9
BEYOND = {
    "elements": ("2048", frames_of, scene(ELEMENTS + 1)),
    "a billion elements": ("2048", frames_of, scene(HUGE)),
    "a grid": (
        "2,?048",
        frames_of,
        scene(array={"layout": "grid", "shape": [ELEMENTS, ELEMENTS], "spacing_wl": 0.5}),
    ),
    "a disc": (
        "2,?048",
        frames_of,
        scene(array={"layout": "disc", "radius_wl": 1e4, "spacing_wl": 0.5}),
    ),
    "positions": (
        "2,?048",
        frames_of,
        scene(array={"layout": "positions", "positions_m": [[n, 0, 0] for n in range(2049)]}),
    ),
    "bands": ("256", frames_of, scene(bands=bands(BANDS + 1))),
    "a narrow band": (
        "50 Hz or more",
        frames_of,
        scene(bands=[{"name": "b", "bandwidth_hz": 1e-3}]),
    ),
    "a narrow band on many elements": (
        "Widen the narrowest",
        frames_of,
        scene(64, bands=[{"name": "b", "bandwidth_hz": 50}]),
    ),
    "bands on many elements": (
        r"needs about \d+.\d GB .* for the direction finding",
        frames_of,
        scene(1024, bands=bands(BANDS)),
    ),
    "a survey of long frames": (
        r"Lower \[frames\] samples",
        frames_of,
        scene(frame=1 << 24, survey={}),
    ),
    "many adaptive subbands": (
        "fewer beams or subbands",
        frames_of,
        scene(16, beams=[beam | {"adapt": "gsc", "subbands": 256} for beam in beams(BEAMS)]),
    ),
    "a fine survey": ("16 or more", frames_of, scene(survey={"resolution_hz": 1e-3})),
    "beams": ("64", frames_of, scene(beams=beams(BEAMS + 1))),
    "a frame": ("1 GiB", frames_of, scene(frame=HUGE)),
    "a block": ("128 MiB", frames_of, scene(block=BLOCK_SNAPSHOTS + 1)),
    "a block on the wire": ("128 MiB", snapshots_received, 4, BLOCK_BYTES + 32),
    "channels on the wire": ("2,?048", snapshots_received, ELEMENTS + 1, 8 * (ELEMENTS + 1)),
}


@pytest.mark.parametrize("case", BEYOND)
def test_more_is_refused_within_two_seconds_with_the_limit_named(capped, case):
    limit, *call = BEYOND[case]
    message, took_s = capped(refusal, *call)
    assert re.search(limit, message), message
    assert took_s < 2


@pytest.mark.parametrize(
    ("keys", "limit"),
    [
        ({"channels": ELEMENTS + 1}, "2048"),
        ({"channels": 4, "block_samples": BLOCK_SNAPSHOTS + 1}, "128 MiB"),
    ],
)
def test_a_file_is_held_to_the_same_limits(capped, tmp_path, keys, limit):
    (tmp_path / "a.bin").write_bytes(bytes(1 << 16))
    message, took_s = capped(
        refusal, frames_of, replay(tmp_path / "a.bin", dtype="cf32_le", **keys)
    )
    assert limit in message
    assert took_s < 2
