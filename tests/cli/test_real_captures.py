"""Real recordings, through `rtbf replay` with default settings."""

import numpy as np
import pytest
from scipy.io import loadmat

from tests.running import command, frames_of, replayed
from tests.signals import line_wave

ANGLES = np.arange(-60, 61, 10)
SWEEPS = {"2024-10-15": False, "2025-01-14": True}  # remove_dc: the first one's tone is at DC
RFSOC = ("--array", "line:4:0.5wl", "--rate", "250M", "--center", "4.5G")


def rfsoc(captures, sweep, az_deg):
    return loadmat(captures / "rfsoc-line4" / sweep / f"{az_deg}.mat")["rawData"]


def plain_bartlett_deg(samples):
    scan = np.arange(-90, 90, 0.1)
    waves = np.array([line_wave(az_deg) for az_deg in scan])
    covariance = samples.T @ samples.conj()
    return scan[np.einsum("ai,ij,aj->a", waves.conj(), covariance, waves).real.argmax()]


@pytest.mark.parametrize("sweep", SWEEPS)
def test_a_sweep_gives_one_detection_a_file_as_good_as_bartletts(captures, sweep):
    files = [captures / "rfsoc-line4" / sweep / f"{az_deg}.mat" for az_deg in ANGLES]
    keep_dc = [] if SWEEPS[sweep] else ["--set", "frames.remove_dc=false"]
    frames = frames_of(command("replay", *files, *RFSOC, *keep_dc).stdout)
    assert len(frames) == 13
    assert sum(len(frame["detections"]) == 1 for frame in frames) >= 12
    ours = [frame["detections"][0]["az_deg"] for frame in frames]
    plain = [plain_bartlett_deg(rfsoc(captures, sweep, az_deg)) for az_deg in ANGLES]
    assert np.linalg.norm(ours - ANGLES) <= 1.1 * np.linalg.norm(plain - ANGLES)


def test_a_tone_at_dc_gets_a_message_that_names_the_setting(captures):
    assert (
        "remove_dc" in command("replay", captures / "rfsoc-line4/2024-10-15/0.mat", *RFSOC).stderr
    )


@pytest.mark.parametrize("sweep", SWEEPS)
@pytest.mark.parametrize(("wanted_deg", "other_deg"), [(0, 40), (-10, 30), (20, -40)])
def test_the_gsc_gains_25_db_on_summed_files(captures, tmp_path, sweep, wanted_deg, other_deg):
    wanted, other = rfsoc(captures, sweep, wanted_deg), rfsoc(captures, sweep, other_deg)
    count = len(wanted)
    other = 10 * other * np.exp(2j * np.pi * 400 * np.arange(count) / count)[:, None]
    beams = [
        {"name": adapt, "az_deg": wanted_deg, "adapt": adapt, "record": str(tmp_path / adapt)}
        for adapt in ("none", "gsc")
    ]
    frames = {"remove_dc": SWEEPS[sweep]}
    replayed(tmp_path, (wanted + other).astype(np.complex64), beams=beams, frames=frames)
    tone = np.abs(np.fft.fft(wanted, axis=0)).sum(axis=1).argmax()
    near_tone = np.abs((np.arange(count) - tone + count // 2) % count - count // 2) <= 100

    def sinr_db(name):
        beam = np.fromfile(tmp_path / f"{name}.sigmf-data", "<c8")
        power = np.abs(np.fft.fft(beam * np.hanning(count))) ** 2
        return 10 * np.log10(power[near_tone].sum() / power[~near_tone].sum())

    assert sinr_db("gsc") - sinr_db("none") >= 25


def test_the_pluto_gives_one_track_and_none_on_noise(captures):
    def tracks(name):
        done = command("replay", captures / "pluto-2ch" / name, "--array", "line:2:0.5wl")
        return [track for frame in frames_of(done.stdout) for track in frame["tracks"]]

    alive = tracks("pluto_50ms_alive_test.npz")
    assert {track["id"] for track in alive} == {1}
    assert [track["az_deg"] for track in alive] == pytest.approx([6.5] * len(alive), abs=0.5)
    assert not tracks("pluto_50ms_raw_capture.npz")


def test_virtual_filling_resolves_the_radars_targets_from_two_subarrays(captures):
    done = command(
        *("replay", captures / "radar-line86/realData_demo.mat", "--rate=1", "--center=77G"),
        *("--array=distributed:16,16:0.5wl:0,35wl", "--set=doa.method=virtual_fill"),
        f"--set=source.select={[*range(16), *range(70, 86)]}",
    )
    (frame,) = frames_of(done.stdout)
    assert sorted(d["az_deg"] for d in frame["detections"]) == pytest.approx([0, 7], abs=0.3)
