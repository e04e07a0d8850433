"""One server and one browser for the page's tests, a stand-in for the slow work, and a user's moves."""

import base64
import io
import shutil
import threading
import time
from dataclasses import replace

import numpy as np
import pytest
import torch
from PIL import Image

import deblur_torch
from deblur_torch import api
from deblur_torch.blur import Line
from deblur_torch.methods import Estimate
from deblur_torch.progress import Progress
from tests.scenes import shaken

pytest.importorskip("flask")
playwright = pytest.importorskip("playwright.sync_api")
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
expect = playwright.expect

OFFLINE = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
OFFLINE += ["--disable-gpu", "--disable-quic", "--no-first-run"]
PHOTO = (255 * shaken("astronaut", 256, 9, seed=1)[0][0, 0, :200]).round().byte().numpy()
LENGTHS = {"auto": 9, "michaeli": 7, "yu": 5, "hacohen": 11, "l0": 13, "learned": 3}  # goldstein gives up
ESTIMATE, DEBLUR = api.estimate, api.deblur
WIENER = deblur_torch.build_nonblind("wiener", noise=0.02)


class Work:
    """Stands in for the API. A method's name or "restore" in `held` keeps that work busy with tensors."""

    def __init__(self):
        self.held, self.busy, self.threads, self.warnings = set(), None, set(), ()

    def wait(self, name, callback):
        self.threads.add(threading.get_ident())
        try:
            while callback and name in self.held:
                self.busy = name
                torch.zeros(1), time.sleep(0.01)
        finally:
            self.busy = None

    def estimate(self, image, method, callback, **keys):
        callback(Progress("kernel", 0.5))
        self.wait(method, callback)
        if keys["kernel_size"]:
            return ESTIMATE(image, method, **keys)
        if method == "goldstein":
            return Estimate.unchanged(image[None], "no single kernel explains this photo")
        others = (Line(6, 90), Line(8, 45)) if method == "auto" else ()
        return replace(Estimate(Line(LENGTHS[method], 0)), candidates=others, warnings=self.warnings)

    def deblur(self, image, kernel=None, callback=None, mask=None, **keys):
        self.wait("restore" if kernel else "draft", callback)
        result = DEBLUR(
            image,
            nonblind=WIENER,
            kernel=kernel or "line:3:0",
            mask=mask,
            overlays=False,
            scale=keys.get("scale", 1),
        )
        if not isinstance(kernel, Estimate):
            return result
        is_matched = keys.get("overlays") is False
        return replace(
            result, confidence=0.46 if is_matched else 0.98, matched_reference=image if is_matched else None
        )


@pytest.fixture(scope="module")
def site():
    from werkzeug.serving import make_server

    from deblur_torch.tasks.app.server import Limits, create_app

    server = make_server("127.0.0.1", 0, app := create_app(torch.device("cpu"), Limits(5, 2, 2)), True)
    threading.Thread(target=server.serve_forever).start()
    expect.set_options(timeout=30_000)
    try:
        with playwright.sync_playwright() as driver:
            browser = driver.chromium.launch(executable_path=CHROMIUM, args=OFFLINE)
            yield browser.new_context(has_touch=True).new_page(), f"http://127.0.0.1:{server.port}/"
    finally:
        server.shutdown(), server.server_close(), app.extensions["tabs"].close()


@pytest.fixture
def work(monkeypatch):
    monkeypatch.setattr(api, "estimate", (work := Work()).estimate)
    monkeypatch.setattr(api, "deblur", work.deblur)
    yield work
    work.held.clear()


@pytest.fixture
def page(site, work):
    """With `PHOTO` restored. It must meet no script error, and contact nothing else."""
    (page, address), faults = site, []

    def check(request):
        if not request.url.startswith((address, "data:", "blob:")):
            faults.append(request.url)

    page.on("request", check), page.on("pageerror", note := lambda error: faults.append(error))
    page.set_viewport_size({"width": 1000, "height": 700})
    if page.url != address:
        page.goto(address)
        expect(page.locator("#samples button")).to_have_count(3)
    give(page, "input", PHOTO, name := f"photo{time.monotonic_ns()}.png")
    expect(page.locator("#name")).to_contain_text(name)
    used(page, "auto")
    yield page
    page.remove_listener("request", check), page.remove_listener("pageerror", note)
    assert faults == []


def png(samples):
    Image.fromarray(samples).save(file := io.BytesIO(), "PNG")
    return file.getvalue()


def give(page, id, content, name):
    buffer = content if isinstance(content, bytes) else png(content)
    page.set_input_files(f"#{id}", {"name": name, "mimeType": "application/octet-stream", "buffer": buffer})


def used(page, words, unused=None):
    """Wait for the result that says so, and for all work to end."""
    expect(page.locator("#used")).to_have_text(
        f"Used: {words}." + (f" Not used: {unused}." if unused else "")
    )
    expect(page.locator("#progress")).to_be_hidden()


def until(condition, page):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline
        page.wait_for_timeout(10)


def pixels_of(image):
    url = image.evaluate(
        """image => {
            const canvas = document.createElement("canvas");
            [canvas.width, canvas.height] = [image.naturalWidth, image.naturalHeight];
            canvas.getContext("2d").drawImage(image, 0, 0);
            return canvas.toDataURL();
        }"""
    )
    return np.array(Image.open(io.BytesIO(base64.b64decode(url.split(",")[1]))))


def downloaded(page):
    with page.expect_download() as download:
        page.click("#get-result")
    assert download.value.suggested_filename.endswith("_deblurred.png")
    return np.array(Image.open(download.value.path()))


def assert_download_is_on_screen(page):
    np.testing.assert_array_equal(downloaded(page), pixels_of(page.locator("#after img"))[..., 0])


def on_screen(page, x, y):
    page.locator("#viewer").scroll_into_view_if_needed()
    box = page.locator("#before img").bounding_box()
    return box["x"] + x * box["width"] / 256, box["y"] + y * box["width"] / 256


def drag(page, start, end):
    page.mouse.move(*start), page.mouse.down(), page.mouse.move(*end, steps=2), page.mouse.up()


def mark(page):
    page.click("#mark")
    drag(page, on_screen(page, 24, 30), on_screen(page, 300, 250))


def tile(page, name):
    return page.locator(".tile", has=page.get_by_text(name, exact=True))


def highlighted(page):
    return page.locator(".tile[aria-pressed=true] b").all_text_contents()


def drop(page, selector, content, name, is_folder=False):
    page.locator(selector).evaluate(
        """(target, [bytes, name, isDirectory]) => {
            const dataTransfer = {
                files: [new File([new Uint8Array(bytes)], name)],
                items: [{ webkitGetAsEntry: () => ({ isDirectory }) }],
            };
            target.dispatchEvent(Object.assign(new Event("drop", { bubbles: true }), { dataTransfer }));
        }""",
        [list(content), name, is_folder],
    )


def psf():
    np.save(file := io.BytesIO(), Line(5, 90).kernel[0].numpy())
    return file.getvalue()
