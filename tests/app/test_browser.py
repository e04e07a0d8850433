"""The page, started by its command, in Chromium."""

import os
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from tests.scenes import shaken

playwright = pytest.importorskip("playwright.sync_api")
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = [pytest.mark.on_host, pytest.mark.skipif(CHROMIUM is None, reason="needs chromium on the PATH")]


@pytest.fixture
def address(tmp_path):
    (tmp_path / "temporary").mkdir()
    server = subprocess.Popen(
        [sys.executable, Path(__file__).parents[2] / "run.py", "task=app", "task.port=0", "device=cpu"],
        cwd=tmp_path,
        env={**os.environ, "TMPDIR": str(tmp_path / "temporary")},
        stdout=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    try:
        yield re.search(r"http://127\.0\.0\.1:\d+", server.stdout.readline())[0]
    finally:
        server.send_signal(signal.SIGINT)
        server.communicate(timeout=60)
    assert list((tmp_path / "temporary").glob("deblur_torch-*")) == []


def test_a_photo_is_opened_steered_and_downloaded(address, tmp_path):
    blurred = (255 * shaken("astronaut", 96, 9, seed=1)[0][0, 0]).round().byte().numpy()
    photo, bad = tmp_path / "<img src=x onerror=alert(1)>.png", tmp_path / "notes.jpg"
    Image.fromarray(blurred).save(photo), bad.write_text("no picture")
    expect, requests, faults = playwright.expect, [], []
    expect.set_options(timeout=120_000)
    with playwright.sync_playwright() as driver:
        page = driver.chromium.launch(executable_path=CHROMIUM).new_page()
        page.on("request", lambda request: requests.append(request.url))
        page.on("pageerror", lambda error: faults.append(error))
        page.goto(address)
        expect(page.locator("#samples button")).to_have_count(3)

        page.set_input_files("#input", bad)
        expect(page.locator("#error")).to_contain_text("notes.jpg: it is not an image")
        page.set_input_files("#input", photo)
        expect(page.locator("#name")).to_have_text(f"{photo.name}, 96×96")
        expect(page.get_by_role("button", name="Chosen", pressed=True)).to_be_visible()
        page.get_by_role("button", name="Candidate 1").click()
        expect(page.locator("#command")).to_contain_text("_blur.npz")

        page.click("#mark")
        frame = page.locator("#stage").bounding_box()
        page.mouse.move(frame["x"] + frame["width"] / 4, frame["y"] + frame["height"] / 4)
        page.mouse.down()
        page.mouse.move(frame["x"] + frame["width"] + 9, frame["y"] + frame["height"] + 9)
        page.mouse.up()
        page.dispatch_event("#cancel", "click")  # the estimation that marking started, if it still runs
        expect(page.locator("#progress")).to_be_hidden()
        page.click("#by-hand summary")
        page.fill("#length", "7")
        expect(page.locator("#preview")).to_be_visible()
        page.click("#apply")
        expect(page.locator("#command")).to_contain_text("kernel=line:7:0 'mask=[24,24,72,72]'")
        page.fill("#strength", "0.5")
        expect(page.locator("#command")).to_contain_text("strength=0.5")
        with page.expect_download() as download:
            page.click("#get-result")
        changed = np.array(Image.open(download.value.path())) != blurred
        assert changed[24:, 24:].mean() > 0.3 and changed.sum() == changed[24:, 24:].sum()

        page.check("#full")
        assert page.locator("#stage").bounding_box()["width"] == 96
        page.set_viewport_size({"width": 360, "height": 700})
        assert page.evaluate("document.documentElement.scrollWidth") == 360
    assert faults == [] and all(url.startswith((address, "data:")) for url in requests)
