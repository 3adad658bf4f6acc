"""Words as evidence for a cover: in `query`, `compare`, `groups`, `scan` and `evaluate`."""

import shutil

import numpy as np
import pytest
import singing
from helpers import cover, song, write
from singing import DESERT, HARBOUR, ORCHARD

from songkin import engine
from songkin.engine.lyrics.transcriber import Window
from songkin.engine.lyrics.words import Line
from songkin.engine.synth import RATE
from songkin.index import Catalogue, SongkinError, evaluate_covers
from songkin.index.ingest import transcription_task

STATION = "You are listening to Radio Quarry, the home of classic hits all day long"


def lrc(lines, first=2, every=6):
    times = (divmod(first + every * number, 60) for number in range(len(lines)))
    return "".join(
        f"[{minutes:02d}:{seconds:02d}.00]{line}\n" for (minutes, seconds), line in zip(times, lines, strict=True)
    )


def with_lrc(path, source, lines, **times):
    path.parent.mkdir(parents=True, exist_ok=True)
    shutil.copy(source, path)
    path.with_suffix(".lrc").write_text(lrc(lines, **times))
    return path


@pytest.fixture(scope="module")
def worded(indexed, music, tmp_path_factory):
    """The originals. Song 0 has `HARBOUR`, song 1 `ORCHARD`, song 2 only a station's name, and song 3 no words."""
    folder = tmp_path_factory.mktemp("shared-words")
    for source, lines in zip(sorted((music / "originals").iterdir()), (HARBOUR, ORCHARD, [STATION], []), strict=True):
        with_lrc(folder / "music" / source.name, source, lines)
    catalogue = Catalogue(folder / "catalogue")
    assert catalogue.add(folder / "music").added == 4
    return catalogue


@pytest.fixture
def other_tune(music, tmp_path):
    """The words of song 0, three seconds later, to a tune that the catalogue lacks."""
    return with_lrc(tmp_path / "other.flac", music / "stranger.flac", HARBOUR, first=5)


@pytest.fixture
def fake_whisper(monkeypatch, no_workers):
    """Hears two more of its `lines` in each window, and counts the windows."""

    class Fake:
        lines, count = HARBOUR * 5, 0

        def windows(self, excerpt):
            timed = [Line(text, 2.0 + 6 * n, 8.0 + 6 * n) for n, text in enumerate(self.lines)]
            for first in range(0, len(timed), 2):
                Fake.count += 1
                yield Window(tuple(timed[first : first + 2]), "en", 0.9)

    fake = Fake()
    monkeypatch.setattr(transcription_task, "_transcriber", lambda model: fake)
    return Fake


def test_words_find_a_version_that_the_shortlist_misses_and_say_that_its_tune_differs(worded, other_tune, music):
    without = worded.query(other_tune, lyrics=False, shortlist=1)
    nearest = int(without.matches[0].title[-1])
    assert without.note == "no match" and without.matches[0].shared_words is None
    title, lines = ("Song 1", ORCHARD) if nearest == 0 else ("Song 0", HARBOUR)
    other_tune.with_suffix(".lrc").write_text(lrc(lines, first=5))

    best = worded.query(other_tune, shortlist=1).matches[0]
    assert (best.title, best.verdict, best.agrees_in) == (title, "version", None)
    assert best.reason == f'same words, different tune: "{best.shared_words}"'
    assert len(best.shared_words) > 15 and best.shared_words in " ".join(lines)
    assert best.query_words_start - best.match_words_start == 3
    assert np.median(np.subtract(*np.transpose(best.alignment))) == pytest.approx(3, abs=0.5)


def test_the_reason_names_both_kinds_of_evidence(worded, music, tmp_path):
    query = with_lrc(tmp_path / "cover.mp3", music / "covers" / "song0.mp3", HARBOUR)
    best, by_music = (worded.query(query, lyrics=lyrics).matches[0] for lyrics in (True, False))
    assert best.reason == f'{by_music.reason}; same words: "{best.shared_words}"'
    assert best.score > by_music.score and best.alignment == by_music.alignment


@pytest.mark.parametrize("lines", [DESERT, [STATION], ["La la la la la la"] * 6, ["Instrumental"]])
def test_other_words_and_stock_phrases_change_nothing(worded, music, tmp_path, lines, fake_whisper):
    fake_whisper.lines = ()
    query = with_lrc(tmp_path / "cover.mp3", music / "covers" / "song0.mp3", lines)
    assert worded.query(query) == worded.query(query, lyrics=False)


def test_a_text_that_many_unrelated_tracks_have_counts_for_nothing(tmp_path, no_workers):
    for number in range(14):
        path = tmp_path / "music" / f"{number}.flac"
        write(path, song(number + 20)[: 15 * RATE])
        path.with_suffix(".lrc").write_text(lrc(DESERT, every=3))
    catalogue = Catalogue(tmp_path / "catalogue")
    catalogue.add(tmp_path / "music")
    assert catalogue.query(path) == catalogue.query(path, lyrics=False)
    for link in (link for group in catalogue.groups() for link in group.links):  # Two may be alike in music by chance.
        assert catalogue.compare(link.first, link.second, lyrics=False).probability > 0.5
    assert sum(len(group.links) for group in catalogue.groups()) <= 2


def test_a_catalogue_without_words_reads_and_hears_nothing(indexed, other_tune, music, fake_whisper):
    for query in (other_tune, music / "stranger.flac"):
        assert indexed.query(query) == indexed.query(query, lyrics=False)
    assert fake_whisper.count == 0


def test_a_new_file_is_heard_only_until_the_answer_is_clear(worded, music, fake_whisper, cli):
    arguments = ("query", music / "stranger.flac", "--catalogue", worded.folder, "--format", "json")
    found = cli(*arguments, "--lyrics")
    assert found.json[0]["matches"][0]["title"] == "Song 0" and found.json[0]["matches"][0]["is_match"]
    assert fake_whisper.count == 2 and "transcribing" in found.err
    skipped = cli(*arguments, "--no-lyrics")
    assert skipped.json[0]["note"] == "no match" and fake_whisper.count == 2 and not skipped.errors


def test_nothing_is_transcribed_unless_the_query_or_the_catalogue_asks(worded, music, fake_whisper, tmp_path):
    catalogue, file = Catalogue(shutil.copytree(worded.folder, tmp_path / "catalogue")), music / "stranger.flac"

    def windows_heard():
        before = fake_whisper.count
        catalogue.query(file)
        catalogue.scan(file)
        catalogue.compare(next(catalogue.tracks()), file)
        return fake_whisper.count - before

    assert windows_heard() == 0
    catalogue.add([], lyrics=True)
    assert windows_heard() > 0
    catalogue.add([], lyrics=False)
    transcription_task._under_way.cache_clear()
    assert windows_heard() == 0


def test_stored_tracks_and_their_copies_are_never_heard(worded, tmp_path, fake_whisper):
    write(tmp_path / "copy.mp3", song(0))
    for track in worded.tracks():
        worded.query(track, lyrics=True)
        worded.query(track.path, start=5, duration=15, lyrics=True)
    assert worded.query(tmp_path / "copy.mp3", lyrics=True).matches[0].verdict == "same recording"
    assert fake_whisper.count == 0


def test_without_the_model_the_music_answers_and_one_line_says_why(worded, music, monkeypatch, fake_whisper, cli):
    def refuse(model):
        raise SongkinError(f"{model}: cannot be fetched; connect to the network once")

    monkeypatch.setattr(transcription_task, "_transcriber", refuse)
    done = cli("query", music / "covers" / "song0.mp3", "--lyrics", "--catalogue", worded.folder, "--format", "json")
    assert done.status == 0 and done.json[0]["matches"][0]["is_match"]
    assert sum("connect to the network" in line for line in done.errors) == 1


def test_compare_uses_words_if_asked_and_in_a_catalogue_that_has_some(worded, other_tune, tmp_path, cli):
    original = next(worded.tracks("song0"))
    assert engine.compare(original.path, other_tune).verdict == "no match"
    assert worded.compare(original.id, other_tune, lyrics=False).verdict == "no match"
    found = cli("compare", original.path, other_tune, "--lyrics", "--format", "json").json
    assert found["verdict"] == "version" and found["match_words_start"] - found["query_words_start"] == 3
    assert worded.compare(original.id, other_tune).reason == found["reason"]

    both = Catalogue(shutil.copytree(worded.folder, tmp_path / "both"))
    both.add(other_tune)
    other = next(both.tracks("other.flac"))
    assert both.compare(original, other).reason == found["reason"]
    assert both.compare(original, other, lyrics=False).verdict == "no match"


def test_groups_follow_words_that_come_and_go(worded, other_tune, tmp_path, no_workers):
    catalogue = Catalogue(shutil.copytree(worded.folder, tmp_path / "catalogue"))
    lyrics = other_tune.with_suffix(".lrc")
    for text, expected in (
        ("", []),
        (lrc(HARBOUR), [["Song 0", "other"]]),
        ("\n".join(ORCHARD), [["Song 1", "other"]]),
        ("", []),
    ):
        lyrics.write_text(text)
        catalogue.add(other_tune)
        families = [sorted(track.title for copies in one.recordings for track in copies) for one in catalogue.groups()]
        assert families == expected


def test_scan_hears_only_what_the_music_leaves_unexplained(worded, tmp_path, fake_whisper, no_workers):
    first = cover(1)
    write(tmp_path / "concert.flac", np.concatenate([first, song(9)]))
    assert [match.title for match in worded.scan(tmp_path / "concert.flac", lyrics=False).matches] == ["Song 1"]
    fake_whisper.lines = HARBOUR
    played, sung = Catalogue(worded.folder).scan(tmp_path / "concert.flac", lyrics=True).matches
    assert (played.title, sung.title) == ("Song 1", "Song 0") and sung.reason.startswith("same words")
    assert min(task.excerpt.start for task in no_workers) >= played.query_end - 1
    assert played.query_end <= sung.query_start <= sung.query_words_start < sung.query_end


def test_evaluate_takes_lyrics(music, tmp_path, no_workers):
    sources = [*sorted((music / "originals").iterdir()), music / "stranger.flac"]
    for source, work, lines in zip(sources, "aabbc", (HARBOUR, HARBOUR, ORCHARD, ORCHARD, DESERT), strict=True):
        with_lrc(tmp_path / "works" / work / source.name, source, lines)
    assert evaluate_covers(tmp_path / "works").map < 1 == evaluate_covers(tmp_path / "works", lyrics=True).map


def test_whisper_finds_a_spoken_text_over_other_music(tmp_path):
    model = singing.tiny_model()
    for name, lines, number in (("music/harbour", HARBOUR, 0), ("music/orchard", ORCHARD, 1), ("query", HARBOUR, 9)):
        write(tmp_path / f"{name}.flac", singing.sung(lines, song(number)[: 28 * RATE]))
    with Catalogue(tmp_path / "catalogue") as catalogue:
        assert catalogue.add(tmp_path / "music", lyrics_model=model, jobs=1).transcribed == 2
        best, other = catalogue.query(tmp_path / "query.flac").matches
        assert (best.title, best.is_match, other.shared_words) == (
            "harbour",
            True,
            None,
        ) and "same words" in best.reason
