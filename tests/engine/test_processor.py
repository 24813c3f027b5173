"""The engine, as a notebook uses it."""

import numpy as np
import pytest

import rtbf
from tests.running import LINE, command, frames_of
from tests.runtime.service import pipeline_file
from tests.signals import as_int16, line_scene, line_wave

TABLES = {
    "array": LINE,
    "frames": {"samples": 1000},
    "beams": [{"name": "wanted", "az_deg": 20, "adapt": "gsc"}],
}


def whole(processor, pieces):
    outs = [*map(processor.push, pieces), processor.flush()]
    names = {name for out in outs for name in out.beams}
    beams = {n: np.concatenate([o.beams[n] for o in outs if n in o.beams]).tobytes() for n in names}
    weights = {name: each.tobytes() for name, each in outs[-1].weights.items()}
    return [frame for out in outs for frame in out.frames], beams, weights


@pytest.mark.parametrize("bands", [[], [{"name": "b", "offset_hz": 1e6, "bandwidth_hz": 2e5}]])
def test_any_split_of_a_real_capture_gives_the_same_bits_and_the_frames_of_a_replay(
    captures, tmp_path, bands
):
    with np.load(captures / "pluto-2ch/pluto_50ms_alive_test.npz") as file:
        samples = np.column_stack([file["rx0"], file["rx1"]])
        tuning = float(file["sample_rate"]), float(file["center_freq"])
    beams = [
        {"name": "a", "follow": "strongest", "adapt": "gsc"},
        {"name": "b", "az_deg": 0, "subbands": 4},
    ]
    tables = {
        "array": LINE | {"elements": 2},
        "frames": {"samples": 8192},
        "beams": beams,
        "bands": bands,
    }
    expected = whole(rtbf.Processor(tables, *tuning), [samples])
    assert expected[0][-1]["tracks"]
    assert expected[1].keys() == expected[2].keys() == {"a", "b"}
    rng = np.random.default_rng(0)
    for count in (1, 7, 300):
        cuts = np.sort([0, 1, 8192, *rng.integers(len(samples), size=count)])
        assert whole(rtbf.Processor(tables, *tuning), np.split(samples, cuts)) == expected
    np.save(tmp_path / "x.npy", samples)
    pipeline = pipeline_file(tmp_path / "p.toml", tables)
    flags = "--rate", str(tuning[0]), "--center", str(tuning[1]), "--format", "jsonl"
    replay = command("replay", tmp_path / "x.npy", "--pipeline", pipeline, *flags)
    assert frames_of(replay.stdout) == expected[0]


@pytest.mark.parametrize("bits", [None, 12])
def test_the_weights_give_the_beam_from_the_samples_as_they_were_pushed(bits):
    x = line_scene([(20, 5), (-30, 20)], 1000)
    pushed = as_int16(x, bits) if bits else x
    out = rtbf.Processor(TABLES, 1e6, 1e9, bits).push(pushed)
    values, weights = pushed @ [1, 1j] if bits else x, out.weights["wanted"]
    assert out.beams["wanted"].dtype == np.complex64
    assert out.beams["wanted"] == pytest.approx(
        (values - values.mean(0)) @ weights.conj(), abs=1e-6
    )
    gains = [abs(np.vdot(weights, line_wave(az))) * (2048 if bits else 1) for az in (20, -30)]
    assert gains == pytest.approx([1, 0], abs=0.03)


def test_the_caller_owns_what_goes_in_and_what_comes_out():
    x = line_scene([(20, 5)], 3500)
    expected, processor, outs = (
        whole(rtbf.Processor(TABLES, 1e6, 1e9), [x]),
        rtbf.Processor(TABLES, 1e6, 1e9),
        [],
    )
    buffer = np.empty_like(x[:700])
    for piece in np.split(x, 5):
        buffer[:] = piece
        outs.append(processor.push(buffer))
        for weights in outs[-1].weights.values():
            weights[:] = 0
    outs.append(processor.flush())
    assert "wanted" not in outs[0].beams
    assert [frame for out in outs for frame in out.frames] == expected[0]
    beam = np.concatenate([out.beams["wanted"] for out in outs if out.beams])
    assert beam.tobytes() == expected[1]["wanted"]


def test_a_change_holds_from_the_next_frame_and_a_bad_one_changes_nothing():
    processor, x = rtbf.Processor(TABLES, 1e6, 1e9), line_scene([(20, 5)], 1000)
    processor.set({"beams.wanted.az_deg": 12})
    with pytest.raises(rtbf.InputError, match="Did you mean method"):
        processor.set({"beams.wanted.az_deg": 40, "doa.metod": "music"})
    assert processor.push(x).frames[0]["beams"][0]["az_deg"] == 12
    assert TABLES["beams"][0]["az_deg"] == 20
    processor.set({"beams": None})
    out = processor.push(x)
    assert (len(out.frames), out.beams, out.weights, out.events) == (1, {}, {}, [])


def test_it_writes_nothing_whatever_the_tables_say(tmp_path):
    beams = [{"name": "b", "az_deg": 0, "record": str(tmp_path / "b")}]
    tables = TABLES | {"beams": beams, "output": {"log": str(tmp_path / "log.jsonl")}}
    assert rtbf.Processor(tables, 1e6, 1e9).push(line_scene([], 1000)).beams
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        (("demo", 1e6, 1e9), "as a dict"),
        ((TABLES | {"source": {"driver": "sim"}}, 1e6, 1e9), r"Remove \[source\]"),
        ((TABLES, -1, 1e9), "sample_rate_hz"),
        ((TABLES, 1e6, None), "center_hz"),
        ((TABLES | {"bands": [{"name": "b", "bandwidth_hz": 2e6}]}, 1e6, 1e9), "lies outside"),
    ],
)
def test_a_mistake_is_named_when_it_is_made(arguments, reason):
    with pytest.raises(rtbf.InputError, match=reason):
        rtbf.Processor(*arguments)


@pytest.mark.parametrize(
    "samples", [np.ones((4, 99), complex), np.ones((99, 4)), np.ones(9, complex), "x"]
)
def test_samples_of_the_wrong_shape_or_type_are_refused(samples):
    with pytest.raises(rtbf.InputError, match=r"\(snapshots, 4\)"):
        rtbf.Processor(TABLES, 1e6, 1e9).push(samples)
