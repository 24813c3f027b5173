import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from rtbf.capture.opening import open_capture
from rtbf.errors import InputError
from tests.capture.scenes import COUNTS, SCENE, played

CELLS = {
    "pairs": lambda z: [f"{z.real}", f"{z.imag:.7e}"],
    "python": lambda z: [f"{complex(z)}"],
    "matlab": lambda z: [f"{z.real}{z.imag:+}i"],
    "spaced": lambda z: [f"{z.real} {'-' if z.imag < 0 else '+'} {abs(z.imag)}i"],
}
LEADS = {
    "": lambda row: [],
    "index": lambda row: [f"{row}"],
    "time": lambda row: [f"{row / 3e6:.9f}"],
    "index time": lambda row: [f"{row}", f"{row * 1e-3:.3f}"],
    "stamp": lambda row: [f"2024-01-02T03:04:{row:02d}"],
}


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    def save(text, encoding="utf-8"):
        path.write_bytes(text.encode(encoding))
        return path

    path = tmp_path_factory.mktemp("csv") / "x.CSV"
    return save


@settings(max_examples=150)
@given(
    style=st.sampled_from(list(CELLS)),
    lead=st.sampled_from(list(LEADS)),
    separator=st.sampled_from([",", ", ", ";", "\t", "|", " "]),
    decimal=st.sampled_from(".,"),
    names=st.sampled_from([None, ("I{}", "Q{}"), ("ch{}_re", "ch{}_im"), ("I", "Q"), ("a", "b")]),
    title=st.sampled_from([[], ["Café roof, run 2"], ["# 3 antennas", ""], ["sep=;"]]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
    is_ended=st.booleans(),
)
def test_any_usual_table_gives_the_same_samples(
    table, style, lead, separator, decimal, names, title, newline, encoding, is_ended
):
    scene = SCENE[:20]
    rows = [
        LEADS[lead](at) + [cell for value in snapshot for cell in CELLS[style](value)]
        for at, snapshot in enumerate(scene)
    ]
    quote = '"' if decimal in separator else ""
    lines = [separator.join(quote + c.replace(".", decimal) + quote for c in row) for row in rows]
    if names:
        parts = names if style == "pairs" else ["rx{}"]
        headings = lead.split() + [part.format(channel) for channel in range(3) for part in parts]
        lines.insert(0, separator.join(headings))
    path = table(newline.join(title + lines) + newline * is_ended, encoding)
    assert_array_equal(played(path, 7), scene)


@pytest.mark.parametrize("delimiter", [",", " "])
def test_what_numpy_saves_plays(tmp_path, delimiter):
    for array in (SCENE, SCENE.view(float)):
        np.savetxt(tmp_path / "x.txt", array, delimiter=delimiter, header="fs = 2.4 MHz, fc=915e6")
        assert_array_equal(played(tmp_path / "x.txt"), SCENE)
    capture = open_capture(tmp_path / "x.txt")
    assert (capture.sample_rate_hz, capture.center_hz, capture.snapshots) == (2.4e6, 915e6, 300)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Q1,I0,rssi,I1,Q0\n4,1,9,3,2\n", [[1 + 2j, 3 + 4j]]),
        ("i,I,Q\n0,1,2\n1,3,4\n", [[1 + 2j], [3 + 4j]]),
        (",0,1\n0,(1+2j),3j\n1,(5+6j),(7+0j)\n", [[1 + 2j, 3j], [5 + 6j, 7]]),
        ("0,1\n1.5,2.5\n3.5,4.5\n", [[1.5 + 2.5j], [3.5 + 4.5j]]),
        ('"I","Q"\n"1",5,6\n"2",7,8\n', [[5 + 6j], [7 + 8j]]),
        ("Time,Real,Imag\ns,V,V\n0,\u22121,2,\n\n,,\n1,3,4,\n", [[-1 + 2j], [3 + 4j]]),
        ("1+2i,0\n3+-4i,0\n", [[1 + 2j, 0], [3 - 4j, 0]]),
        ("I,Q,note\n1,2,start\n3,4\n5,6\n", [[1 + 2j], [3 + 4j], [5 + 6j]]),
        ("rate,2e6\nt,I,Q\n#REF!,1,2\n1,3,4\n2,5,6\n", [[1 + 2j], [3 + 4j], [5 + 6j]]),
        ("I,Q\n1,2\nNaN,4\n", [[1 + 2j], [complex("nan+4j")]]),
    ],
)
def test_columns_are_found_by_their_headings_and_contents(table, text, expected):
    assert_array_equal(played(table(text)), expected)


def test_an_integer_dtype_makes_the_numbers_converter_counts(tmp_path):
    np.savetxt(tmp_path / "x.csv", COUNTS.reshape(300, 6), "%d", ";")
    assert_array_equal(played(tmp_path / "x.csv", dtype="ci8"), SCENE)
    with pytest.raises(InputError, match="no value of cu8"):
        played(tmp_path / "x.csv", dtype="cu8")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("I,Q\n1,2\n3,x\n5,6\n", "line 3 has 'x' in column 2"),
        ("I,Q\n1,x\n3,4\n5,6\n7,8\n", "line 2 has 'x' in column 2"),
        ("1,2\n3,4,5\n6,7\n", "line 2 has 3 cells"),
        ("1,2,3,4\n5,,7,8\n9,1,2,3\n", "line 2 has '' in column 2"),
        ("5,2,3\n1,7,1\n", "do not pair up"),
        ("1,2\n(3),4\n5,6\n", r"line 2 has '\(3\)' in column 1"),
        ("#N/A,2,3,4\n5,6,7,8\n1,2,3,9\n", "line 1 has '#N/A' in column 1"),
        ("I,Q\nn/a,2\n3,4\n5,6\n7,8\n", "line 2 has 'n/a' in column 1"),
        ("I0,Q0,I1\n1,2,3\n", "'I1' has no I or Q column"),
        ("mag,phase\n1,2\n", "magnitude or phase"),
        ("I,Q\n1,5,2,5\n", "decimal mark"),
        ("1,234;987\n-2,001;15\n", "digit grouping"),
        ("I,Q\n", "no rows of numbers"),
    ],
)
def test_a_table_that_cannot_be_trusted_is_refused_with_its_place(table, text, message):
    with pytest.raises(InputError, match=message):
        played(table(text))


def test_a_long_table_s_length_is_estimated_and_all_of_it_plays(tmp_path):
    scene = np.tile(SCENE, (20, 1))
    np.savetxt(tmp_path / "x.csv", scene.view(float), delimiter=",")
    assert open_capture(tmp_path / "x.csv").snapshots == pytest.approx(6000, rel=0.01)
    assert_array_equal(played(tmp_path / "x.csv", 1000), scene)
