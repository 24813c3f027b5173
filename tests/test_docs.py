"""The manual's examples run as written, and its links lead somewhere."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.running import PATIENCE_S, free_endpoint, started

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def code_blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def test_the_publisher_and_the_subscriber_in_the_manual_work():
    inward, outward = free_endpoint(), free_endpoint()
    subscriber, publisher = (
        code.replace("tcp://127.0.0.1:5555", inward).replace("tcp://127.0.0.1:5556", outward)
        for code in code_blocks("docs/messages.md", "python")
    )
    changes = (f"--set=source.endpoint={inward}", f"--set=output.publish={outward}")
    with (
        subprocess.Popen([sys.executable, "-c", subscriber], stdout=subprocess.PIPE) as listener,
        started("run", "zmq", "--format=none", *changes) as engine,
    ):
        try:
            subprocess.run([sys.executable, "-c", publisher], check=True, timeout=PATIENCE_S)
            assert listener.stdout.readline() == b"1 20.0\n"
            assert engine.wait(PATIENCE_S) == 0
        finally:
            listener.kill()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_to_pages_and_headings_that_exist(page):
    prose = re.sub(r"```.*?```", "", page.read_text(), flags=re.DOTALL)
    for target in re.findall(r"\]\((?!https?:)([^)\s]+)\)", prose):
        name, _, anchor = target.partition("#")
        file = page.parent / name if name else page
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", file.read_text().lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings], target
