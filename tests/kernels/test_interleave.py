import numpy as np
import pytest

from rtbf.stream.datatypes import DATATYPES, snapshot_bytes, view_samples, working_form
from tests.kernels.exercise import guarded_memory, placed
from tests.kernels.reference import floats, integers


@pytest.mark.parametrize("channels", [3, 19])
def test_planar_samples_are_interleaved_at_every_length_and_nothing_beyond_is_read(channels):
    memory = guarded_memory()
    for length in [*range(1, 50), 1531]:
        for samples in (integers(length, channels, 16), floats(length, channels)):
            for offset in (0, 1, len(memory) - samples.nbytes):
                planar = placed(samples.swapaxes(0, 1), memory, offset).swapaxes(0, 1)
                for part in (np.s_[:], np.s_[length // 3 :], np.s_[::2], np.s_[:, ::-1]):
                    working = working_form(planar[part])
                    assert working.flags.c_contiguous
                    assert working.tobytes() == samples[part].tobytes()


@pytest.mark.parametrize("datatype", DATATYPES)
def test_every_type_gives_the_same_samples_in_either_order(datatype):
    payload = np.random.default_rng(0).integers(0, 60, 40 * snapshot_bytes(datatype, 3), np.uint8)
    planar = view_samples(payload, datatype, 3, planar=True)
    expected = working_form(planar.copy())
    for samples in (planar, np.asfortranarray(planar)):
        np.testing.assert_array_equal(working_form(samples), expected, strict=True)
