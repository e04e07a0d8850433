"""The page in Chromium."""

import io
import os
import re
import subprocess

import numpy as np
import pytest
from PIL import Image

import deblur_torch
from tests.app import browser
from tests.app.browser import drag, give, mark, on_screen, pixels_of, png, tile, until, used

pytestmark = [
    pytest.mark.on_host,
    pytest.mark.skipif(not browser.CHROMIUM, reason="needs chromium on the PATH"),
]
site, work, page, expect, PHOTO = browser.site, browser.work, browser.page, browser.expect, browser.PHOTO


def test_the_divider_is_dragged_and_each_label_is_over_its_picture(page):
    divider, crop = (page.locator(id).bounding_box() for id in ("#divider", "#crop"))
    assert crop["width"] > 5 * divider["width"]  # it is the crop's outline, and no handle
    drag(page, (divider["x"] + 16, divider["y"] + 90), on_screen(page, 64, 90))
    edge = on_screen(page, 64, 0)[0]
    before, after = (page.get_by_text(text, exact=True).bounding_box() for text in ("Before", "After"))
    assert edge - 20 < before["x"] + before["width"] < edge < after["x"] < edge + 20
    restored = browser.downloaded(page)
    for left, sharp in ((10, False), (74, True)):
        (x, y), (right, bottom) = on_screen(page, left, 120), on_screen(page, left + 40, 160)
        shot = page.screenshot(clip={"x": x, "y": y, "width": right - x, "height": bottom - y})
        seen = np.array(Image.open(io.BytesIO(shot)).convert("L").resize((40, 40)), float)
        errors = [np.abs(seen - one[120:160, left : left + 40]).mean() for one in (PHOTO, restored)]
        assert (errors[1] < errors[0]) == sharp
    page.locator("#divider").press("ArrowRight")
    assert page.locator("#divider").bounding_box()["x"] + 16 > edge + 20


def test_zoom_and_pan_keep_their_place(page):
    page.mouse.move(*(anchor := [round(place) for place in on_screen(page, 150, 120)]))
    page.mouse.wheel(0, -600)
    expect(page.locator("#zoom")).to_have_text("840%")
    assert on_screen(page, 150, 120) == pytest.approx(anchor, abs=2)
    drag(page, anchor, (anchor[0] + 50, anchor[1] + 30))
    page.locator("#viewer").press("ArrowDown")
    assert on_screen(page, 150, 120) == pytest.approx((anchor[0] + 50, anchor[1] - 30), abs=2)

    touch = page.context.new_cdp_session(page)
    for kind, gap in (("touchStart", 100), ("touchMove", 70), ("touchMove", 50), ("touchEnd", None)):
        points = [{"x": 150 + sign * gap, "y": 300} for sign in (-1, 1) if gap]
        touch.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
    expect(page.locator("#zoom")).to_have_text("420%")


def test_full_size_opens_where_the_user_was(page):
    page.set_viewport_size({"width": 200, "height": 200})
    page.click("#full"), page.locator("#viewer").scroll_into_view_if_needed()
    frame = page.locator("#viewer").bounding_box()
    assert page.locator("#before img").bounding_box()["width"] == 256
    middle = frame["x"] + frame["width"] / 2, frame["y"] + frame["height"] / 2
    assert on_screen(page, 128, 100) == pytest.approx(middle, abs=1)
    page.locator("#viewer").press("ArrowRight")
    place = page.locator("#before img").get_attribute("style")
    page.click("#fit")
    assert page.locator("#before img").get_attribute("style") != place
    page.click("#full")
    assert page.locator("#before img").get_attribute("style") == place


def test_the_comparison_has_every_method_and_follows_clicks_made_while_it_loads(page, work):
    work.held = {"yu"}
    page.click("#compare")
    until(lambda: work.busy == "yu", page)
    page.mouse.click(*on_screen(page, 250, 190))
    tile(page, "michaeli").click()
    expect(page.locator("#used")).to_have_text("Used: michaeli.")
    work.held = set()
    expect(tile(page, "learned")).to_contain_text(re.compile(r"\d\.\d s"))
    used(page, "michaeli")
    assert browser.highlighted(page) == ["michaeli"]
    expect(tile(page, "hacohen")).to_contain_text("needs a sharp reference")
    expect(tile(page, "goldstein")).to_contain_text("left as it is")
    expect(tile(page, "goldstein").locator(".kernel")).to_be_hidden()

    def offsets(left, top):
        crops = (
            pixels_of(tile(page, name).locator(".picture"))[..., 0]
            for name in browser.LENGTHS
            if name != "hacohen"
        )
        return [
            np.corrcoef(crop.ravel(), PHOTO[top : top + 192, left : left + 192].ravel())[0, 1]
            for crop in crops
        ]

    assert min(offsets(64, 8)) > 0.8 > max(offsets(0, 0))
    page.mouse.click(*on_screen(page, 5, 5))
    until(lambda: min(offsets(0, 0)) > 0.8, page)
    page.set_viewport_size({"width": 360, "height": 700})
    for name in ("auto", "yu"):
        assert tile(page, name).locator(".picture").bounding_box()["width"] == 192
        expect(tile(page, name).locator(".kernel")).to_be_visible()
    assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_cancel_stops_the_work_and_all_goes_back_to_the_result_on_screen(page, work):
    tile(page, "Candidate 2").click()
    used(page, "auto, candidate 2")
    work.held = {"restore"}  # which reports no progress, like a solver within its tile
    for start in (tile(page, "Candidate 3").click, lambda: page.select_option("#method", "yu")):
        start()
        until(lambda: work.busy, page)
        page.click("#cancel")
        until(lambda: not work.busy, page)
        used(page, "auto, candidate 2")
        assert browser.highlighted(page) == ["Candidate 2"] and page.input_value("#method") == "auto"
    expect(page.locator("#command")).to_contain_text("_blur.npz")
    browser.assert_download_is_on_screen(page)
    work.held = set()
    page.click("#compare")
    page.select_option("#method", "yu")
    used(page, "yu")
    assert browser.highlighted(page) == ["yu"]


def test_a_cancel_that_comes_as_the_run_ends_leaves_one_result(page, work):
    first, work.held, waiting = browser.downloaded(page), {"restore"}, []
    page.select_option("#method", "l0")
    until(lambda: work.busy, page)
    page.route("**/state", lambda route: waiting.append(route))  # the page does not hear of the end
    until(lambda: waiting, page)
    work.held = set()
    state = waiting[0].request.url
    until(lambda: page.request.get(state).json()["result"]["used"]["method"] == "l0", page)
    page.click("#cancel")
    page.unroute("**/state")
    used(page, "l0")
    browser.assert_download_is_on_screen(page)
    assert (browser.downloaded(page) != first).any()


def test_each_input_that_is_added_or_removed_makes_a_result_that_says_so(page):
    expect(page.locator("#confidence")).to_have_text("Chance of a clear gain: 98%")
    mark(page)
    used(page, "auto, in the marked part")
    give(page, "reference", PHOTO, "sharp.png")
    used(page, "auto, with your reference, in the marked part")
    expect(page.locator("#command")).to_contain_text("reference=sharp.png 'mask=[24,30,232,170]'")
    expect(page.locator("#confidence")).to_have_text("Chance of a clear gain: 46%")
    page.select_option("#method", "yu")
    used(page, "yu, in the marked part", "your reference")
    browser.drop(page, "[data-takes=psf] label", browser.psf(), "psf.npy")
    used(page, "your PSF, in the marked part", "the method yu, your reference")
    page.click("#drop-reference"), page.click("#drop-psf"), page.select_option("#method", "auto")
    page.click("#unmark")
    used(page, "auto")
    tile(page, "Candidate 2").click()
    used(page, "auto, candidate 2")
    assert not re.search("mask|psf|reference", page.text_content("#command"))
    assert (browser.downloaded(page) != PHOTO)[:30].mean() > 0.3
    browser.assert_download_is_on_screen(page)


def test_a_new_photo_starts_from_the_defaults_while_the_old_one_is_at_work(page, work):
    page.select_option("#method", "yu")
    used(page, "yu")
    page.fill("#strength", "0.5")
    work.held = {"l0", "auto"}
    page.select_option("#method", "l0")
    until(lambda: work.busy, page)
    give(page, "input", PHOTO[:64, :80], "<img src=x onerror=alert(1)>.png")
    expect(page.locator("#name")).to_have_text("<img src=x onerror=alert(1)>.png, 80×64")
    until(lambda: work.busy == "auto", page)
    expect(page.locator("#after img")).to_have_count(0), expect(page.locator("#outcome")).to_be_hidden()
    work.held = set()
    used(page, "auto")
    assert page.input_value("#strength") == "1" and browser.downloaded(page).shape == (64, 80)


def test_a_line_set_by_hand_outlasts_marking_and_its_command_runs_in_a_bare_shell(page, work, tmp_path):
    work.held = {"restore"}
    page.click("#restore")
    until(lambda: work.busy, page)
    page.click("#by-hand summary"), page.fill("#length", "7")
    page.wait_for_timeout(200)
    work.held = set()
    expect(page.locator("#preview")).to_be_visible()
    assert len(work.threads) == 1  # a second thread on the device aborts on MPS
    page.click("#apply"), mark(page), page.fill("#strength", "0.5")
    used(page, "your line of 7 px at 0°, in the marked part")
    command = page.text_content("#command")
    assert "kernel=line:7:0 'mask=[24,30,232,170]' output=out strength=0.5" in command
    (tmp_path / re.search(r"input=(\S+)", command)[1]).write_bytes(png(PHOTO))
    bare = {"PATH": os.defpath, "PYTHONPATH": os.path.dirname(deblur_torch.__path__[0])}  # noqa: PTH120
    more = " nonblind=wiener noise=0.02 overlays=false device=cpu"  # as the stand-in
    subprocess.run(command + more, shell=True, cwd=tmp_path, env=bare, check=True)
    made = np.array(Image.open(next(tmp_path.glob("out/*_deblurred.png"))), int)
    assert np.abs(made - browser.downloaded(page)).max() <= 1 < np.abs(made - PHOTO).mean()


def test_a_reload_and_back_bring_the_work_back(page):
    mark(page), page.fill("#strength", "0.5"), page.click("#zoom-in")
    used(page, "auto, in the marked part")
    command, place = page.text_content("#command"), page.locator("#after img").get_attribute("style")
    for leave in (page.reload, lambda: (page.goto(page.url + "setup"), page.go_back())):
        leave()
        used(page, "auto, in the marked part")
        expect(page.locator("#command")).to_have_text(command), expect(page.locator("#box")).to_be_visible()
        assert page.locator("#after img").get_attribute("style") == place


def test_a_download_that_cannot_be_had_gets_a_message_and_no_file(page):
    page.on("download", note := lambda download: files.append(download)), (files := [])
    page.route("**/tabs/**", lambda route: route.abort())
    page.click("#get-result")
    expect(page.locator("#error")).to_contain_text("does not answer")
    page.unroute("**/tabs/**")
    for _ in range(2):
        page.request.post(page.url + "tabs?name=other.png", data=png(PHOTO[:32, :32]))
    page.click("#get-result")
    expect(page.locator("#error")).to_contain_text("no longer has this photo")
    page.remove_listener("download", note)
    assert files == []


def test_bad_input_leaves_the_run_going_and_both_stay_in_view(page, work):
    work.held = {"yu"}
    page.select_option("#method", "yu")
    until(lambda: work.busy, page)
    browser.drop(page, "#viewer", b"", "holiday", is_folder=True)
    expect(page.locator("#error")).to_contain_text("That is a folder")
    give(page, "input", b"no picture", "notes.jpg")
    expect(page.locator("#error")).to_contain_text("notes.jpg: it is not an image")
    for width, scroll in ((360, 0), (360, 9999), (640, 0), (1000, 9999)):
        page.set_viewport_size({"width": width, "height": 500})
        page.evaluate("top => scrollTo(0, top)", scroll)
        for id in ("#bar", "#cancel", "#error"):
            expect(page.locator(id)).to_be_in_viewport(ratio=1)
    assert work.busy == "yu"
    work.held = set()
    used(page, "yu")


def test_the_keyboard_marks_a_part_and_moves_the_crop(page):
    page.locator("#mark").press("Enter")
    expect(page.locator("#box")).to_be_visible()
    page.keyboard.press("Escape")
    expect(page.locator("#box")).to_be_hidden(), expect(page.locator("#marking")).to_be_hidden()
    page.locator("#mark").press("Enter")
    for key in ("ArrowLeft", "Shift+ArrowDown", "Enter"):
        page.keyboard.press(key)
    expect(page.locator("#command")).to_contain_text("mask=[54,50,128,110]")
    used(page, "auto, in the marked part")
    left = page.locator("#crop").bounding_box()["x"]
    page.keyboard.press("Shift+ArrowRight")
    until(lambda: page.locator("#crop").bounding_box()["x"] > left + 15, page)


def test_messages_are_in_the_words_of_the_page(page, work):
    work.warnings = ("part of the photo is in focus", "only the part that is white in the mask was judged")
    work.warnings += ("the blur's numbers are kernel=line:10.5:0 scale=2",)
    mark(page)
    expect(page.locator("#warnings")).to_contain_text("Only the marked part was judged.")
    expect(page.locator("#warnings")).to_contain_text("The blur is a line of 21 px at 0°.")
    expect(page.locator("#warnings")).not_to_contain_text("Mark the part")
    page.fill("#size", "301"), page.locator("#size").blur()
    expect(page.locator("#error")).to_contain_text("A longest blur of 301 px is too large")
    expect(page.locator("#size")).to_have_value("")
    give(page, "input", np.zeros((1500, 1500), np.uint8), "large.png")
    expect(page.locator("#error")).to_contain_text("over the limit of 2")
    assert "task." not in page.text_content("#error")
    frames = [Image.fromarray(PHOTO)] * 3
    frames[0].save(file := io.BytesIO(), "TIFF", save_all=True, append_images=frames[1:])
    give(page, "input", file.getvalue(), "planes.tif")
    expect(page.locator("#error")).to_contain_text("planes.tif is a stack")


def test_a_transparent_photo_stays_so(page):
    alpha = np.where(np.arange(256) < 100, 0, 255).astype(np.uint8) + 0 * PHOTO
    give(page, "input", np.dstack([PHOTO, alpha]), "cutout.png")
    expect(page.locator("#name")).to_contain_text("cutout.png")
    used(page, "auto")
    for side in ("before", "after"):
        np.testing.assert_array_equal(pixels_of(page.locator(f"#{side} img"))[..., 3], alpha)


def test_a_large_photo_shows_a_reduced_result_first(page, work):
    work.held = {"auto"}
    give(page, "input", np.tile(PHOTO, (5, 4)), "large.png")
    expect(page.locator("#used")).to_contain_text("at 1/3 of the size")
    assert page.locator("#after img").evaluate("image => image.naturalWidth") == 341
    assert page.locator("#after img").bounding_box() == page.locator("#before img").bounding_box()
    expect(page.locator("#get-result")).to_be_disabled(), expect(page.locator("#cancel")).to_be_visible()
    work.held = set()
    used(page, "auto")
    assert page.locator("#after img").evaluate("image => image.naturalWidth") == 1024
