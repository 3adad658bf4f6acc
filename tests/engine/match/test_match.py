import zlib
from dataclasses import replace

import numpy as np
import pytest
import references
from helpers import cover, song, write

from songkin.engine import compare
from songkin.engine.arrays import centred, maximum_subarray, unit
from songkin.engine.features import learned
from songkin.engine.features.segments import Chromagram
from songkin.engine.match import chang
from songkin.engine.match.alignment import best_path
from songkin.engine.match.batch import BatchAligner
from songkin.engine.match.cover import slipped_agreement
from songkin.engine.match.fitted import Shape, fitted
from songkin.engine.match.similarity import MOST_SEGMENTS, POINTS, Scoring, align, quantise, reach_of
from songkin.engine.match.trials import global_chroma, likeliest_shifts
from songkin.engine.method import PackedChroma
from songkin.engine.methods.default import METHOD
from songkin.engine.settings import Pooling
from songkin.engine.synth import RATE, tone

SCORING = Scoring.of(METHOD.settings)


def segments(seed, count):
    return centred(np.random.default_rng(seed).normal(size=(count, 2, 12)))


def track(frames):
    """A stored track with this learned chroma. Its harmony and melody are alike to nothing, and are no silence."""
    held = np.random.default_rng(zlib.crc32(frames.tobytes())).random((len(frames) // 8 + 1, 2, 12)) ** 6
    plain = np.repeat(held, 8, axis=0)[: len(frames)].astype(np.float32)
    return METHOD.as_stored(Chromagram(plain, learned.HOP_SECONDS, learned=Chromagram(frames, learned.HOP_SECONDS)))


def packed(frames):
    return PackedChroma(9, b"", METHOD.pack_learned(track(frames)))


@pytest.mark.parametrize("seed", range(20))
def test_alignment_agrees_with_the_plain_recurrence(seed):
    random = np.random.default_rng(seed)
    scores, gap = random.integers(-9, 8, random.integers(1, 70, 2)).astype(np.int16), int(random.integers(4))
    total, path = best_path(scores, gap_penalty=gap)
    assert total == references.smith_waterman(scores, gap)
    steps = np.diff(path, axis=0)
    assert {tuple(step) for step in steps} <= {(1, 1), (2, 1), (1, 2)}
    assert total == max(0, scores[tuple(path.T)].sum() - gap * (steps.sum(axis=1) == 3).sum())


@pytest.mark.parametrize("seed", range(8))
def test_the_fused_kernel_agrees_with_plain_numpy(seed):
    random = np.random.default_rng(seed)
    a, b, key = quantise(segments(seed, random.integers(20, 90))), quantise(segments(99, random.integers(20, 90))), seed
    dots = np.roll(a.reshape(2, 12, -1), key, axis=1).reshape(24, -1).T.astype(float) @ np.pad(b, ((0, 0), (0, 2)))
    sums = dots[:-2, :-2] + dots[1:-1, 1:-1] + dots[2:, 2:]
    z = np.minimum(*(sums / np.maximum(np.sqrt(np.mean(sums**2, axis, keepdims=True)), 1382) for axis in (0, 1)))
    total, scores = align(a, b, key, SCORING)
    assert np.abs(scores + 0.5 - np.minimum(POINTS * (z - SCORING.threshold), 20)).max() < 0.75  # It rounds down.
    assert total == references.smith_waterman(scores, SCORING.gap_penalty)


@pytest.mark.parametrize("reach", [1, 7, 100])
def test_quantising_removes_the_moving_mean(reach):
    values = segments(reach, 40)
    moving = np.array([values[max(0, n - reach) : n + reach + 1].mean(axis=0) for n in range(40)])
    expected = unit(values - moving).reshape(40, 24).T * 96 / np.sqrt(2)
    assert np.abs(quantise(values, reach) - expected).max() < 0.51


def test_slipping_a_path_agrees_with_a_loop_over_the_lags():
    a, b, path = quantise(segments(0, 30)), quantise(segments(1, 41)), np.c_[2:20, 5:41:2]
    raised = np.roll(a.reshape(2, 12, -1), 4, axis=1)[..., path[:, 0]].astype(float)
    expected = [
        (raised * b.reshape(2, 12, -1)[..., (path[:, 1] + lag) % 41]).sum(axis=1).mean(axis=1) for lag in range(41)
    ]
    np.testing.assert_allclose(slipped_agreement(a, b, path, 4), np.transpose(expected) / (96**2 / 2), atol=1e-5)


@pytest.mark.parametrize("pool", [1, 2, 5])
def test_aligning_stored_bytes_agrees_with_unpacking_them(pool):
    def scores(candidate, tempo, keys):
        step = learned.HOP_SECONDS * pool
        ours = query.learned.pooled(step * tempo, step * tempo, count=int(300 / pool / tempo)) / (pool * tempo)
        theirs = candidate.values[: len(candidate.values) // pool * pool].reshape(-1, pool, 2, 12).mean(axis=1)
        shape = Shape(query.learned.seconds, candidate.seconds, step, tempo)
        shortness = 0.5 * np.log(240 / max(query.learned.seconds, candidate.seconds))
        for rank, key in enumerate(references.likeliest_shifts(ours, theirs)[:keys]):
            total = align(quantise(ours, reach_of(30, step)), quantise(theirs, reach_of(30, step)), key, SCORING)[0]
            yield fitted().trial_null.standard_scores(total, shape) - abs(np.log2(tempo)) - 0.2 * rank - shortness

    query, random, grid = track(segments(0, 300)), np.random.default_rng(pool), ((1.0, 2), (0.7, 1))
    stored = [packed(segments(n, random.integers(20, 200))) for n in range(1, 13)]
    expected = [max(max(scores(learned.unpack(one.learned), *trial)) for trial in grid) for one in stored]
    settings = replace(METHOD.settings, poolings=(Pooling(np.inf, 1, pool, 1),))
    assert BatchAligner(query, settings, grid)(stored) == pytest.approx(expected, abs=0.1)


@pytest.mark.parametrize("make", [METHOD.coarse_pass, METHOD.first_pass])
def test_a_batch_finds_a_passage_in_any_tile_and_bears_any_length(make):
    a, b, other = (segments(n, count) + segments(0, 1) / 3 for n, count in ((1, 14_000), (2, 13_000), (3, 13_000)))
    b[12_110:] = a[13_090:-20]
    stored = [packed(values) for values in (other, b[:1], b, b[:4])]
    scores = make(track(a))(stored)
    assert scores[2] > 2 + max(scores[:2] + scores[3:])
    assert np.isfinite(make(track(a[:1]))([*stored, PackedChroma(9, b"")])).all()


@pytest.mark.parametrize("seed", range(5))
def test_the_oti_agrees_with_plain_numpy(seed):
    a, b = segments(seed, 30), segments(seed + 10, 50)
    assert likeliest_shifts(global_chroma(a), global_chroma(b), 12) == references.likeliest_shifts(a, b).tolist()
    assert likeliest_shifts(global_chroma(a), global_chroma(np.roll(a, seed, axis=2)), 1) == [seed]


@pytest.mark.parametrize("seed", range(10))
def test_the_maximum_subarray_beats_every_other(seed):
    values = np.random.default_rng(seed).normal(size=12)
    best = max(values[first:stop].sum() for stop in range(13) for first in range(stop))
    assert values[maximum_subarray(values)].sum() == pytest.approx(best)


def test_the_longest_alignment_does_not_overflow():
    same = quantise(segments(0, MOST_SEGMENTS))
    assert align(same, same, 0, SCORING)[0] == 20 * (MOST_SEGMENTS - 2)
    with pytest.raises(ValueError):
        align(same, np.tile(same, 2), 0, SCORING)


def test_a_passage_has_the_times_of_its_segments():
    """Frames 100 to 199 of one track are frames 30 to 129 of the other, and nothing else is alike."""
    a, b = segments(1, 260), segments(2, 260)
    b[30:130] = a[100:200]
    passage, hop = METHOD.matcher(track(a)).align(track(b)), learned.HOP_SECONDS
    assert (passage.start + passage.end) / 2 == pytest.approx([150 * hop, 80 * hop], abs=hop)
    assert passage.end - passage.start == pytest.approx([100 * hop, 100 * hop], abs=1)


def test_a_passage_is_found_anywhere_in_very_long_tracks():
    a, b, hop = segments(1, 12_000), segments(2, 10_000), learned.HOP_SECONDS
    b[8400:9300] = a[4500:5400]
    passage = METHOD.matcher(track(a)).align(track(b))
    assert passage.start == pytest.approx([4500 * hop, 8400 * hop], abs=8)
    assert passage.end == pytest.approx([5400 * hop, 9300 * hop], abs=8)


@pytest.mark.parametrize(("key", "tempo"), [(3, 150), (-5, 104), (6, 130), (0, 175), (-1, 95), (2, 65), (-4, 260)])
def test_key_shift_and_tempo_ratio(music, tmp_path, key, tempo):
    found = compare(music / "originals" / "song0.m4a", write(tmp_path / "b.wav", cover(0, key=key, tempo=tempo)))
    assert (found.verdict, found.is_match, found.transposition) == ("version", True, key)
    assert found.tempo_ratio == pytest.approx(tempo / 130, rel=0.03)
    assert (found.query_start, found.query_end) == (pytest.approx(0, abs=3), pytest.approx(29.7, abs=3))
    assert found.match_end == pytest.approx(29.7 * 130 / tempo, abs=4)


def test_a_remaster_is_the_same_recording(music, tmp_path):
    louder = np.tanh(3 * np.convolve(song(0), [1, -0.6]))[int(1.3 * RATE) :]
    assert (
        compare(write(tmp_path / "b.mp3", louder, 44100), music / "originals" / "song0.m4a").verdict == "same recording"
    )


def test_an_unrelated_song_is_no_match(music):
    found = compare(music / "stranger.flac", music / "originals" / "song0.m4a")
    assert (found.verdict, found.is_match) == ("no match", False)


def test_noise_a_drone_and_a_drum_loop_match_nothing(indexed, tmp_path):
    sounds = {
        "noise": 0.1 * np.random.default_rng(0).normal(size=60 * RATE),
        "drone": 0.1 * np.tile(sum(tone(pitch, 20, "organ") for pitch in (48, 55, 60)), 3),
        "hum": 0.3 * np.sin(2 * np.pi * 110 * np.arange(60 * RATE) / RATE),
        **{groove: song(None, groove=groove, form="AAAA") for groove in ("rock", "disco", "funk")},
    }
    for name, samples in sounds.items():
        result = indexed.query(write(tmp_path / f"{name}.mp3", samples))
        assert (result.note, [match.is_match for match in result.matches]) == ("no match", [False] * 4), name
    for a, b in (("rock", "disco"), ("rock", "funk"), ("drone", "hum")):
        assert not compare(tmp_path / f"{a}.mp3", tmp_path / f"{b}.mp3").is_match


def test_the_papers_matrix_follows_equations_16_to_20():
    a = np.random.default_rng(0).random((9, 12)) ** 4
    b = np.roll(a, 5, axis=1)
    key = chang.optimal_transposition(a, b)
    matches = chang.binary_similarity(a, b, key)
    assert key == 5
    assert matches.tolist() == [[np.argmax([np.roll(x, k) @ y for k in range(12)]) == 5 for y in b] for x in a]
    assert chang.local_alignment(matches).max() == 9
    broken = np.diag([True, True, False, True, True])
    assert chang.local_alignment(broken).max() == pytest.approx(3.1)


def test_compare_prints_and_plots(cli, music, tmp_path):
    odd = tmp_path / r"$\frac{$.mp3"
    odd.write_bytes((music / "covers" / "song0.mp3").read_bytes())
    arguments = ("compare", music / "originals" / "song0.m4a", odd, "--plot", tmp_path / "a.png")
    done = cli(*arguments, "--format", "json")
    assert (done.status, done.json["transposition"], done.json["match_tempo"] is not None) == (0, 3, True)
    assert (tmp_path / "a.png").read_bytes()[1:4] == b"PNG"
    assert "already exists" in cli(*arguments).err
    assert "+3 semitones" in cli(*arguments, "--force").out
