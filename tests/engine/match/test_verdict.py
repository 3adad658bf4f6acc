"""Probabilities, and the reasons that are given for them."""

import numpy as np
import pytest
from helpers import cover, write

from songkin.engine import SongkinError, compare
from songkin.engine.arrays import centred
from songkin.engine.match.fitted import fitted
from songkin.engine.match.similarity import UNIT, quantise, reach_of
from songkin.engine.match.verdict import probabilities
from songkin.engine.settings import CoverSettings
from songkin.engine.synth import RATE, tone

ODDS = fitted().odds


def chance_of(score, others=(), tracks=329):
    return probabilities(np.array([score, *others]), tracks, ODDS)[0]


def test_even_odds_lie_where_the_model_says_and_a_larger_catalogue_needs_more():
    assert chance_of(ODDS.even_score, tracks=ODDS.tracks) == pytest.approx(0.5)
    assert chance_of(ODDS.even_score, tracks=100 * ODDS.tracks) == pytest.approx(1 / 101)
    assert chance_of(ODDS.even_score, tracks=1) == chance_of(ODDS.even_score, tracks=100)


def test_near_misses_lower_the_odds_but_a_family_does_not():
    score, unrelated = ODDS.even_score + 0.5, [0.0] * 20
    alone = chance_of(score, unrelated)
    assert chance_of(score, [ODDS.even_score - 0.3] * 20) < alone == chance_of(score)

    thirty_versions = ODDS.even_score + np.linspace(-1, 4, 30)
    many_copies = [ODDS.even_score + 9] * 63
    assert chance_of(score, [*thirty_versions, *unrelated]) == chance_of(score, many_copies) == alone


@pytest.mark.parametrize("seed", range(5))
def test_probabilities_follow_the_scores(seed):
    scores = np.sort(np.random.default_rng(seed).normal(3, 3, 64))
    found = probabilities(scores, 10**seed, ODDS)
    assert np.all(np.diff(found) >= 0) and 0 <= found[0] < found[-1] <= 1


def four_chord_song(seed):
    """Two minutes over C, G, A minor and F, with a tune of its own."""
    random = np.random.default_rng(seed)
    bars = [
        sum(tone(pitch, 2, "piano") for pitch in chord)
        for chord in ((48, 52, 55), (43, 47, 50), (45, 48, 52), (41, 45, 48))
    ]
    tune = [tone(pitch, 0.5, "reed") for pitch in random.choice([60, 62, 64, 65, 67, 69, 71, 72], 240)]
    return 0.2 * np.tile(np.concatenate(bars), 15) + 0.06 * np.concatenate(tune)


def test_two_tunes_over_one_loop_are_no_match_and_it_says_why(tmp_path):
    found = compare(*(write(tmp_path / f"{seed}.wav", four_chord_song(seed)) for seed in (1, 2)))
    assert (found.is_match, found.agrees_in, found.reason.endswith("different tune")) == (False, "chords", True)


def test_a_shared_change_of_key_does_not_make_whole_sections_alike():
    def modulating(seed, reach):
        """Noise around the scale of C, and then around that of C sharp."""
        scale = np.isin(np.arange(12), [0, 2, 4, 5, 7, 9, 11])
        keys = np.repeat([scale, np.roll(scale, 1)], 250, axis=0)[:, None]
        return quantise(centred(keys + 0.5 * np.random.default_rng(seed).normal(size=(500, 2, 12))), reach) / UNIT

    def first_key_cosine(reach):
        return (modulating(1, reach)[:, :200].T @ modulating(2, reach)[:, :200]).mean()

    assert abs(first_key_cosine(reach_of(CoverSettings().mean_seconds, 0.4))) < 0.02 < 0.3 < first_key_cosine(None)


def test_two_texts_in_one_voice_are_no_match(tmp_path):
    def speech(seed):
        """Syllables that glide in pitch, in phrases that all fall in the same way."""
        glides = np.linspace(*np.random.default_rng(seed).normal(0, 0.6, (2, 300)), RATE // 5, axis=1).ravel()
        semitones = glides - 9 * (np.arange(len(glides)) / RATE / 7 % 1)
        phase = 2 * np.pi * np.cumsum(130 * 2 ** (semitones / 12)) / RATE
        return write(tmp_path / f"{seed}.wav", sum(0.3 / n * np.sin(n * phase) for n in range(1, 16)))

    found = compare(speech(1), speech(2))
    assert (found.is_match, found.probability < 0.2, found.reason) == (False, True, "alike, but with no tune or chords")


def test_a_cover_says_how_long_it_agrees_and_in_what(music, tmp_path):
    half = np.concatenate([cover(0)[: 18 * RATE], 0.05 * np.random.default_rng(0).normal(size=20 * RATE)])
    found = compare(write(tmp_path / "half.wav", half), music / "originals" / "song0.m4a")
    assert (found.probability > 0.9, found.agrees_in) == (True, "melody and chords")
    assert found.matching_seconds == pytest.approx(18, abs=2.5)
    assert found.reason == f"{found.matching_seconds:.0f} s agree in melody and chords"


def test_the_user_sets_the_probability_that_a_match_needs(cli, indexed, music):
    def matches(*options):
        return cli("query", music / "stranger.flac", "--catalogue", indexed.folder, "--format", "json", *options).json

    strict, lenient = matches()[0]["matches"], matches("--min-probability", 0)[0]["matches"]
    assert [match["verdict"] for match in strict + lenient] == ["no match"] * 4 + ["version"] * 4
    assert [match["probability"] for match in strict] == [match["probability"] for match in lenient]
    assert len(indexed.groups(min_probability=0)) == 1
    for wrong in (-0.1, 2, float("nan")):
        with pytest.raises(SongkinError, match="from 0 to 1"):
            compare(music / "stranger.flac", music / "stranger.flac", min_probability=wrong)
