"""Every command and every format gives a pair one verdict, one probability and one direction."""

import csv
import io

import numpy as np
import pytest
from helpers import cover, song, write

from songkin.engine.synth import RATE
from songkin.index import Catalogue


@pytest.fixture(scope="module")
def doubtful(tmp_path_factory):
    """Songs with covers of which only a few seconds are left, among other music."""
    folder = tmp_path_factory.mktemp("doubtful")
    for number, seconds in enumerate((4, 4.5, 5, 5, 5.5, 12)):
        write(folder / "music" / f"song{number}.wav", song(number)[: 20 * RATE])
        write(
            folder / "music" / f"part{number}.wav",
            np.r_[cover(number)[: round(seconds * RATE)], cover(20 + number)[: 12 * RATE]],
        )
    catalogue = Catalogue(folder / "catalogue")
    catalogue.add(folder / "music")
    return catalogue


def test_the_queue_the_groups_compare_and_both_queries_agree(doubtful):
    pairs = doubtful.pending().pairs
    links = {frozenset((link.first, link.second)): link for group in doubtful.groups() for link in group.links}
    assert {"possible", "version"} <= {pair.verdict for pair in pairs}
    for pair in pairs:
        first, second = doubtful.track(pair.first), doubtful.track(pair.second)
        answers = [doubtful.compare(first, second), doubtful.compare(second.path, first.path)]
        for one, other in ((first, second), (second, first)):
            for options in ({}, {"top": 50}, {"exhaustive": True}):
                answers += [match for match in doubtful.query(one, **options).matches if match.id == other.id]
        answers += filter(None, [links.get(frozenset((pair.first, pair.second)))])
        assert len(answers) >= 8 and {answer.verdict for answer in answers} == {pair.verdict}
        assert [answer.probability for answer in answers] == pytest.approx([pair.probability] * len(answers), abs=0.02)


def test_a_decision_is_shown_apart_from_the_probability(catalogue):
    a, b, *_ = catalogue.tracks()
    catalogue.decide(a, b, "confirmed")
    ((link,),) = (group.links for group in catalogue.groups())
    first, second = sorted((a, b), key=lambda track: track.id)  # So unlikely a pair can differ by direction.
    own = catalogue.compare(first, second).probability
    assert (link.decision, link.verdict, link.probability) == ("confirmed", "no match", own)


def test_possible_is_the_verdict_in_every_format(doubtful, cli):
    pair = doubtful.pending(possible_only=True).pairs[0]

    def printed(format):
        return cli(
            "query", pair.first, "--min-probability", 1, "--top", 1, "--catalogue", doubtful.folder, "--format", format
        )

    (row,) = csv.DictReader(io.StringIO(printed("csv").out))
    assert (row["verdict"], row["note"], printed("json").json[0]["matches"][0]["verdict"]) == (
        "possible",
        "possible match",
        "possible",
    )
    assert " possible " in printed("table").out and "No match" not in printed("table").out
    assert printed("m3u").out == "#EXTM3U\n# Left out: 1 possible match(es)\n" and "leaves out" in printed("m3u").err


@pytest.mark.parametrize("speed", [0.93, 1.04, 1.14])
def test_query_and_scan_describe_the_track_by_the_same_measured_ratio(indexed, cli, tmp_path, speed):
    play = write(tmp_path / "play.wav", song(1), source_rate=round(RATE * speed / 50) * 50)
    for verb, (match, *_) in (("query", indexed.query(play).matches), ("scan", indexed.scan(play).matches)):
        assert match.tempo_ratio == pytest.approx(1 / speed, abs=0.01)
        row = next(line for line in cli(verb, play, "--catalogue", indexed.folder).out.splitlines() if match.id in line)
        assert ("% slower" if speed > 1 else "% faster") in row


@pytest.mark.parametrize("tempo", [104, 121, 135, 141, 163])
def test_a_covers_tempo_ratio_is_measured_between_the_steps_of_the_grid(indexed, tmp_path, tempo):
    match = indexed.query(write(tmp_path / "cover.wav", cover(1, tempo=tempo))).matches[0]
    assert match.tempo_ratio == pytest.approx(130 / tempo, rel=0.012)


@pytest.mark.parametrize("search", [["--by", "rhythm", "a.mp3"], ["--words", "a line of a song"]])
@pytest.mark.parametrize("option", [["--min-probability", 0.5], ["--lyrics"], ["--no-lyrics"]])
def test_an_option_that_a_search_would_ignore_is_refused(cli, search, option):
    done = cli("query", *search, *option)
    assert (done.status, "needs --by cover" in done.err) == (2, True)
