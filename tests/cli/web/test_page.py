"""The page, in real headless Chromium."""

import os
import shutil

import numpy as np
import pytest
from helpers import song, write
from playwright.sync_api import expect, sync_playwright
from serving import server

from songkin.index import Catalogue

CHROMIUM = shutil.which(os.environ.get("SONGKIN_CHROMIUM", "chromium")) or shutil.which("google-chrome")
pytestmark = pytest.mark.skipif(not CHROMIUM, reason="there is no chromium on PATH, nor in SONGKIN_CHROMIUM")
HOSTILE = "<img src=x onerror=alert(1)>"
PLAYING = """side => {
    const audio = document.querySelector('audio.' + side), played = audio.played;
    return !audio.paused && played.length > 0 && played.end(0) > played.start(0) + 0.1;
}"""


def playing(page, side):
    """Where playback started."""
    for _ in range(200):
        if page.evaluate(PLAYING, side):
            return page.evaluate(f"document.querySelector('audio.{side}').played.start(0)")
        page.wait_for_timeout(50)
    pytest.fail(f"the {side} does not play")


def test_from_an_empty_catalogue_to_hearing_a_match(music, tmp_path):
    expect.set_options(timeout=60_000)
    original = write(tmp_path / "a.wma", np.r_[song(6, form="A"), song(0)], codec="wmav2", tags={"title": HOSTILE})
    with server(tmp_path / "catalogue") as (address, _), sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=CHROMIUM, args=["--disable-quic"]).new_page()
        surprises = []
        page.on("pageerror", lambda error: surprises.append(error))
        page.on("dialog", lambda dialog: surprises.append(dialog.message))
        page.on("request", lambda request: address in request.url or surprises.append(request.url))
        page.goto(address)
        expect(page.get_by_text("The catalogue is empty")).to_be_visible()
        Catalogue(tmp_path / "catalogue").add(
            [original, music / "originals" / "song1.mp3", music / "covers" / "song1.mp3"]
        )
        expect(page.get_by_text("3 tracks")).to_be_visible()

        page.set_input_files("#file", music / "covers" / "song0.mp3")
        first = page.locator("#results summary").first
        expect(first).to_contain_text(HOSTILE)
        expect(first).to_contain_text("3 semitones lower")
        expect(first.locator(".verdict")).to_have_text("version, 99%")
        expect(first).to_contain_text("s agree in melody and chords")
        first.press("Enter")
        expect(page.locator("svg.alignment")).to_be_visible()
        page.get_by_role("button", name="Play match").press("Enter")
        assert playing(page, "match") == pytest.approx(15, abs=2)
        page.evaluate("document.querySelector('audio.match').currentTime = 30")
        page.get_by_role("button", name="Switch at this moment").click()
        assert playing(page, "query") == pytest.approx((30 - 15.07) * 130 / 150, abs=1.5)
        assert page.evaluate("document.querySelector('audio.match').paused")

        page.set_input_files("#file", music / "stranger.flac")
        expect(page.locator("#status")).to_contain_text("No match for stranger.flac")
        page.set_input_files("#file", {"name": "notes.mp3", "mimeType": "audio/mpeg", "buffer": b"text" * 99})
        expect(page.get_by_role("alert")).to_contain_text("notes.mp3: not an audio file")

        page.get_by_role("combobox").first.fill("original song 1")
        expect(page.get_by_role("option", name="Song 1")).to_be_visible()
        page.keyboard.press("Enter")
        expect(page.locator("#status")).to_have_text("1 match for Song 1.")
        page.get_by_label("Same rhythm").check()
        expect(page.locator("#status")).to_contain_text("130 bpm")
        page.set_viewport_size({"width": 340, "height": 700})
        first.click()
        expect(page.locator("figure svg")).to_have_count(2)
        assert page.evaluate("document.documentElement.scrollWidth") <= 340

        page.get_by_role("link", name="Version groups").click()
        expect(page.locator(".members li")).to_have_count(2)
        assert (surprises, page.locator("main img").count()) == ([], 0)
