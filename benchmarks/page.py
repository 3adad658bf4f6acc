"""The page, in Chromium: ``python benchmarks/page.py [list] [queue] [picture] [--write]``.

It times the list and the review queue at two sizes, and takes the README's picture, of the demo's music.
"""

import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from unittest.mock import patch

import numpy as np
from common import CACHE, ROOT, SONGKIN, publish
from playwright.sync_api import Browser, sync_playwright
from simulated import simulated

from songkin.engine.match.passage import PairEvidence
from songkin.index import Catalogue
from songkin.index.demo import make_demo
from songkin.index.search.covers import CoverSearch
from songkin.index.search.groups.pairs import by_fingerprint, scoring_name
from songkin.index.storage.scored_pairs import ScoredPair, scored_pairs
from songkin.index.storage.shards import Shards

_SIZES, _ROUNDS = (1000, 100_000), 7
#: Each finds other tracks than the one before: many, a few far down the list, and none.
_SEARCHES = ("artist 7", "track 987", "nowhere")
#: The simulated scores of a track: so many by chance, and for one track in so many, that of a version.
_CHANCE_PAIRS, _CHANCE_SCORES, _ONE_VERSION_IN, _VERSION_SCORES = 3, (2.0, 3.5), 5, (4.0, 12.0)
_DECISIONS = 100
#: Types into the search box, and gives the milliseconds until the list has changed.
_SEARCH = """words => new Promise((resolve) => {
    const box = document.querySelector('#filter'), list = document.querySelector('#list'), started = performance.now();
    new MutationObserver(() => resolve(performance.now() - started)).observe(list, { childList: true });
    box.value = words;
    box.dispatchEvent(new Event('input'));
})"""


@contextmanager
def _served(folder: Path) -> Iterator[tuple[str, int]]:
    """A server's address and its process id."""
    command = [SONGKIN, "serve", "--no-token", "--port", "0", "--catalogue", folder]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as server:
        try:
            yield re.search(r"http://\S+", server.stderr.readline())[0], server.pid
        finally:
            server.terminate()


def _first_screen(browser: Browser, address: str) -> list[float]:
    """The milliseconds until the list is shown in a new tab, and then those of each search."""
    with browser.new_page() as page:
        started = time.perf_counter()
        page.goto(f"{address}#/library")
        page.wait_for_selector("td.title")
        shown = 1000 * (time.perf_counter() - started)
        page.wait_for_timeout(300)
        return [shown, *(page.evaluate(_SEARCH, words) for words in _SEARCHES)]


def _resident_mb(process_id: int) -> float:
    return int(subprocess.check_output(["ps", "-o", "rss=", "-p", str(process_id)])) / 1024


def sizes(browser: Browser) -> None:
    """The first visit finds the server still starting, and is given apart."""
    with _served(simulated(_SIZES[0]).folder) as (address, _):  # The browser's own first page is no part of it.
        _first_screen(browser, address)
    rows, times = [], []
    for size in _SIZES:
        with _served(simulated(size).folder) as (address, server):
            first_visit = _first_screen(browser, address)[0]
            time.sleep(5)  # The server is also loading its kernels.
            times.append([*np.median([_first_screen(browser, address) for _ in range(_ROUNDS)], axis=0), first_visit])
            rows.append([f"{size:,}", *(f"{value:,.0f} ms" for value in times[-1]), f"{_resident_mb(server):.0f} MB"])
    rows.append(["Ratio", *(f"**{value:.1f}**" for value in np.divide(times[1], times[0])), ""])
    header = ["Tracks", "First screen", *(f"`{words}`" for words in _SEARCHES), "Just after the server starts"]
    publish("web.md", "list", [*header, "The server's memory"], rows, timed=True)


def _with_simulated_scores(size: int, folder: Path) -> Catalogue:
    """A copy of a simulated catalogue, as if `groups` had scored its pairs and searched for their backgrounds."""
    catalogue, random = Catalogue(shutil.copytree(simulated(size).folder, folder)), np.random.default_rng(0)
    shards = Shards(folder)
    tracks = by_fingerprint(shards)
    prints = list(tracks)

    def pair(first: int, second: int, scores: tuple[float, float]) -> ScoredPair:
        seconds = ((0.0, tracks[one][0].row.duration) * 2 for one in (first, second))
        return ScoredPair(first, second, *seconds, PairEvidence(random.uniform(*scores)))

    pairs = [pair(prints[n - 1], prints[n], _VERSION_SCORES) for n in range(1, len(prints), _ONE_VERSION_IN)]
    for step in range(2, 2 + _CHANCE_PAIRS):
        pairs += [pair(prints[n - step], prints[n], _CHANCE_SCORES) for n in range(len(prints))]
    with scored_pairs(folder, scoring_name(CoverSearch(shards))) as scored:
        scored.add(dict.fromkeys(prints, 0), pairs)
    with patch.object(CoverSearch, "track_background", lambda search, *_: search.judge.prior()):
        catalogue.groups()
    return catalogue


def _first_pair(browser: Browser, address: str) -> float:
    """The milliseconds until a new tab shows the queue's first pair."""
    with browser.new_page() as page:
        started = time.perf_counter()
        page.goto(f"{address}#/review")
        page.wait_for_selector(".pair")
        return 1000 * (time.perf_counter() - started)


def _first_rows(folder: Path) -> float:
    """The milliseconds of the command."""
    started = time.perf_counter()
    subprocess.check_output([SONGKIN, "review", "pending", "--limit", "20", "--catalogue", folder])
    return 1000 * (time.perf_counter() - started)


def queue(browser: Browser) -> None:
    """The first screen of the review queue, once `groups` has run and some pairs have been decided."""
    with ExitStack() as stack:
        served, left = [], []
        for size in _SIZES:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory(dir=CACHE)), "catalogue")
            catalogue = _with_simulated_scores(size, folder)
            catalogue.groups()
            for one in catalogue.pending(limit=_DECISIONS).pairs:
                catalogue.decide(one.first, one.second, "confirmed")
            left.append(catalogue.pending(limit=0).left)
            served.append((stack.enter_context(_served(folder))[0], folder))
        time.sleep(10)  # The servers are loading their kernels.
        rounds = [[(_first_pair(browser, at), _first_rows(folder)) for at, folder in served] for _ in range(_ROUNDS)]
    times = np.median(rounds, axis=0)
    rows = [
        [f"{size:,}", f"{count:,}", *(f"{value:,.0f} ms" for value in own)]
        for size, count, own in zip(_SIZES, left, times, strict=True)
    ]
    rows.append(["Ratio", "", *(f"**{value:.1f}**" for value in times[1] / times[0])])
    publish("review.md", "queue", ["Tracks", "Pairs left", "The page", "`review pending --limit 20`"], rows, timed=True)


def picture(browser: Browser) -> None:
    """A cover from the demo, aligned to its original."""
    with tempfile.TemporaryDirectory() as folder:
        demo = make_demo(Path(folder))
        Catalogue(Path(folder, "catalogue")).add([*demo.originals, *demo.covers[1:]])
        with _served(Path(folder, "catalogue")) as (address, _):
            page = browser.new_page(viewport={"width": 960, "height": 860})
            page.goto(address)
            page.set_input_files("#file", demo.covers[0])
            page.locator(".match-row summary").first.click()
            page.get_by_role("button", name="Play match").click()
            page.mouse.move(0, 0)
            page.wait_for_timeout(4000)
            page.screenshot(path=(ROOT / "docs" if "--write" in sys.argv else CACHE) / "page.png", full_page=True)


if __name__ == "__main__":
    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=["--disable-quic"])
        parts = {"list": sizes, "queue": queue, "picture": picture}
        for name in [name for name in parts if name in sys.argv] or parts:
            parts[name](chromium)
