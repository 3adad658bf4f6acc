"""The melody of a mix, its stored form, and the kernels that align a hum with it, each beside a plain reference."""

import numpy as np
import pytest
from helpers import song, write

from songkin.engine import extract, synth
from songkin.engine.features.chroma import ChromaAnalyser
from songkin.engine.melody import alignment, line, sketch, tracker
from songkin.engine.melody.hum import Hum, Steps
from songkin.engine.melody.line import HOP_SECONDS, Melody
from songkin.engine.melody.voice import Voice


def random_melody(random, frames):
    pitches = np.repeat(random.integers(55, 75, (frames, 2)), 3, axis=0)[:frames].astype(np.uint8)
    strengths = (random.random((frames, 2)) * (0.95, 0.3)).astype(np.float32)
    return Melody(pitches, strengths, random.random(frames, np.float32) ** 4)


@pytest.mark.parametrize("suffix", [".mp3", ".m4a", ".wav"])
def test_the_melody_of_a_song_is_the_one_that_was_composed(suffix, tmp_path):
    melody = extract(write(tmp_path / f"a{suffix}", song(4, form="A", key=2.2)), melody=True).melody
    notes = synth._compose_section(4, "A")[1]
    middles = [int((note.start + note.length / 2) * 60 / 130 / HOP_SECONDS) for note in notes]
    composed = [synth._MELODY_TONIC + synth._semitones(note.degree) + 2 for note in notes]
    assert np.mean(melody.pitches[middles, 0] == composed) > 0.8
    starts = [round(note.start * 60 / 130 / HOP_SECONDS) for note in notes]
    assert melody.onsets[starts].mean() > 3 * np.delete(melody.onsets, starts).mean()


@pytest.fixture(scope="module")
def peaks():
    found = []
    ChromaAnalyser(synth.RATE, on_spectrum=lambda peaks, _: found.append(peaks)).push(song(2, form="ABCD"))
    return np.concatenate(found)


def followed(pieces):
    following = tracker.MelodyTracker()
    for piece in pieces:
        following.push(piece)
    return line.unpack(line.pack(following.finish()))


def test_neither_the_level_nor_the_size_of_the_pieces_changes_the_melody(peaks):
    whole = followed([peaks])
    for other in (followed(np.split(peaks, [0, 1, 7, 300, 301])), followed([peaks / 8])):
        assert np.mean(other.pitches == whole.pitches) > 0.995


def test_silence_and_nonsense_have_no_melody(peaks):
    for value in (0, np.nan, np.inf):
        assert followed([np.full_like(peaks[:40], value)]).strengths.max() == 0
    assert len(followed([]).pitches) == 0


def test_the_context_of_a_candidate(peaks):
    pitches, inputs = tracker.spectral_inputs(peaks[: 200 + 2 * tracker.CONTEXT_FRAMES])
    log_odds = np.random.default_rng(0).normal(size=(*pitches.shape, 2)).astype(np.float32)
    chances = tracker.probabilities(log_odds)
    found = tracker.context_inputs(pitches, log_odds, chances, range(60, 200))
    for frame in (60, 61, 130, 199):
        near = slice(frame - 32, frame + 33)
        distances = np.floor(pitches[near] + 0.5) - np.floor(pitches[frame, 0] + 0.5)
        bands = np.histogram(distances + 0.5, tracker._BAND_EDGES, weights=chances[near])[0] * 2 / 65
        assert found[frame - 60, 0, -7:] == pytest.approx(bands, abs=1e-4)
    assert (inputs[..., -2] >= 0).all()  # The most salient comes first.


def test_four_minutes_take_under_5_kb_and_damage_is_noticed(peaks):
    melody = followed([peaks])
    data = line.pack(melody)
    assert (len(data) + len(line.sketch_of(melody))) * 240 / melody.seconds < 5000
    assert line.pack(line.unpack(data)) == data
    for damaged in (data[:-5], data[:40] + b"\xff" + data[41:], b""):
        with pytest.raises(ValueError, match="damaged"):
            line.unpack(damaged)


def plain_warp(cells, rows):
    """The totals of the last row, (frames, keys), in floats."""
    fits, onsets = (cells.view(np.uint8)[:, n::2] - 128.0 for n in (0, 1))
    totals = np.zeros((len(cells), 32))
    for tone, weights, _ in rows:
        wide = np.pad(totals, ((2, 0), (1, 1)), constant_values=-np.inf)
        if tone < 0:
            totals = np.maximum(totals, np.maximum(wide[2:, :-2], wide[2:, 2:]) - alignment._DRIFT_COST_POINTS)
        else:
            weight, onset_weight = np.array([weights]).view(np.int8)
            warped = np.maximum(totals, wide[:-2, 1:-1]) - alignment._WARP_COST_POINTS
            totals = (
                np.maximum(wide[1:-1, 1:-1], warped) + weight * fits[:, tone : tone + 32] + onset_weight * onsets[:, :1]
            )
    return totals


@pytest.mark.parametrize("seed", range(8))
def test_warping(seed):
    random = np.random.default_rng(seed)
    melody, count = random_melody(random, int(random.integers(70, 400))), int(random.choice((3, 8, 9, 17, 60)))
    table = alignment.table_of(melody, 1)
    steps = Steps(
        np.arange(count), random.uniform(-9, 9, count), random.uniform(0, 1.7, count), random.normal(size=count)
    )
    rows = alignment.Rows.of(steps)
    totals, ((fit,), (end,)) = plain_warp(table.cells, rows.values), alignment.best_ends(table, [rows])
    assert (fit * rows.perfect, end) == (pytest.approx(totals.max()), totals.max(axis=1).argmax())
    path = alignment.best_path(table, rows)
    assert (path.fit, path.frames[-1], set(np.diff(path.frames)) <= {0, 1, 2}) == (fit, end, True)


def test_a_long_perfect_hum_does_not_overflow_and_its_path_follows_its_drift():
    melody = random_melody(np.random.default_rng(0), 900)
    melody.strengths[:] = (0.92, 0)
    frames, sinking = np.arange(100, 750), np.linspace(0, 3, 650)
    steps = Steps(frames, melody.pitches[frames, 0] - 65 - sinking, np.full(650, 1.7), np.zeros(650))
    table, rows = alignment.table_of(melody, 1), alignment.Rows.of(steps)
    path, total = alignment.best_path(table, rows), plain_warp(table.cells, rows.values).max()
    assert (path.fit * rows.perfect, total > 2**16, np.abs(path.frames - frames).max() <= 2) == (
        pytest.approx(total),
        True,
        True,
    )
    assert np.abs(path.shifts - 65 - sinking).mean() < 0.5


def test_the_coarse_pass_finds_a_tune_wherever_the_strips_are_cut():
    random = np.random.default_rng(1)
    melodies = [random_melody(random, int(frames)) for frames in random.integers(0, 5000, 70)]
    sketches = [line.sketch_of(melody) for melody in melodies]
    hummed = [n for n, melody in enumerate(melodies) if melody.seconds > 20][::4]
    assert len(hummed) > 12
    for number in hummed:
        first = random.integers(len(melodies[number].pitches) - 120)
        frames = first + (np.arange(400) * 0.02 / HOP_SECONDS / 0.85).astype(int)
        voice = Voice(melodies[number].pitches[frames, 0] - random.integers(12.0), np.ones(400))
        totals = sketch.SketchMatcher(Hum.of(voice._replace(pitches=voice.pitches.astype(float)))).totals(
            sketch.Strips.of(sketches)
        )
        assert sketch.coarse_scores(totals, np.array([len(one) for one in sketches])).argmax() == number
