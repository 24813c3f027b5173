import numpy as np
import pytest

from rtbf.stream.datatypes import (
    DATATYPES,
    quick_working_form,
    snapshot_bytes,
    view_samples,
    working_form,
)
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


@pytest.mark.parametrize("channels", [1, 5, 19])
def test_unsigned_bytes_lose_their_offset_in_either_order_at_every_length(channels):
    memory, rng = guarded_memory(), np.random.default_rng(0)
    for length in [*range(1, 36), 1531]:
        samples = rng.integers(0, 256, (length, channels, 2), np.uint8)
        last = len(memory) - samples.nbytes
        for order in ((0, 0), (0, 1)):
            working = quick_working_form(
                placed(samples.swapaxes(*order), memory, last).swapaxes(*order)
            )
            assert (working.dtype, working.flags.c_contiguous) == (np.int16, True)
            assert np.array_equal(working, samples.astype(int) - 128)
