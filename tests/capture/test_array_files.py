import h5py
import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_array_equal

from rtbf.capture.opening import open_capture
from rtbf.errors import InputError
from tests.capture.scenes import SCENE, encoded, played, write_mat73

PAIRS = encoded("ci16_le")
LAYOUTS = {
    "interleaved": SCENE.astype(np.complex64),
    "planar": SCENE.T.copy(),
    "planar in Fortran order": SCENE.T,
    "interleaved in Fortran order": np.asfortranarray(SCENE),
    "big-endian": SCENE.astype(">c8"),
    "with a spare axis": SCENE[None],
    "I/Q last": PAIRS,
    "planar, I/Q last": PAIRS.transpose(1, 0, 2).copy(),
    "I/Q first": encoded("cf32_le").transpose(2, 1, 0).copy(),
    "I/Q in the middle": encoded("cu8").transpose(1, 2, 0).copy(),
}
WRITERS = {
    "x.npz": np.savez,
    "deflated.NPZ": lambda path, **named: np.savez_compressed(path.open("wb", 0), **named),
    "v5.mat": lambda path, **named: scipy.io.savemat(path, named),
    "v7.Mat": lambda path, **named: scipy.io.savemat(path, named, False, do_compression=True),
    "v73.mat": write_mat73,
}


@pytest.fixture(params=WRITERS)
def saved(request, tmp_path):
    def save(**variables):
        WRITERS[request.param](tmp_path / request.param, **variables)
        return tmp_path / request.param

    return save


@pytest.mark.parametrize("layout", [*LAYOUTS, "half floats", "records"])
def test_an_npy_file_plays_in_any_layout(tmp_path, layout):
    others = {
        "half floats": encoded("cf32_le").astype(np.float16),
        "records": PAIRS[..., ::-1].copy().view([("im", "<i2"), ("re", "<i2")])[..., 0],
    }
    np.save(tmp_path / "x.npy", (LAYOUTS | others)[layout])
    assert_array_equal(played(tmp_path / "x.npy"), SCENE)


def test_one_array_plays_in_any_layout_beside_other_variables(saved):
    for array in LAYOUTS.values():
        path = saved(iq=array, Fs=2e6, centerFreq_MHz=915, weights=np.ones(3, complex))
        assert_array_equal(played(path), SCENE)
    assert (open_capture(path).sample_rate_hz, open_capture(path).center_hz) == (2e6, 915e6)


def test_an_array_for_each_channel_plays_in_natural_order(saved):
    path = saved(rx10=SCENE[:, 2], rx2=SCENE[:, 1], rx1=SCENE[:, 0], t=np.arange(300.0))
    assert_array_equal(played(path), SCENE)
    assert_array_equal(played(path, variable=["rx10", "rx1"]), SCENE[:, [2, 0]])


def test_i_and_q_may_be_separate_arrays(saved):
    assert_array_equal(played(saved(I=PAIRS[..., 0], Q=PAIRS[..., 1])), SCENE)


def test_two_candidates_ask_for_variable(saved):
    path = saved(before=SCENE, after=2 * SCENE)
    with pytest.raises(InputError, match=r"after \(300, 3\), before.*variable \(--variable\)"):
        open_capture(path)
    with pytest.raises(InputError, match="Did you mean before"):
        played(path, variable=["befor"])
    assert_array_equal(played(path, variable=["before"]), SCENE)


@pytest.mark.parametrize("compress", [False, True])
def test_matlab_structs_and_cells_are_looked_into(tmp_path, compress):
    cells = np.empty(3, object)
    cells[:] = list(SCENE.T)
    for inside in (SCENE, cells):
        variables = {"note": "text", "run": {"who": "me", "iq": inside, "fs": np.uint8(250)}}
        scipy.io.savemat(tmp_path / "x.mat", variables, do_compression=compress)
        assert_array_equal(played(tmp_path / "x.mat"), SCENE)
        assert open_capture(tmp_path / "x.mat").sample_rate_hz == 250


def test_v73_structs_and_cells_are_looked_into_but_links_to_other_files_are_not(tmp_path):
    write_mat73(tmp_path / "other.mat", secret=SCENE)
    with h5py.File(tmp_path / "x.mat", "w", userblock_size=512) as file:
        columns = [file.create_dataset(f"#refs#/{2 - n}", data=SCENE[:, n]) for n in range(3)]
        file.create_dataset("run/iq", data=[[each.ref] for each in columns], dtype=h5py.ref_dtype)
        file["run/fs"] = 5e6
        file["link"] = h5py.ExternalLink(tmp_path / "other.mat", "secret")
    assert_array_equal(played(tmp_path / "x.mat"), SCENE)
    assert open_capture(tmp_path / "x.mat").sample_rate_hz == 5e6


@pytest.mark.parametrize(
    ("shape", "options", "expected"),
    [
        ((1, 86), {}, (1, 86)),
        ((86, 1), {"array_channels": 32, "select": [0, 1, 70, 85]}, (1, 86)),
        ((86,), {"array_channels": 86}, (1, 86)),
        ((86,), {}, (86, 1)),
        ((1, 86), {"channels": 1}, (86, 1)),
        ((16, 5), {"array_channels": 16}, (5, 16)),
        ((16, 5), {"array_channels": 5}, (16, 5)),
        ((16, 5), {"array_channels": 2, "select": [0, 9]}, (5, 16)),
        ((4, 4), {"order": "planar"}, (4, 4)),
        ((100, 4), {"array_channels": 5}, (100, 4)),
    ],
)
def test_the_array_and_the_options_settle_the_orientation(tmp_path, shape, options, expected):
    array = np.arange(np.prod(shape)).reshape(shape) * 1j
    np.save(tmp_path / "x.npy", array)
    turned = array.T if shape != expected or "order" in options else array
    assert_array_equal(played(tmp_path / "x.npy", **options), turned.reshape(expected))


@pytest.mark.parametrize(("shape", "options"), [((4, 4), {"array_channels": 4}), ((16, 5), {})])
def test_an_ambiguous_shape_asks_for_order(tmp_path, shape, options):
    np.save(tmp_path / "x.npy", np.ones(shape, complex))
    with pytest.raises(InputError, match=r"order \(--order\)"):
        played(tmp_path / "x.npy", **options)


def test_real_columns_are_i_and_q_only_if_the_channel_count_says_so(tmp_path):
    np.save(tmp_path / "x.npy", PAIRS.reshape(300, 6))
    assert_array_equal(played(tmp_path / "x.npy", array_channels=3), SCENE)
    with pytest.raises(InputError, match="needs I and Q"):
        played(tmp_path / "x.npy", array_channels=6)


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


def test_nothing_is_unpickled(tmp_path):
    trap = np.array([Trap(tmp_path / "sprung")])
    np.save(tmp_path / "x.npy", trap)
    np.savez(tmp_path / "x.npz", iq=SCENE, settings=trap)
    with pytest.raises(InputError, match="never unpickles"):
        open_capture(tmp_path / "x.npy")
    assert_array_equal(played(tmp_path / "x.npz"), SCENE)
    assert not (tmp_path / "sprung").exists()


def test_the_real_matlab_captures_match_scipy(captures):
    paths = sorted(captures.rglob("*.mat"))
    assert len(paths) == 27
    for path in paths:
        (expected,) = (each for name, each in scipy.io.loadmat(path).items() if name[0] != "_")
        assert_array_equal(played(path, None), expected)


def test_the_real_pluto_captures_match_numpy(captures):
    for name in ("alive_test", "raw_capture"):
        path = captures / "pluto-2ch" / f"pluto_50ms_{name}.npz"
        with np.load(path) as stored:
            assert_array_equal(played(path, None), np.column_stack([stored["rx0"], stored["rx1"]]))
            assert open_capture(path).sample_rate_hz == stored["sample_rate"]
            assert open_capture(path).center_hz == stored["center_freq"]
