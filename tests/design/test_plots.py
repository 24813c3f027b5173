"""What the picture of a design shows."""

import numpy as np
import pytest

from rtbf.config.presets import design_examples
from rtbf.config.text import read_toml
from rtbf.design.display.plots import draw
from rtbf.design.methods import METHODS, run_design


def drawn(figure, title):
    (axes,) = [each for each in figure.axes if each.get_title("left") == title]
    return axes, {line.get_label(): line.get_xydata() for line in axes.lines}


def heading(figure):
    return "\n".join(text.get_text() for text in figure.subfigs[0].texts)


def test_every_method_has_an_example():
    assert set(METHODS) <= set(design_examples())


@pytest.mark.parametrize(
    "name",
    [
        *(n for n in design_examples() if n.startswith(("taper", "sidelobes", "overlap"))),
        "shape",
        "phase_only",
        "sparse-multiply",
        "reflector",
    ],
)
def test_an_example_is_met_and_drawn_with_its_weights(name):
    shares = []
    design = run_design(read_toml(design_examples()[name]), name, shares.append)
    figure = draw(design)
    assert heading(figure).startswith(f"{name.partition('-')[0]}: met\n")
    assert all(0 <= share <= 1 for share in shares)
    titles = " ".join(axes.get_title("left") for axes in figure.axes)
    assert all(cut.title in titles for cut in design.cuts)
    assert any(word in titles for word in ("weights", "amplitude", "distribution"))


def test_the_pattern_is_drawn_against_the_levels_asked_for():
    design = run_design({"method": "sidelobes", "elements": 12, "sidelobes_db": [-70, -25]})
    figure = draw(design)
    axes, lines = drawn(figure, "sum beam")
    az_deg, level_db = lines["design"].T
    waves = np.exp(1j * np.pi * np.outer(np.sin(np.radians(az_deg)), np.arange(12)))
    expected = abs(waves @ design.sum / design.sum.sum())
    np.testing.assert_allclose(10 ** (level_db / 20), expected, atol=1e-9)
    marks_deg, marks_db = lines["level asked"].T
    assert np.interp(marks_deg, az_deg, level_db) == pytest.approx(marks_db, abs=0.5)
    assert np.unique(lines["ceiling"][:, 1])[:2].tolist() == [-70, -25]
    assert axes.get_ylim()[0] < -70
    np.testing.assert_allclose(drawn(figure, "weights")[1]["sum"][:, 1], design.sum.real)


def test_a_miss_heads_the_picture():
    figure = draw(run_design({"method": "taper", "elements": 8, "spacing_wl": 1.2}))
    assert heading(figure).startswith("taper: NOT MET")
    assert "grating lobe" in heading(figure)
