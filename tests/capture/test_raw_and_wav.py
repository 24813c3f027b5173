import struct
import wave

import numpy as np
import pytest
import scipy.io.wavfile
from numpy.testing import assert_array_equal

from rtbf.capture.opening import open_capture
from rtbf.errors import InputError
from tests.capture.scenes import SCENE, encoded, played, wav_bytes

PACKED_24 = encoded("ci32_le").view("u1").reshape(-1, 4)[:, 1:].tobytes()
PCM = {8: encoded("cu8").tobytes(), 16: encoded("ci16_le").tobytes(), 24: PACKED_24}
PCM[32] = encoded("ci32_le").tobytes()


@pytest.mark.parametrize(
    ("name", "datatype"),
    [("x.cfile", "cf32_le"), ("x.FC32", "cf32_le"), ("x.sc16", "ci16_le"), ("x.cu8", "cu8")],
)
def test_a_raw_file_s_extension_implies_its_type(tmp_path, name, datatype):
    encoded(datatype).tofile(tmp_path / name)
    assert_array_equal(played(tmp_path / name, array_channels=3), SCENE)


@pytest.mark.parametrize("datatype", ["ci16_be", "cf32_le"])
def test_a_raw_file_may_be_planar(tmp_path, datatype):
    encoded(datatype).swapaxes(0, 1).tofile(tmp_path / "x")
    assert_array_equal(played(tmp_path / "x", dtype=datatype, channels=3, order="planar"), SCENE)


def test_a_raw_file_asks_for_all_that_it_lacks(tmp_path):
    encoded("ci8").tofile(tmp_path / "x.bin")
    with pytest.raises(InputError, match=r"dtype \(--dtype\).*channels \(--channels\)"):
        open_capture(tmp_path / "x.bin")


def test_a_selection_hides_the_channel_count_unless_it_only_reorders(tmp_path):
    encoded("ci8").tofile(tmp_path / "x.cs8")
    assert_array_equal(played(tmp_path / "x.cs8", array_channels=3, select=[2, 0, 1]), SCENE)
    with pytest.raises(InputError, match="--channels"):
        played(tmp_path / "x.cs8", array_channels=2, select=[0, 1])


def test_a_file_for_each_channel_plays_to_the_end_of_the_shortest(tmp_path, caplog):
    paths = [tmp_path / f"{channel}.dat" for channel in range(3)]
    for channel, path in enumerate(paths):
        encoded("cf32_be")[: 300 - 7 * channel, channel].tofile(path)
    assert_array_equal(played(paths, dtype="cf32_be"), SCENE[:286])
    assert "shortest" in caplog.text


def test_files_of_different_types_are_not_channels_of_one_recording(tmp_path):
    paths = [tmp_path / "a.cu8", tmp_path / "b.cs8"]
    for path in paths:
        path.write_bytes(bytes(8))
    with pytest.raises(InputError, match="differ in their sample type"):
        open_capture(paths)


@pytest.mark.parametrize("bits", PCM)
def test_pcm_from_the_wave_module_plays(tmp_path, bits):
    with wave.open(str(tmp_path / "x.WAV"), "wb") as file:
        file.setparams((6, bits // 8, 192_000, 0, "NONE", ""))
        file.writeframes(PCM[bits])
    assert_array_equal(played(tmp_path / "x.WAV"), SCENE)
    assert open_capture(tmp_path / "x.WAV").sample_rate_hz == 192_000


@pytest.mark.parametrize("datatype", ["cf32_le", "cf64_le"])
def test_floats_from_scipy_play(tmp_path, datatype):
    scipy.io.wavfile.write(tmp_path / "x.wav", 48_000, encoded(datatype).reshape(300, 6))
    assert_array_equal(played(tmp_path / "x.wav"), SCENE)


def test_an_extensible_rf64_file_plays_with_its_centre_frequency(tmp_path):
    auxi = b"auxi" + struct.pack("<I32xI", 37, 433_920_000) + b"x\0"
    path = tmp_path / "x.wav"
    path.write_bytes(wav_bytes(PACKED_24, 24, extensible=True, rf64=True, extra=auxi))
    assert_array_equal(played(path), SCENE)
    assert open_capture(path).center_hz == 433.92e6


@pytest.mark.parametrize("stated", [0, 120, 0xFFFFFFFF])
def test_a_wav_whose_recorder_never_finished_its_header_plays_whole(tmp_path, stated):
    header = wav_bytes(b"", 16)[:40] + struct.pack("<I", stated)
    (tmp_path / "x.wav").write_bytes(header + PCM[16])
    assert_array_equal(played(tmp_path / "x.wav"), SCENE)


def test_compressed_audio_is_refused(tmp_path):
    (tmp_path / "x.wav").write_bytes(wav_bytes(PCM[8], 8, encoding=7))
    with pytest.raises(InputError, match="PCM or floating"):
        open_capture(tmp_path / "x.wav")


def test_options_that_contradict_a_header_are_refused(tmp_path):
    np.save(tmp_path / "x.npy", SCENE)
    with pytest.raises(InputError, match="holds 3 channels"):
        played(tmp_path / "x.npy", channels=2)
    with pytest.raises(InputError, match="holds cf64_le"):
        played(tmp_path / "x.npy", dtype="cu8")
    with pytest.raises(InputError, match=r"is a NumPy \.npy file"):
        played((tmp_path / "x.npy").rename(tmp_path / "x.cf32"), channels=3)
