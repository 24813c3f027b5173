"""Quick versions of tools/qualify, and its own workings."""

import math

import pytest

from tools.qualification import (
    arrays,
    beams,
    events,
    feng,
    peers,
    reception,
    recordings,
    report,
    tracks,
)
from tools.qualification.section import Run, Section


@pytest.mark.parametrize(
    "topic",
    [arrays, peers, feng, reception, recordings, beams, tracks, events],
    ids=lambda topic: topic.__name__,
)
def test_a_quick_run_meets_its_targets(topic, request):
    captures = request.getfixturevalue("captures") if topic is recordings else None
    section = topic.measure(Run(quick=True, captures=captures))
    assert section.parts
    assert section.misses == []


@pytest.mark.parametrize(
    ("estimates", "truths", "squared"),
    [
        ([], [], 0),
        ([], [5], 4.5),
        ([5, 50], [], 9),
        ([11, 0.5], [0, 10], 1.25),
        ([0], [20], 9),
        ([1, 2.5], [2, 4, 60], 1 + 2.25 + 4.5),
    ],
)
def test_gospa_pairs_at_least_cost_and_charges_for_what_is_left(estimates, truths, squared):
    assert tracks.gospa(estimates, truths, 3) == pytest.approx(math.sqrt(squared))


def test_writing_a_topic_shows_its_misses_and_leaves_the_rest_of_the_page(tmp_path):
    page, section = tmp_path / "accuracy.md", Section(draw=lambda figure: figure.subplots())
    page.write_text(report.PAGE.read_text("utf-8"), "utf-8")
    section.table("A caption.", ["a", "b"], [[1, 2]])
    section.require(False, "the target")
    report.write("beams", section, page)
    before, after = (path.read_text("utf-8").split("\n## ") for path in (report.PAGE, page))
    (changed,) = [new for old, new in zip(before, after, strict=True) if old != new]
    assert "| a | b |\n| --- | --- |\n| 1 | 2 |\n\n**Missed:** the target." in changed
    assert (tmp_path / "images" / "accuracy-beams.png").read_bytes().startswith(b"\x89PNG")
