"""Two people who decide in the page at once, in real headless Chromium."""

import os
import shutil
import stat

import httpx
import pytest
from helpers import CHROMIUM, cover, write
from playwright.sync_api import expect, sync_playwright
from serving import server

from songkin.index import Catalogue

pytestmark = pytest.mark.skipif(not CHROMIUM, reason="there is no chromium on PATH, nor in SONGKIN_CHROMIUM")


def held(catalogue):
    return [(one.decision, one.by, one.note) for one in catalogue.decisions()]


def press(page, name):
    with page.expect_response("**/api/decisions"):
        page.get_by_role("button", name=name, exact=True).click()


def visit(page, view):
    page.goto(page.url.partition("#")[0] + view)
    page.reload()


def two_tabs_decide_one_pair(intake, legal, catalogue):
    for page in (intake, legal):
        visit(page, "#/review")
        expect(page.locator(".pair")).to_be_visible()
    intake.get_by_label("Note").fill("Licence 1")
    press(intake, "Confirm")
    press(legal, "Reject")
    expect(legal.get_by_role("alert")).to_contain_text("confirmed by Intake")
    assert held(catalogue) == [("confirmed", "Intake", "Licence 1")]


def a_stale_row_shows_the_newer_decision_and_undo_takes_back_one_step(intake, legal, catalogue):
    (made,) = catalogue.decisions()
    visit(intake, "#/decisions")
    expect(intake.locator(".decision .verdict")).to_have_text("confirmed")
    visit(legal, f"#/track?id={made.first}&open={made.second}")
    press(legal, "Reject")
    assert held(catalogue) == [("rejected", "Legal", None)]

    with intake.expect_response("**/api/decisions"):
        intake.get_by_label("Note").fill("Late note")
        intake.get_by_label("Note").press("Enter")
    expect(intake.locator(".decision .verdict")).to_have_text("rejected")
    expect(intake.get_by_role("alert")).to_contain_text("rejected by Legal")
    with intake.expect_response("**/api/decisions"):
        intake.get_by_label("Note").fill("Seen")
        intake.get_by_label("Note").press("Enter")
    assert held(catalogue) == [("rejected", "Legal", "Seen")]

    press(legal, "Undo")
    expect(legal.get_by_role("alert")).to_contain_text("(Seen)")
    legal.once("dialog", lambda dialog: dialog.accept())
    press(legal, "Undo")
    expect(legal.locator(".match-row[open] .verdict")).to_have_text("confirmed")
    assert held(catalogue) == [("confirmed", "Intake", "Licence 1")]


def not_this_song_asks_and_has_one_undo(page, catalogue):
    (made,) = catalogue.decisions()
    visit(page, f"#/family?id={made.first}")
    box, questions = page.locator(".members", has=page.locator(f"a[href$='{made.first}']")), []
    page.once("dialog", lambda dialog: questions.append(dialog.message) or dialog.dismiss())
    with page.expect_response("**/api/decisions"):
        box.get_by_role("button", name="Not this song").click()
    expect(box.get_by_role("button", name="Not this song")).to_be_enabled()
    assert "confirmed by Intake" in questions[0] and catalogue.decisions() == [made]

    page.once("dialog", lambda dialog: dialog.accept())
    box.get_by_role("button", name="Not this song").click()
    expect(page.get_by_text("2 pairs rejected.")).to_be_visible()
    assert held(catalogue) == [("rejected", "Legal", None)] * 2
    press(page, "Undo")
    assert held(catalogue) == [("confirmed", "Intake", "Licence 1")]


def a_note_stays_with_its_pair_and_space_only_pauses(page, catalogue):
    visit(page, "#/review")
    expect(page.locator(".pair")).to_be_visible()
    for key, text in (("j", ""), ("k", "For the first pair")):
        if key == "j":
            page.get_by_label("Note").fill("For the first pair")
        page.get_by_label("Note").blur()
        page.keyboard.press(key)
        expect(page.get_by_label("Note")).to_have_value(text)
        expect(page.locator("[aria-busy]")).to_have_count(0)
    page.get_by_role("button", name="Skip").click()
    expect(page.get_by_label("Note")).to_have_value("")
    press(page, "Confirm")
    expect(page.locator("[aria-busy]")).to_have_count(0)
    page.keyboard.press("Space")
    expect(page.locator("[aria-busy]")).to_have_count(0)
    assert held(catalogue)[1:] == [("confirmed", "Legal", None)]


def a_deleted_copy_is_marked_and_not_counted(page, catalogue, original):
    copy = shutil.copy(original, original.with_name("copy.mp3"))
    catalogue.rescan()
    os.remove(copy)
    catalogue.rescan()
    visit(page, "#/library")
    expect(page.locator(".absent")).to_have_text("missing")
    visit(page, "#/families")
    expect(page.get_by_text("3 versions, 1 missing file")).to_be_visible()


def test_no_decision_is_overturned_unseen(music, tmp_path, no_workers):
    expect.set_options(timeout=60_000)
    folder = tmp_path / "music"
    write(folder / "third.mp3", cover(1, key=5, tempo=120))
    for side, number in (
        ("originals", 1),
        ("covers", 1),
        ("covers", 2),
        ("originals", 2),
        ("covers", 0),
        ("originals", 0),
    ):
        (source,) = (music / side).glob(f"song{number}.*")
        shutil.copy(source, folder / f"{side}{number}{source.suffix}")
    catalogue = Catalogue(tmp_path / "catalogue")
    catalogue.add([folder / name for name in ("third.mp3", "originals1.mp3", "covers1.mp3")])
    with server(catalogue.folder, with_token=True) as (link, _), sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=["--disable-quic"])
        intake, legal, errors = browser.new_page(), browser.new_page(), []
        for page, name in ((intake, "Intake"), (legal, "Legal")):
            page.on("pageerror", lambda error: errors.append(error))
            page.goto(link)
            page.evaluate("name => localStorage.setItem('songkin reviewer', name)", name)
        two_tabs_decide_one_pair(intake, legal, catalogue)
        a_stale_row_shows_the_newer_decision_and_undo_takes_back_one_step(intake, legal, catalogue)
        not_this_song_asks_and_has_one_undo(legal, catalogue)
        catalogue.add(folder)
        a_note_stays_with_its_pair_and_space_only_pauses(legal, catalogue)
        a_deleted_copy_is_marked_and_not_counted(legal, catalogue, folder / "covers1.mp3")
        assert errors == []


@pytest.mark.skipif(not os.path.isdir("/proc"), reason="only Linux takes the settings' folder from the environment")
def test_the_server_makes_a_token_and_keeps_it_private(indexed, tmp_path):
    kept, links = tmp_path / "settings" / "songkin" / "token", []
    for mode in (0o600, 0o644, 0o600):
        with server(indexed.folder, with_token=True) as (link, _), httpx.Client(follow_redirects=True) as client:
            stats = link.partition("?")[0] + "api/stats"
            assert [client.get(address).status_code for address in (stats, link, stats)] == [401, 200, 200]
        assert stat.S_IMODE(kept.stat().st_mode) == 0o600
        links.append(link.partition("?token=")[2])
        kept.chmod(mode)
    assert links[0] == links[1] != links[2] == kept.read_text()
