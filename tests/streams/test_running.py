"""Streams in whole runs: their mistakes, their ends, and changes while they run."""

import os
import signal
import struct

import numpy as np
import pytest
from click.testing import CliRunner
from scipy.io import wavfile

import rtbf
from rtbf.cli.main import rtbf as cli
from rtbf.settings.streams import StreamSettings
from tests.emulators.iio_radios import emulated
from tests.running import LINE, PATIENCE_S, free_endpoint, started
from tests.runtime.service import LIGHT, controlled, pipeline_file, service
from tests.signals import noise
from tests.streams.air import fm, tone
from tests.streams.test_feed import pitch_hz
from tests.streams.test_sinks import dial, heard

TONE = {"az_deg": 10, "snr_db": 20, "signal": "tone", "offset_hz": 20e3}
TABLES = {
    "source": {"driver": "sim", "sample_rate_hz": 1e5, "center_hz": 1e8, "emitters": [TONE]},
    "array": LINE,
    "frames": {"samples": 4000},
    "beams": [{"name": "b", "az_deg": 10, "adapt": "gsc"}],
}
TWO_BEAMS = {"beams": [{"name": name, "az_deg": 0} for name in ("left", "right")]}
DONGLE = "rtl_tcp://127.0.0.1:1234"


def invoke(*arguments):
    return CliRunner().invoke(cli, [*map(str, arguments)], catch_exceptions=False)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pipeline_file(tmp_path / "p.toml", TABLES | {"source": TABLES["source"] | {"paced": False}})
    return tmp_path


@pytest.mark.parametrize(
    ("stream", "tables", "words"),
    [
        ({"to": "rtl_tcp:127.0.0.1:1234"}, {}, "Write rtl_tcp://127.0.0.1:1234"),
        ({"to": "udp://127.0.0.1:7355"}, {}, "no address that rtbf can serve"),
        ({"to": "localhost:1234"}, {}, "no address that rtbf can serve"),
        ({"to": "rtl_tcp://127.0.0.1:99999"}, {}, "no address that rtbf can serve"),
        ({"to": DONGLE, "allowed_hosts": ["my-laptop"]}, {}, "should be an address"),
        ({"to": DONGLE, "demodulate": "nfm"}, {}, "carries cu8 I/Q alone"),
        ({"to": ""}, {}, "should be a path"),
        ({"to": "no/folder.wav"}, {}, "No such file or directory"),
        ({"to": "p.toml"}, {}, "already exists"),
        ({"to": 300 * "x"}, {}, "name too long"),
        ({}, {"survey": {}}, "no one signal to stream"),
        ({"to": "."}, {}, "it is a folder"),
        ({"dtype": "cs16"}, {}, "is not known"),
        ({"dtype": "ci8"}, {}, "WAV file, which cannot hold ci8"),
        ({"dtype": "ri16_le"}, {}, 'Set dtype = "ci16_le"'),
        ({"dtype": "cu8", "demodulate": "am"}, {}, 'Set dtype = "ru8"'),
        ({"sample_rate_hz": 0}, {}, "greater than or equal to 100"),
        ({"sample_rate_hz": 8000.5}, {}, "whole number"),
        ({"gain_db": "loud"}, {}, 'should be "auto"'),
        ({"demodulate": "fm"}, {}, "'nfm', 'wfm'"),
        ({"squelch": False}, {}, "add demodulate"),
        ({"retune": True}, {}, "for rtl_tcp alone"),
        ({"offset_hz": 1, "center_hz": 1e8}, {}, "do not go together"),
        ({"center_hz": "433.92M"}, {}, "the source holds 99.95 MHz to 100.05 MHz"),
        ({"offset_hz": 9e3}, {"bands": [{"name": "n", "bandwidth_hz": 1e4}]}, "band 'n' holds"),
        ({"antenna": 4}, {}, "Give 0 to 3"),
        ({"to": "./first.wav"}, {}, "Give each its own"),
        ({"beam": "rigth"}, TWO_BEAMS, "Did you mean right"),
        ({}, TWO_BEAMS, "needs a beam"),
        ({}, {"beams": []}, r"Add \[\[beams\]\]"),
    ],
)
def test_a_mistake_is_named_before_any_stream_is_opened(folder, stream, tables, words):
    streams = [{"to": "first.wav", "antenna": 0}, {"to": "second.wav", **stream}]
    with pytest.raises(rtbf.InputError, match=words):
        list(rtbf.Pipeline(TABLES | tables | {"streams": streams}).frames(0.1))
    assert [path.name for path in folder.iterdir()] == ["p.toml"]


@pytest.mark.parametrize("host", ["*", "0.0.0.0", "[::]"])
def test_rtl_tcp_off_loopback_needs_a_list_of_hosts(host):
    """Only the table is checked here. Nothing is bound."""
    with pytest.raises(ValueError, match="add allowed_hosts"):
        StreamSettings(to=f"rtl_tcp://{host}:1234")
    assert StreamSettings(to=f"rtl_tcp://{host}:1234", allowed_hosts=["127.0.0.2"]).is_served


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["listen", "p.toml", "--rate", "250k"], "with -s and -t"),
        (["listen", "p.toml", "--az", 3, "--rank", 2], "--rank and --az each say"),
        (["listen", "x.npy", "--rate", "1M", "--center", "1G", "--az", 3], "Add --array"),
        (
            [
                "listen",
                "x.npy",
                "--rate",
                "1M",
                "--center",
                "1G",
                "--antenna=0",
                "-ox.npy",
                "--force",
            ],
            "being read",
        ),
        (["listen", "jamed"], "Did you mean jammed"),
        (["listen", "p.toml", "--each"], "Name a file"),
        (["run", "p.toml", '--set=streams=[{to="-"}]', "--format=jsonl"], "cannot share"),
        (["check", "p.toml", "--set=beams.b.record=-"], r"use \[\[streams\]\]"),
        (["check", "p.toml", "--set=beams.b.record=fifo"], r"use \[\[streams\]\]"),
        (["check", "p.toml", f"--set=beams.b.record={DONGLE}"], r"use \[\[streams\]\]"),
    ],
)
def test_a_mistaken_command_is_told_its_fix(folder, arguments, words):
    np.save("x.npy", np.ones((100, 2), np.complex64))
    os.mkfifo("fifo")
    with pytest.raises(rtbf.InputError, match=words):
        invoke(*arguments)


def test_a_record_that_is_named_like_a_wav_still_works_and_points_to_streams(folder, caplog):
    invoke("run", "p.toml", "--set=beams.b.record=a.wav", "--duration=0.1", "--format=none")
    assert "For a WAV file, use [[streams]]" in caplog.text
    assert (folder / "a.wav.sigmf-data").stat().st_size == 80_000


def test_listen_runs_a_pipelines_own_streams_unless_it_is_told_of_another(folder):
    own = '--set=streams=[{to="own.wav", demodulate="cw", offset_hz=20e3}]'
    invoke("listen", "p.toml", own, "--duration=1")
    rate_hz, audio = wavfile.read("own.wav")
    assert (rate_hz, abs(np.fft.rfft(audio)).argmax()) == (48_000, 700)
    invoke("listen", "p.toml", own, "--duration=0.5", "-o", "own.wav", "--force")
    assert wavfile.read("own.wav")[1].shape == (50_000, 2)


@pytest.mark.parametrize("preset", ["bands", "survey"])
def test_listen_makes_its_own_beam_on_a_pipeline_of_many_bands(folder, preset):
    flat_out = ("--set=source.paced=false", "--duration=0.1")
    invoke("listen", preset, "--rank=1", "-s", "50k", "-oa.cf32", *flat_out)
    assert len(np.fromfile("a.cf32", np.complex64)) == 5000


@pytest.mark.parametrize(("offset", "warns"), [("0", True), ("1k", False)])
def test_a_carrier_that_would_be_taken_for_dc_is_warned_of(folder, caplog, offset, warns):
    invoke("check", "p.toml", f'--set=streams=[{{to="-", demodulate="am", offset_hz="{offset}"}}]')
    assert ("remove_dc = false" in caplog.text) == warns


def test_an_antenna_is_sent_as_it_was_received(folder):
    counts = np.random.default_rng(0).integers(0, 256, (5000, 3, 2), np.uint8)
    counts.tofile("x.bin")
    capture = ("x.bin", "--rate=1M", "--center=1G", "--channels=3", "--dtype=cu8")
    invoke("listen", *capture, "--antenna=2", "-t", "cu8", "-g", "0", "-o", "one.cu8")
    assert (folder / "one.cu8").read_bytes() == counts[:, 2].tobytes()


def test_each_emitter_gets_its_own_audio_and_its_own_recording(folder, caplog):
    """Two stations on one frequency, on antennas of unknown phase."""
    rng, rate_hz = np.random.default_rng(0), 50_000
    samples = noise(rng, 2 * rate_hz, 5)
    for note_hz, level in ((700, 30), (1900, 15)):
        station = level * fm(3e3 * tone(note_hz, rate_hz, len(samples)).real + 200, rate_hz)
        samples += np.outer(station, np.exp(2j * np.pi * rng.random(5)))
    np.save("x.npy", (1e-3 * samples).astype(np.complex64))
    capture = ("x.npy", "--rate", rate_hz, "--center=145M", "--set=frames.samples=5000")
    invoke("listen", *capture, "--each", "-mnfm", "-oheard.wav", "--set=beams.listen.record=rec")
    assert "calibrate" not in caplog.text
    ids = sorted(path.stem.partition("-")[2] for path in folder.glob("heard-*.wav"))
    spectra = [abs(np.fft.rfft(wavfile.read(f"heard-{n}.wav")[1][-48_000:])) ** 2 for n in ids]
    assert sorted(spectrum.argmax() for spectrum in spectra) == [700, 1900]
    assert all(spectrum.max() > 0.95 * spectrum[100:].sum() for spectrum in spectra)
    levels = [abs(np.fromfile(f"rec-{n}.sigmf-data", np.complex64)[-rate_hz:]) for n in ids]
    assert all(level.std() < 0.1 * level.mean() for level in levels)


def test_listen_says_how_the_beam_is_doing(folder, caplog):
    caplog.set_level("INFO")
    invoke("listen", "p.toml", "--duration=1", "-ogood.cf32")
    assert "a signal in 25 of 25 frames, at a median SINR of 26 dB" in caplog.text
    assert "flagged" not in caplog.text
    scrambled = "--set=source.errors.phase_deg=[0, 120, -50, 170]"
    invoke("listen", "p.toml", "--duration=1", "-obad.cf32", scrambled)
    assert caplog.text.count("Beam b is flagged misfit") == 1


def test_a_terminal_is_refused(folder):
    ours, theirs = os.openpty()
    with open(ours), open(theirs), started("listen", "p.toml", stdout=theirs) as process:  # noqa: PTH123
        assert "cannot go to a terminal" in process.stderr.read()
        assert process.wait() == 2


def test_a_closed_pipe_ends_listen_quietly(folder):
    with started("listen", "p.toml", "--set=source.paced=true", text=False) as process:
        samples = np.frombuffer(process.stdout.read(80_000), np.complex64)
        process.stdout.close()
        assert process.wait(PATIENCE_S) == 0
        said = process.stderr.read().decode().splitlines()
    assert pitch_hz(samples, 1e5) == pytest.approx(20e3, abs=20)
    assert [line.split()[0] for line in said if "Compiling" not in line] == ["Sending"]


def test_a_daemons_streams_start_stop_and_outlive_their_readers(tmp_path):
    wav, (reader, writer) = tmp_path / "a.wav", os.pipe()
    streams = [
        {"to": "-", "sample_rate_hz": 8e3, "offset_hz": 20e3},
        {"name": "file", "to": str(wav), "enabled": False, "demodulate": "usb", "offset_hz": 19e3},
    ]
    tables = controlled(TABLES | {"streams": streams})

    def ask(values):
        return running.ask("set", values=values)

    with service("run", tables, stdout=writer) as running:
        os.close(writer)
        assert os.read(reader, 8)
        os.close(reader)
        running.wait_for_log("The reader of standard output has gone")

        for closed in ({"to": "b.wav"}, {"allowed_hosts": ["127.0.0.2"]}, {"retune": True}):
            reply = ask({f"streams.file.{key}": value for key, value in closed.items()})
            assert "cannot be set" in reply["error"]
        assert not ask({"streams": [{"to": "-"}, {"to": "b.wav"}]})["ok"]

        for name, offset_hz in (("a.wav", 19e3), ("a-2.wav", 18.5e3)):
            path = wav.with_name(name)
            assert ask({"streams.file.enabled": True, "streams.file.offset_hz": offset_hz})["ok"]
            running.wait_until(lambda path=path: path.exists() and path.stat().st_size > 50_000)
            assert ask({"streams.file.enabled": False})["ok"]
            audio = wavfile.read(path)[1][:24_000]
            assert 2 * abs(np.fft.rfft(audio)).argmax() == 20e3 - offset_hz

        streams.append({"to": (url := f"rtl_{free_endpoint()}")})
        pipeline_file(running.pipeline, tables)
        running.process.send_signal(signal.SIGHUP)
        running.wait_for_log("Reloaded")
        with dial(url) as client:
            assert client.read(12).startswith(b"RTL0")
            assert pitch_hz(heard(client, 20_000), 1e5) == pytest.approx(20e3, abs=50)
        assert running.status()["lost_samples"] == 0
        assert running.terminate()[0] == 0


def test_an_rtl_tcp_client_retunes_the_radio_only_where_that_is_allowed():
    """The radio holds 2400 MHz ± 300 kHz."""
    fixed, free = (f"rtl_{free_endpoint()}" for _ in range(2))
    streams = [{"to": fixed}, {"to": free, "retune": True}]

    def tune(client, center_hz):
        client.write(struct.pack(">BIBI", 2, 100_000, 1, center_hz))
        client.flush()

    def radio_hz():
        return running.next_frame(lambda frame: frame["band"] == "all")["center_hz"]

    with (
        emulated("pluto", [TONE | {"offset_hz": 10e3}], **LIGHT) as radio,
        service("run", controlled(radio.tables, beams=TABLES["beams"], streams=streams)) as running,
    ):
        with dial(fixed) as client:
            tune(client, 2_402_000_000)
            running.wait_for_log("is silent: it is tuned to 2.402 GHz")
            assert radio_hz() == 2400e6
        assert running.ask("set", values={"streams.0.enabled": False})["ok"]
        with dial(free) as client:
            tune(client, 2_400_100_000)
            running.next_frame(lambda frame: frame["center_hz"] == 2400.1e6)
            assert radio_hz() == 2400e6
            tune(client, 2_402_000_000)
            running.next_frame(lambda f: (f["band"], f["center_hz"]) == ("stream/b", 2402e6))
            assert radio_hz() == 2402e6
            tune(client, 1_000_000)
            running.wait_for_log("cannot be done")
            assert radio_hz() == 2402e6
