"""A topic's place in the manual."""

import io
from pathlib import Path

from tools.qualification.section import Section

PAGE = Path(__file__).parents[2] / "docs" / "validation" / "accuracy.md"
_END = "<!-- to here -->"


def text_of(section: Section) -> str:
    """Return a section's Markdown, with its misses."""
    return "\n\n".join([*section.parts, *(f"**Missed:** {miss}." for miss in section.misses)])


def write(name: str, section: Section, page: Path = PAGE) -> None:
    """Replace a topic's part of the page, and its plot."""
    text = text_of(section)
    if section.draw:
        _plot(section, page.parent / "images" / f"accuracy-{name}.png")
        text = f"![The figures below, as plots](images/accuracy-{name}.png)\n\n{text}"
    start = f"<!-- tools/qualify replaces {name} from here -->"
    before, rest = page.read_text("utf-8").split(start)
    page.write_text(f"{before}{start}\n{text}\n\n{_END}{rest.split(_END, 1)[1]}", "utf-8")


def _plot(section: Section, path: Path) -> None:
    import matplotlib as mpl
    from matplotlib.figure import Figure
    from PIL import Image

    assert section.draw
    style = {"font.size": 9, "axes.grid": True, "grid.alpha": 0.25, "legend.fontsize": 8}
    with mpl.rc_context(style), io.BytesIO() as drawn:
        figure = Figure(figsize=(9.6, 3.3), dpi=100, layout="constrained")
        section.draw(figure)
        figure.savefig(drawn, format="png")
        path.parent.mkdir(exist_ok=True)
        image = Image.open(drawn).convert("RGB")
        image.quantize(128, Image.Quantize.FASTOCTREE).save(path, optimize=True)
