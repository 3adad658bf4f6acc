"""The page in Chromium: the time of its views on simulated catalogues, and the README's picture of it."""

import re
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest import mock

import numpy as np
from playwright.sync_api import Browser, sync_playwright

from songkin.engine.match.passage import PairEvidence
from songkin.index import Catalogue
from songkin.index.demo import make_demo
from songkin.index.search.covers import CoverSearch
from songkin.index.search.groups.pairs import by_fingerprint, scoring_name
from songkin.index.storage.scored_pairs import ScoredPair, scored_pairs
from songkin.index.storage.shards import Shards
from training.material.data import CACHE, ROOT

from .material.simulated import simulated
from .report import SONGKIN, Stopwatch, publish, run

_SIZES = (1000, 100_000)
_ROUNDS = 7
#: A server that has just started is loading its kernels for about this long.
_START_UP_SECONDS = 10
#: The simulated scores: each track has this many pairs by chance, and one track in this many has a version.
_CHANCE_PAIRS = 3
_CHANCE_SCORE_RANGE = (2.0, 3.5)
_TRACKS_PER_VERSION = 5
_VERSION_SCORE_RANGE = (4.0, 12.0)
#: So many pairs of the queue have been decided.
_DECISIONS = 100
#: Searches for a few tracks far down the list, and gives the milliseconds until the list has changed.
_TIMED_SEARCH = """() => new Promise((resolve) => {
    const box = document.querySelector('#filter'), list = document.querySelector('#list'), started = performance.now();
    new MutationObserver(() => resolve(performance.now() - started)).observe(list, { childList: true });
    box.value = 'track 987';
    box.dispatchEvent(new Event('input'));
})"""


@contextmanager
def _served(catalogue: Catalogue) -> Iterator[tuple[Browser, str]]:
    """Start a server and a browser. Gives the browser, and the server's address."""
    command: list[str | Path] = [SONGKIN, "serve", "--no-token", "--port", "0", "--catalogue", catalogue.folder]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as server, sync_playwright() as playwright:
        try:
            assert server.stderr
            (address,) = re.findall(r"http://\S+", server.stderr.readline())
            yield playwright.chromium.launch(executable_path=shutil.which("chromium"), args=["--disable-quic"]), address
        finally:
            server.terminate()


def _simulate_groups(catalogue: Catalogue) -> None:
    """Give a `catalogue` a review queue, as if `groups` had scored its pairs and searched for their backgrounds."""
    random = np.random.default_rng(0)
    shards = Shards(catalogue.folder)
    tracks = by_fingerprint(shards)
    fingerprints = list(tracks)

    def scored(place: int, distance: int, score_range: tuple[float, float]) -> ScoredPair:
        """The pair of one track and the one that is this many places before it."""
        first, second = fingerprints[place - distance], fingerprints[place]
        first_span, second_span = ((0.0, tracks[one][0].duration) * 2 for one in (first, second))
        return ScoredPair(first, second, first_span, second_span, PairEvidence(random.uniform(*score_range)))

    pairs = [scored(place, 1, _VERSION_SCORE_RANGE) for place in range(1, len(tracks), _TRACKS_PER_VERSION)]
    for distance in range(2, 2 + _CHANCE_PAIRS):
        pairs += [scored(place, distance, _CHANCE_SCORE_RANGE) for place in range(len(tracks))]
    with scored_pairs(catalogue.folder, scoring_name(CoverSearch(shards))) as stored:
        stored.add(dict.fromkeys(fingerprints, 0), pairs)
    with mock.patch.object(CoverSearch, "track_background", lambda search, *_: search.judge.prior()):
        catalogue.groups()
    for pair in catalogue.pending(limit=_DECISIONS).pairs:
        catalogue.decide(pair.first, pair.second, "confirmed")


def _milliseconds(browser: Browser, address: str) -> tuple[float, float, float]:
    """Those of the library's first screen, of a search in it, and of the queue's first pair, in new tabs."""
    with browser.new_page() as page:
        with Stopwatch() as library:
            page.goto(f"{address}#/library")
            page.wait_for_selector("td.title")
        page.wait_for_timeout(300)
        search = page.evaluate(_TIMED_SEARCH)
    with browser.new_page() as page, Stopwatch() as queue:
        page.goto(f"{address}#/review")
        page.wait_for_selector(".pair")
    return 1000 * library.seconds, search, 1000 * queue.seconds


def views() -> None:
    """The table of the manual's page."""
    rows = []
    for size in _SIZES:
        original = simulated(size)
        with TemporaryDirectory(dir=CACHE) as folder:
            catalogue = Catalogue(shutil.copytree(original.folder, Path(folder, "catalogue")))
            _simulate_groups(catalogue)
            with _served(catalogue) as (browser, address):
                time.sleep(_START_UP_SECONDS)
                medians = np.median([_milliseconds(browser, address) for _ in range(_ROUNDS)], axis=0)
        rows.append([f"{size:,}", *(f"{median:,.0f} ms" for median in medians)])
    publish("web", ["Tracks", "First screen", "A search", "The queue"], rows, timed=True)


def picture() -> None:
    """A cover from the demo, aligned to its original. Without ``--write``, ``page.png`` goes into the cache."""
    with TemporaryDirectory() as folder:
        demo = make_demo(Path(folder))
        catalogue = Catalogue(Path(folder, "catalogue"))
        catalogue.add([*demo.originals, *demo.covers[1:]])
        with _served(catalogue) as (browser, address):
            page = browser.new_page(viewport={"width": 960, "height": 860})
            page.goto(address)
            page.set_input_files("#file", demo.covers[0])
            page.locator(".match-row summary").first.click()
            page.get_by_role("button", name="Play match").click()
            page.mouse.move(0, 0)
            page.wait_for_timeout(4000)
            page.screenshot(path=(ROOT / "docs" if "--write" in sys.argv else CACHE) / "page.png", full_page=True)


if __name__ == "__main__":
    run(views, picture)
