"""`scan` on generated broadcasts, DJ sets and joined covers, and `groups` on the mixed library.

The settings of `scan` were chosen on the broadcasts of seeds 1 and 2, the DJ sets of seed 1, and the joined covers.
"""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from songkin.index import Catalogue
from training.material.data import covers_list, indexed
from training.material.library import MIXED, mixed_catalogue, number_of, recordings

from .material.broadcasts import broadcast
from .material.dj_sets import dj_sets, known_songs
from .material.mixes import Play, Recording, joined_covers
from .peers.chromaprint import Fingerprints
from .report import Stopwatch, publish, run, show

_BROADCAST_SEEDS = (3, 4)
_DJ_SET_SEEDS = (2, 3)
#: The rows of the broadcasts, with the planned seconds of the plays that each counts.
_BROADCAST_ROWS = {"15 s or more": range(15, 1000), "10 s": [10], "5 s": [5]}
_START_TOLERANCE_SECONDS = 2.0
#: How far a report may reach beyond its play. In a broadcast it need only overlap it.
_DJ_SET_SLACK_SECONDS = 10
_COVER_SLACK_SECONDS = 15


class _Outcome(NamedTuple):
    """How one play of a log was reported."""

    planned_seconds: int
    is_found: bool
    is_start_right: bool


def _is_report_of(report: Play, play: Play, slack_seconds: float) -> bool:
    overlaps = report.start < play.end and play.start < report.end
    is_within = play.start - slack_seconds < report.start and report.end < play.end + slack_seconds
    return report.path == play.path and overlaps and is_within


def _outcomes(reports: Sequence[Play], log: Sequence[Play], slack_seconds: float = math.inf) -> list[_Outcome]:
    """That of each play in a `log`. The first of its `reports` gives its start."""
    outcomes = []
    for play in log:
        starts = [report.start for report in reports if _is_report_of(report, play, slack_seconds)]
        delay = min(starts, default=math.inf) - play.start
        is_start_right = -_START_TOLERANCE_SECONDS <= delay <= play.fade_seconds + _START_TOLERANCE_SECONDS
        outcomes.append(_Outcome(play.planned_seconds, bool(starts), is_start_right))
    return outcomes


def _scanned(name: str, catalogue: Catalogue, files: Sequence[Recording], slack_seconds: float) -> list[_Outcome]:
    """Scan some recordings, and print the speed and the false reports."""
    catalogue.query(next(catalogue.tracks()))  # This loads the kernels.
    with Stopwatch() as watch:
        results = [catalogue.scan(path) for path, _ in files]
    outcomes = []
    for result, (_, log) in zip(results, files, strict=True):
        reports = [Play(match.path, match.query_start, match.query_end) for match in result.matches]
        outcomes += _outcomes(reports, log, slack_seconds)
    false = sum(len(result.matches) for result in results) - sum(outcome.is_found for outcome in outcomes)
    speed = sum(result.duration for result in results) / watch.core_seconds
    print(f"{name}: {speed:.0f} times real time on one core; {false} reports are invented, misplaced or repeated")
    return outcomes


def _cells(outcomes: Sequence[_Outcome]) -> tuple[int, str, str]:
    """The count, the share that is found, and the share that is found with the right start."""
    _, found, started = np.mean(outcomes, axis=0)
    return len(outcomes), f"{found:.1%}", f"{started:.1%}"


def _broadcast_rows() -> list[list[object]]:
    tracks = recordings().paths_in(MIXED)
    broadcasts = [broadcast(tracks, seed) for seed in _BROADCAST_SEEDS]
    ours = _scanned("Broadcasts", mixed_catalogue(), broadcasts, math.inf)
    peer = Fingerprints(tracks)
    theirs = [outcome for path, log in broadcasts for outcome in _outcomes(peer.scan(path), log)]
    rows: list[list[object]] = []
    for name, lengths in _BROADCAST_ROWS.items():
        our_cells = _cells([outcome for outcome in ours if outcome.planned_seconds in lengths])
        _, their_share, _ = _cells([outcome for outcome in theirs if outcome.planned_seconds in lengths])
        rows.append([f"Broadcasts, {name}", *our_cells, their_share])
    return rows


def scan() -> None:
    """The page's table. Chromaprint does not claim altered plays or covers, and a cover has no one right start."""
    sets = [one for seed in _DJ_SET_SEEDS for one in dj_sets(seed)]
    of_sets = _scanned("DJ sets", indexed("dj-songs", known_songs()), sets, _DJ_SET_SLACK_SECONDS)
    of_covers = _scanned("Joined covers", indexed("list-2", covers_list(2)), joined_covers(), _COVER_SLACK_SECONDS)
    rows = [*_broadcast_rows(), ["DJ sets", *_cells(of_sets), ""], ["Joined covers", *_cells(of_covers)[:2], "", ""]]
    publish("recordings", ["Plays", "Count", "Found", "Start within 2 s", "Chromaprint finds"], rows)


def _pairs_of_one_work(works: Iterable[str]) -> int:
    return sum(math.comb(count, 2) for count in Counter(works).values())


def groups() -> None:
    """How well the families match the works. The shipped model has seen these tracks."""
    found = mixed_catalogue().groups()
    families = []
    for group in found:
        works = [recordings().works[number_of(track.path)] for copies in group.recordings for track in copies]
        if len(works) > 1:
            families.append(works)
    mixed = sum(len(set(works)) > 1 for works in families)
    joined = sum(map(_pairs_of_one_work, families))
    true_pairs = _pairs_of_one_work(recordings().works[recordings().are_in(MIXED)])
    row = [len(families), mixed, f"{joined}/{true_pairs}", sum(len(group.contains) for group in found)]
    show("`groups`", ["Families", "That mix works", "True pairs in one family", "Contained in another"], [row])


if __name__ == "__main__":
    run(scan, groups)
