import shutil
from functools import partial

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.web.browsing import DESKTOP, PATIENCE_MS, PHONE, opened

QUIET = "quic background-networking component-update sync gpu"


@pytest.fixture(scope="module")
def browser():
    if not (path := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("chromium is not installed")
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        flags = ["--no-first-run", *(f"--disable-{feature}" for feature in QUIET.split())]
        yield playwright.chromium.launch(executable_path=path, args=flags)


@pytest.fixture(params=[DESKTOP, PHONE], ids=["desktop", "phone"])
def visit(request, browser):
    """Opens a page, at each size in turn."""
    return partial(opened, browser, **request.param)
