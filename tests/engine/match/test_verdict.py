"""Probabilities, and the reasons that are given for them."""

from functools import partial

import numpy as np
import pytest
from helpers import cover, write

from songkin.engine import SongkinError, compare
from songkin.engine.arrays import centred
from songkin.engine.match.fitted import fitted
from songkin.engine.match.passage import PairEvidence
from songkin.engine.match.similarity import UNIT, quantise, reach_of
from songkin.engine.match.verdict import Background, Judge, agreement
from songkin.engine.settings import CoverSettings
from songkin.engine.synth import RATE, tone

ODDS = fitted().odds


def unrelated(level, count=40):
    """The best scores of unrelated tracks, whose background is about `level`. They fall as the fitted growth says."""
    return level - ODDS.growth * np.log(np.arange(1, count + 1) / 6)


def background(scores, tracks, model):
    return Judge(model, tracks).background(map(PairEvidence, scores)).score


def prior_background(tracks, model):
    return Judge(model, tracks).prior().score


def chances(scores, tracks=ODDS.tracks):
    own = [partial(Background, background(scores, tracks, ODDS))]
    return np.array([Judge(ODDS, tracks).judge(PairEvidence(score), own).probability for score in scores])


def judged(score, *levels, witnesses=(), asked=None, tracks=ODDS.tracks, **evidence):
    """The judgement on a pair whose tracks have backgrounds at these `levels`. Those that are `asked` for are noted."""

    def look_up(level):
        asked is None or asked.append(level)
        return Background(level)

    third_tracks = [(first, partial(float, second)) for first, second in witnesses]
    pair = PairEvidence(score, **{"melody": score, "chords": score, "seconds": 30} | evidence)
    return Judge(ODDS, tracks).judge(pair, [partial(look_up, level) for level in levels], third_tracks)


def test_even_odds_lie_where_the_model_says():
    assert chances([ODDS.even_score, *[ODDS.background] * 30])[0] == pytest.approx(0.5)


def test_a_score_is_a_match_in_a_rare_style_and_none_in_a_well_worn_one():
    rare, worn = (chances([5.5, *unrelated(level)])[0] for level in (1.5, 3.5))
    assert worn < 0.2 and rare > 0.98


def test_the_best_of_a_huge_catalogue_of_one_style_are_no_family():
    assert chances(unrelated(7.0, 64), tracks=100_000).max() < 0.05


def test_a_few_tracks_lean_on_the_prior():
    prior = prior_background(1, ODDS)
    assert background(np.array([5.0, 0.0]), 3, ODDS) == prior == prior_background(100, ODDS)
    assert (
        prior - ODDS.scale / 2
        < background(np.full(11, -1.0), 12, ODDS)
        < prior
        < background(np.full(11, 3.0), 12, ODDS) - 2
    )
    assert chances([6.0], tracks=1)[0] > 0.98 > 0.2 > chances([6.0], tracks=100_000)[0]


def test_a_short_shortlist_does_not_make_a_style_look_rare():
    whole, short = (background(unrelated(1.2, count), 5000, ODDS) for count in (40, 10))
    assert whole == pytest.approx(1.2, abs=0.1) and short > 2


@pytest.mark.parametrize("family", [np.linspace(4, 12, 30), np.full(30, 5.5), np.full(63, 12.0)])
def test_a_large_family_does_not_count_against_itself(family):
    found = chances([ODDS.even_score + 2.4, *family, *unrelated(2.0)][:64])
    assert found[0] > 0.85 > found[1 + len(family) :].max(initial=0)


def test_only_a_doubtful_pair_costs_a_second_background():
    assert judged(5.5, 2.0, 2.1).probability > 0.85 > 0.5 > judged(5.5, 2.0, 4.0).probability
    for score, wanted in ((2.5, [2.0]), (5.5, [2.0, 2.1]), (9.0, [2.0]), (20.0, [])):
        asked = []
        judged(score, 2.0, 2.1, asked=asked)
        assert asked == wanted


def test_a_family_is_shown_apart_from_the_pairs_own_probability():
    alone, kin, stranger = (judged(4.6, 2.0, 2.0, witnesses=third) for third in ([], [(12, 9)], [(12, 1)]))
    assert (alone.verdict, alone.family_probability, stranger[:5]) == ("possible", None, alone[:5])
    assert (kin.verdict, kin.probability, kin.family_probability > 0.95) == ("version", alone.probability, True)
    assert kin.reason.endswith("both match another version")


@pytest.mark.parametrize("tracks", [30, 722])
def test_it_does_not_matter_which_track_asks(tracks):
    random, verdicts = np.random.default_rng(tracks), set()
    for _ in range(3000):
        score, levels = random.uniform(2, 9), random.uniform(1.3, 3.5, 2)
        links = random.uniform(2, 9, (random.integers(3), 2))
        forth = judged(score, *levels, witnesses=links, tracks=tracks)
        back = judged(score, *levels[::-1], witnesses=links[:, ::-1], tracks=tracks)
        verdicts.add(forth.verdict)
        assert forth.verdict == back.verdict
        if forth.verdict != "no match" or tracks <= 100:
            assert forth.probability == pytest.approx(back.probability, abs=0.02)
    assert verdicts == {"version", "possible", "no match"}


def test_a_reason_bears_out_its_verdict():
    against = ("nothing agrees", "different tune", "only a short", "no tune", "in style", "no more than")
    random, reasons = np.random.default_rng(0), set()
    for _ in range(2000):
        melody, chords = random.uniform(0, 7, 2)
        traits = {
            "melody": melody,
            "chords": chords,
            "is_loop": random.random() < 0.1,
            "is_atonal": random.random() < 0.1,
        }
        found = judged(random.uniform(1, 7), 2.0, 2.5, **traits)
        reasons.add(found.reason)
        assert any(phrase in found.reason for phrase in against) == (found.verdict == "no match"), found
    assert len(reasons) > 10


def plain_background(scores, tracks):
    ranked, prior, share = sorted(scores, reverse=True), prior_background(tracks, ODDS), min(1, tracks / 100)
    for family in range(len(ranked), -1, -1):
        following = ranked[2 + family + family // 8 :][:8]
        excess = sum(score - ODDS.growth * np.log(share) - prior for score in following) / 8
        level = prior + excess * (1 if excess > 0 else share * min(1, len(ranked) / 20))
        if not family or ranked[family - 1] * (1 + ODDS.background) / (1 + max(level, ODDS.least_background)) >= 4.5:
            return level


@pytest.mark.parametrize("seed", range(20))
def test_probabilities_follow_the_scores_in_any_order(seed):
    random, tracks = np.random.default_rng(seed), 10 ** (seed % 6)
    scores = random.normal(2, 1 + seed % 4, random.integers(0, 64))
    found = chances(scores, tracks)
    assert background(scores, tracks, ODDS) == pytest.approx(plain_background(scores, tracks))
    assert np.array_equal(found[np.argsort(scores)], chances(np.sort(scores), tracks))
    assert np.all(np.diff(found[np.argsort(scores)]) > -1e-4)  # A certain pair is judged against the prior.
    assert np.all((found >= 0) & (found <= 1))


def test_the_melody_is_named_only_beyond_the_style():
    found = [agreement(PairEvidence(5.0, melody=4.5, chords=4.5), style) for style in (0.0, 1.5, 3.5)]
    assert found == ["melody and chords", "melody and chords", "chords"]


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
    assert (found.is_match, found.agrees_in, "differ" in found.reason) == (False, "chords", True)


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
