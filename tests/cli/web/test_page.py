"""The page, in real headless Chromium."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import CHROMIUM, cover, song, write
from mutagen.id3 import APIC, ID3
from playwright.sync_api import expect, sync_playwright
from scipy.signal import resample_poly
from serving import server
from singing import HARBOUR

from songkin.engine.synth import RATE, Style, hum
from songkin.index import Catalogue

pytestmark = pytest.mark.skipif(not CHROMIUM, reason="there is no chromium on PATH, nor in SONGKIN_CHROMIUM")
HOSTILE = "<img src=x onerror=alert(1)>"
GIF = b"GIF89a\1\0\1\0\x80\0\0\xff\0\0\0\0\0,\0\0\0\0\1\0\1\0\0\2\2D\1\0;"
STARTED_AT = """selector => {
    const audio = document.querySelector(selector), played = audio.played, last = played.length - 1;
    return !audio.paused && last >= 0 && played.end(last) > played.start(last) + 0.1 ? played.start(last) : null;
}"""


def playing(page, selector):
    """Where playback started."""
    for _ in range(200):
        if (start := page.evaluate(STARTED_AT, selector)) is not None:
            return start
        page.wait_for_timeout(50)
    pytest.fail(f"{selector} does not play")


def downloaded(page, name):
    with page.expect_download() as download:
        page.get_by_role("button", name=name, exact=True).click()
    return Path(download.value.path()).read_text()


SQUEEZED_BUTTONS = """() => [...document.querySelectorAll('button')].filter((button) => {
    const text = new Range();
    text.selectNodeContents(button);
    return new Set([...text.getClientRects()].map((line) => line.top)).size > button.textContent.split(' ').length;
}).map((button) => button.textContent)"""


def fits_a_phone(page):
    page.set_viewport_size({"width": 340, "height": 700})
    width = page.evaluate("document.documentElement.scrollWidth")
    assert page.evaluate(SQUEEZED_BUTTONS) == []
    page.set_viewport_size({"width": 1000, "height": 900})
    return width <= 340


def an_empty_catalogue_fills(page, catalogue, music, folder):
    expect(page.get_by_text("The catalogue is empty")).to_be_visible()
    tags = {"title": HOSTILE, "artist": HOSTILE}
    original = write(folder / "a.wma", np.r_[song(6, form="A"), song(0)], codec="wmav2", tags=tags)
    copy = shutil.copy(music / "originals" / "song1.mp3", folder / "copy.mp3")
    frames = ID3(copy)
    frames.add(APIC(mime="image/gif", type=3, data=GIF))
    frames.save()
    catalogue.add([original, copy, *(music / side / "song1.mp3" for side in ("originals", "covers"))], jobs=1)
    expect(page.get_by_text("4 tracks")).to_be_visible()


def hear_a_match_and_reload(page, music):
    page.set_input_files("#file", music / "covers" / "song0.mp3")
    first = page.locator(".match-row summary").first
    expect(first).to_contain_text(re.compile(f"{re.escape(HOSTILE)}.*s agree in melody and chords.*3 semitones lower"))
    expect(first.locator(".verdict")).to_have_text("version, 99%")
    expect(page.locator(".match-row:visible")).to_have_count(1)
    expect(page.get_by_text("3 other tracks, which are no match")).to_be_visible()
    page.get_by_role("combobox").first.press("j")
    expect(page.get_by_role("combobox").first).to_have_value("j")
    page.focus("#file")
    page.keyboard.press("j")
    expect(first).to_be_focused()
    first.press("Enter")
    expect(page).to_have_url(re.compile("open="))
    page.reload()
    expect(page.locator("svg.alignment")).to_be_visible()
    page.get_by_role("button", name="Play match").press("Enter")
    assert playing(page, "audio.match") == pytest.approx(15, abs=2)
    page.evaluate("document.querySelector('audio.match').currentTime = 30")
    page.get_by_role("button", name="Switch at this moment").click()
    assert playing(page, "audio.query") == pytest.approx((30 - 15.07) * 130 / 150, abs=1.5)
    assert page.evaluate("document.querySelector('audio.match').paused") and fits_a_phone(page)
    assert (downloaded(page, "CSV").count("\n"), downloaded(page, "M3U").count("#EXTINF")) == (5, 1)


def review_by_keyboard(page, catalogue):
    first = page.locator(".match-row summary").first
    for key, shown, status, section in (
        ("r", "rejected", "No match for song0.mp3.", "Versions · 1 rejected"),
        ("u", "version, 99%", "1 match for song0.mp3.", "Versions"),
        ("C", "confirmed", "1 match for song0.mp3.", "Versions"),
    ):
        first.press(key)
        expect(first.locator(".verdict")).to_have_text(shown)
        expect(page.locator("#status, h3")).to_have_text([status, section])
    page.locator(".rest > summary").click()
    for key, status, rest in (("c", "2 matches", "with 1 match by your decision"), ("u", "1 match", "are no match")):
        page.locator(".rest .match-row summary").first.press(key)
        expect(page.locator("#status, .rest > summary")).to_contain_text([status, rest])
    assert [(one.decision, one.first_title) for one in catalogue.decisions()] == [("confirmed", "song0.mp3")]
    page.get_by_role("link", name="Decisions").press("Enter")
    expect(page.locator(".row")).to_contain_text(HOSTILE)
    with page.expect_response("**/api/decisions"):
        page.get_by_label("Note").fill(HOSTILE)
        page.keyboard.press("Enter")
    page.reload()
    expect(page.get_by_label("Note")).to_have_value(HOSTILE)
    assert "confirmed,file:" in downloaded(page, "CSV") and fits_a_phone(page)
    page.go_back()
    expect(first.locator(".verdict")).to_have_text("confirmed")
    page.evaluate("() => { window.confirm = (question) => { window.asked = question; return false; }; }")
    first.press("u")
    first.press("r")
    expect(first.locator(".verdict")).to_have_text("rejected")
    assert HOSTILE in page.evaluate("window.asked") and catalogue.decisions()[0].history[-1].note == HOSTILE
    first.press("c")
    expect(first.locator(".verdict")).to_have_text("confirmed")


def search_with_an_excerpt(page):
    expect(page.locator(".wave")).to_have_attribute("d", re.compile("v"))
    page.locator(".waveform").scroll_into_view_if_needed()
    box = page.locator(".waveform").bounding_box()
    page.mouse.move(box["x"] + 0.5 * box["width"], box["y"] + 20)
    page.mouse.down()
    page.mouse.move(box["x"] + box["width"] + 9, box["y"] + 20)
    page.mouse.up()
    expect(page).to_have_url(re.compile(r"start=\d\d&duration=\d\d"))
    page.get_by_label("From", exact=True).fill("0:10")
    page.get_by_label("To", exact=True).fill("30")
    page.keyboard.press("Enter")
    expect(page).to_have_url(re.compile("start=10&duration=20"))
    page.locator(".match-row summary").first.click()
    expect(page.locator(".caption.query")).to_contain_text(re.compile(r"0:1\d.0:[23]\d of"))


def record(page):
    page.get_by_role("button", name="Record", exact=True).click()
    page.get_by_role("button", name=re.compile(r"Stop and search \(([89]|\d\d)")).click()
    expect(page.locator("#status")).to_contain_text("for recording.webm")
    expect(page.locator(".match-row").first).to_contain_text(re.compile("song ?1", re.IGNORECASE))


def hum_a_tune(page, microphone):
    write(microphone, hum(1, Style(key=-2, tempo=120, form="B"), 15))  # Chromium reads it anew for each recording.
    page.get_by_role("button", name="Hum a tune").press("Enter")
    page.get_by_role("button", name=re.compile(r"Stop and search \(([89]|\d\d)")).press("Enter")
    expect(page.get_by_role("heading", name="Recordings of this tune")).to_be_visible()
    expect(page.locator(".match-row[open] summary")).to_contain_text(re.compile("song ?1.*match, 9", re.IGNORECASE))
    assert (
        page.locator("svg.pitches rect").count() > 8 and page.locator("svg.pitches path").bounding_box()["width"] > 500
    )
    page.get_by_role("button", name="Play passage").press("Enter")
    assert playing(page, "audio.match") == pytest.approx(14, abs=2.5) and fits_a_phone(page)
    page.get_by_label("Versions").click()
    page.get_by_role("link", name="Search for it as a hummed tune").click()
    expect(page.locator("svg.pitches")).to_be_visible()


def pick_a_track_and_its_rhythm(page):
    page.get_by_role("combobox").first.fill("originals song 1")
    expect(page.get_by_role("option", name="Song 1")).to_have_count(1)
    page.keyboard.press("Enter")
    expect(page.locator("#status")).to_have_text("2 matches for Song 1.")
    page.get_by_label("Same rhythm").click()
    expect(page.locator("#status")).to_contain_text("130 bpm")
    page.locator(".match-row summary").first.press("j")
    page.keyboard.press("Enter")
    expect(page.locator(".match-row").nth(1).locator("figure svg")).to_have_count(2)


def browse(page):
    page.get_by_role("link", name="Library").click()
    titles = page.locator("td.title")
    expect(titles).to_have_text([HOSTILE, "Song 1", "Song 1", "song1"])
    expect(page.locator(".art img")).to_have_count(1)
    expect(page.locator(".art img")).to_have_js_property("naturalWidth", 1)
    page.get_by_role("link", name="Title").click()
    expect(titles).to_have_text(["song1", "Song 1", "Song 1", HOSTILE])
    page.get_by_label("Search the library").fill("ORIGINALS")
    expect(titles).to_have_count(1)
    assert fits_a_phone(page)
    titles.get_by_role("link").click()
    expect(page.locator("#music")).to_have_text(re.compile(r"130 bpm · [A-G][b#]? m(aj|in)or"))
    expect(page.locator("h3")).to_have_text(["Copies", "Versions", "Similar grooves"])
    assert fits_a_phone(page)
    page.go_back()
    expect(page.get_by_label("Search the library")).to_have_value("ORIGINALS")


def switch_within_a_family(page):
    page.get_by_role("link", name="Families").click()
    expect(page.locator("a.row .verdict")).to_have_text("2 versions, 1 extra copy")
    assert downloaded(page, "M3U").count("#EXTINF") == 3
    page.locator("a.row").press("Enter")
    expect(page).to_have_url(re.compile("family"))
    page.reload()
    expect(page.locator(".member.copy")).to_contain_text("Song 1")
    page.get_by_role("button", name="Play Song 1").first.click()
    playing(page, ".members:has(.copy) audio")
    page.evaluate("document.querySelector('.members:has(.copy) audio').currentTime = 20")
    page.get_by_role("button", name="Switch to song1").click()
    assert playing(page, ".members:not(:has(.copy)) audio") == pytest.approx(20 * 130 / 150, abs=1.5)
    assert fits_a_phone(page)
    expect(page.locator("#differences")).to_be_empty()


def see_why_a_match_is_in_no_family(page):
    page.route("**/api/groups", lambda route: route.fulfill(json={"groups": []}))
    page.reload()
    expect(page.get_by_role("status")).to_have_text("This track is in no family of versions or copies.")
    expect(page.locator("#differences")).to_contain_text("One link never joins two families")
    expect(page.locator("#differences .row")).to_have_count(2)
    assert fits_a_phone(page)
    page.unroute("**/api/groups")


def scan_a_mix(page, folder):
    faster = resample_poly(song(0), 25, 26)
    mix = write(folder / "mix.flac", np.r_[faster[: 20 * RATE], song(9)[: 15 * RATE], song(1)[: 20 * RATE]])
    page.get_by_role("link", name="Scan").click()
    expect(page.get_by_text("Drop a concert")).to_be_visible()
    page.set_input_files("#file", mix)
    expect(page.locator("#status")).to_have_text("2 songs in mix.flac.")
    page.reload()
    expect(page.locator(".match-row").first).to_contain_text("1 semitone lower and 4% slower than this play")
    expect(page.locator(".gap")).to_contain_text("Nothing from the catalogue")
    page.locator(".timeline button").last.click()
    page.get_by_role("button", name="Play recording").click()
    assert playing(page, "audio.query") == pytest.approx(35, abs=2)
    assert downloaded(page, "Cue sheet").count("TRACK") == 3 and fits_a_phone(page)
    page.locator(".match-row summary").first.press("r")
    expect(page.locator(".match-row .verdict")).to_have_text(["rejected", "same recording"])
    page.reload()
    expect(page.locator(".match-row .verdict")).to_have_text(["rejected", "same recording"])


def search_by_words(page, catalogue, folder):
    box = page.get_by_role("combobox").first
    page.get_by_role("link", name="Search", exact=True).click()
    box.fill("the marmelade parlament adjourns")
    box.press("Enter")
    expect(page.locator("#status")).to_have_text("No track has words yet")
    (folder / "a.lrc").write_text(f"[00:02]A kettle hums\n[00:21]The marmalade parliament adjourns {HOSTILE}")
    catalogue.add(folder / "a.wma")
    page.reload()
    expect(page.locator(".sung q")).to_have_text(f"The marmalade parliament adjourns {HOSTILE}")
    page.get_by_role("button", name="Play from 0:21").click()
    assert playing(page, ".sung audio") == pytest.approx(20, abs=0.5)
    assert "marmalade" in downloaded(page, "CSV") and fits_a_phone(page)
    box.fill("originals song")
    page.get_by_role("option", name="Search the lyrics").click()
    expect(page.locator("#status")).to_have_text("No match for originals song")


def hear_the_shared_words(page, catalogue, music, folder):
    for name, first in (("a", 21), ("stranger", 4)):
        (folder / f"{name}.lrc").write_text("".join(f"[00:{first + 5 * n}]{line}\n" for n, line in enumerate(HARBOUR)))
    catalogue.add([folder / "a.wma", shutil.copy(music / "stranger.flac", folder)])
    page.get_by_role("combobox").first.fill("stranger")
    page.get_by_role("option", name=re.compile("^stranger")).click()
    expect(page.locator("#status")).to_have_text("1 match for stranger.")
    page.locator(".match-row summary", has_text="same words, different tune").click()
    expect(page.locator(".match-row[open] summary")).not_to_contain_text("tempo")
    match = catalogue.query(folder / "stranger.flac").matches[0]
    expect(page.locator(".shared-words q")).to_have_text(match.shared_words)
    for side, start in (("query", match.query_words_start), ("match", match.query_words_start + 17)):
        page.get_by_role("button", name=f"Hear in the {side}").click()
        assert playing(page, f".detail audio.{side}") == pytest.approx(start - 1, abs=0.5)
    assert fits_a_phone(page)


def rescan(page, catalogue, music, folder):
    (folder / "watched").mkdir()
    (folder / "mine.csv").write_text(f"path,Composer\ncopy.mp3,{HOSTILE}\n")
    catalogue.add([folder / "watched", folder / "mine.csv"])
    for side, number in (("originals", 2), ("covers", 2), ("originals", 3), ("covers", 3)):
        shutil.copy(next((music / side).glob(f"song{number}.*")), folder / "watched" / f"{side}{number}.mp3")
    (folder / "mine.csv").write_text(f"path,Composer\nwatched/originals2.mp3,{HOSTILE}\nwatched/covers2.mp3,Ward\n")
    page.get_by_role("link", name="Library").press("Enter")
    expect(page.locator("td.title")).to_have_count(5)
    page.get_by_role("button", name="Rescan").press("Enter")
    expect(page.locator("#rescan progress")).to_be_visible()
    expect(page.locator("#rescan")).to_have_text("Rescanned: 4 added.")
    expect(page.locator("td.title")).to_have_count(9)
    page.get_by_label("Search the library").fill("ward")
    page.get_by_role("link", name="covers2").press("Enter")
    expect(page.locator(".about .fields")).to_have_text("composerWard")


def decide_a_family(page, catalogue):
    page.get_by_role("link", name="Families").press("Enter")
    expect(page.locator("a.row")).to_have_count(4)
    page.get_by_label("Order").select_option("Conflicts first")
    expect(page.locator("a.row").first).to_contain_text("differs in composer")
    page.get_by_label("Search the families").fill("COVERS3")
    expect(page.get_by_role("status")).to_have_text("1 of 4 families of versions and copies")
    assert fits_a_phone(page)
    page.locator("a.row").press("Enter")
    page.get_by_role("button", name="Confirm the family").press("Enter")
    expect(page.locator(".member .verdict")).to_have_text(["confirmed"] * 2)
    page.evaluate("() => { window.confirm = () => true; }")
    page.get_by_role("button", name="Not this song").last.press("Enter")
    expect(page.get_by_role("status")).to_have_text(
        ["1 pair rejected.Undo", "This track is in no family of versions or copies."]
    )
    last = catalogue.decisions()[-1]
    assert [step.decision for step in (*last.history, last)] == ["confirmed", "rejected"]


def work_through_the_queue(page, catalogue):
    def decide(key):
        with page.expect_response(re.compile("api/pending")):
            page.keyboard.press(key)
        shows(catalogue.pending().left)

    def press(key, left):
        page.keyboard.press(key)
        shows(left)

    def shows(left):
        expect(page.locator("#status")).to_have_text(
            f"{left} pair{'s' * (left > 1)} left to decide" if left else re.compile("^Nothing")
        )
        expect(page.locator("[aria-busy]")).to_have_count(0)

    before, pairs = len(catalogue.decisions()), catalogue.pending().pairs
    page.get_by_role("link", name="Review").focus()
    press("Enter", len(pairs))
    page.keyboard.press("Tab")
    page.keyboard.press("Tab")
    expect(page.get_by_label("Your name")).to_be_focused()
    page.keyboard.type("crj")
    press("Tab", len(pairs))
    for key, selector in (("a", "audio.query"), ("s", "audio.match")):
        page.keyboard.press(key)
        playing(page, f".pair {selector}")
    page.keyboard.press("n")
    page.keyboard.type("Rare cut\n")
    decide("r")
    playing(page, ".pair audio.query")
    made = catalogue.decisions()[-1]
    assert (made.first, made.second, made.decision, made.by, made.note) == (
        pairs[0].first,
        pairs[0].second,
        "rejected",
        "crj",
        "Rare cut",
    )
    press("u", len(pairs))
    for key, pair in (("j", pairs[1]), ("k", pairs[0])):
        press(key, len(pairs))
        expect(page.locator(".side .name a")).to_have_text([pair.first_title, pair.second_title])
    assert fits_a_phone(page)
    while catalogue.pending().left:
        decide("c")
    assert 3 <= len(catalogue.decisions()) - before < len(pairs)


def test_every_flow(music, tmp_path):
    expect.set_options(timeout=60_000)
    microphone = write(tmp_path / "microphone.wav", cover(1))
    arguments = ["--use-fake-ui-for-media-stream", "--use-fake-device-for-media-stream", "--disable-quic"]
    arguments.append(f"--use-file-for-fake-audio-capture={microphone}")
    catalogue = Catalogue(tmp_path / "catalogue")
    with server(catalogue.folder) as (address, _), sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=CHROMIUM, args=arguments).new_page()
        surprises = []
        page.on("pageerror", lambda error: surprises.append(error))
        page.on("console", lambda message: message.type == "error" and surprises.append(message.text))
        page.on("dialog", lambda dialog: surprises.append(dialog.message))
        page.on("request", lambda request: address in request.url or surprises.append(request.url))
        catalogue.add([])
        page.goto(address)
        an_empty_catalogue_fills(page, catalogue, music, tmp_path)
        hear_a_match_and_reload(page, music)
        review_by_keyboard(page, catalogue)
        search_with_an_excerpt(page)
        record(page)
        hum_a_tune(page, microphone)
        pick_a_track_and_its_rhythm(page)
        browse(page)
        switch_within_a_family(page)
        see_why_a_match_is_in_no_family(page)
        scan_a_mix(page, tmp_path)
        search_by_words(page, catalogue, tmp_path)
        hear_the_shared_words(page, catalogue, music, tmp_path)
        rescan(page, catalogue, music, tmp_path)
        decide_a_family(page, catalogue)
        assert "409" in surprises.pop()  # The server has named the confirmation that "Not this song" replaces.
        work_through_the_queue(page, catalogue)
        assert (surprises, page.locator("img[src=x]").count()) == ([], 0)

        page.goto(f"{address}#search")
        expect(page.get_by_text("Drop a song")).to_be_visible()
        page.set_input_files("#file", {"name": "notes.mp3", "mimeType": "audio/mpeg", "buffer": b"text" * 99})
        expect(page.get_by_role("alert")).to_contain_text("notes.mp3: not an audio file")
