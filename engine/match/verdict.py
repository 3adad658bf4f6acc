"""The one judge: a pair's evidence and both backgrounds go in, and the verdict, probability and reason come out.

`query`, `compare`, `groups`, the review queue, `scan` and `evaluate` all call `Judge.judge`, and it does not matter
which of two tracks is the query. This module needs only numpy.

1. The pair's score, with what its shared words add, is normalised by the mean of its two tracks' backgrounds.
   That gives its *standing*. A background costs a search, so the first one alone is used where it
   leaves no doubt. Only such a pair, whose verdict is the same from either side, can have two probabilities.
2. A fitted logistic curve turns the standing into the pair's own probability.
3. A pair that falls short may still be a match by its *family*. That takes a *witness*: a third track that both match,
   one of them surely. The standing of the weaker of those two links is the pair's *kinship*.
4. The *reason* says in a musician's words what the verdict rests on.

A score alone does not tell a version from a shared style, since two hymns can score as high as a song and its cover.
A track's *background* is how high its best unrelated candidates score. It is high for a song in a common style, and
rises with the size of the catalogue. Where there are too few candidates to measure it, a fitted prior stands in.
"""

import math
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, TypeAlias, TypeVar

import numpy as np

from ..arrays import Array
from ..settings import MIN_PROBABILITY, POSSIBLE_PROBABILITY
from .evidence import NO_SONG_LOG_ODDS
from .fitted import OddsModel
from .passage import PairEvidence
from .word_evidence import QUOTED_GAIN, SAME_WORDS_SCORE, fitted_word_model, gain_alone, word_gains

#: A smaller catalogue is judged as one of this size, so that a few tracks do not make a chance likeness a match.
FEWEST_TRACKS = 100
#: The prior lies this far above the usual background, since a song's style may be a common one.
_PRIOR_MARGIN_DEVIATIONS = 1.5
#: A background is the mean of this many scores.
_AVERAGED_SCORES = 8
#: It skips this many of the best, which may be weak versions.
_SKIPPED_SCORES = 2
#: It also skips the track's family: the candidates with this standing.
_FAMILY_STANDING = 4.5
#: And it skips one more weak version for this many members of the family.
_MEMBERS_PER_WEAK_VERSION = 8
#: A search aligns at least this many candidates, unless the user has narrowed it.
_USUAL_CANDIDATES = 20

Scores = TypeVar("Scores", float, Array)


class Background(NamedTuple):
    """How much of a track's likeness to others its style explains. Both are in standard deviations."""

    score: float
    melody: float = 0.0  #: the mean standard score of the same candidates' melodies


@dataclass(frozen=True)
class BackgroundModel:
    """Works out backgrounds and standings by a fitted `model`, for a catalogue of this many `tracks`."""

    model: OddsModel
    tracks: int = 1

    def prior(self) -> Background:
        """The background that is assumed of a track that has not been searched with."""
        model = self.model
        usual = model.background + model.growth * float(np.log(max(self.tracks, FEWEST_TRACKS) / model.tracks))
        return Background(usual + _PRIOR_MARGIN_DEVIATIONS * model.spread)

    def standing(self, scores: Scores, backgrounds: Scores | float) -> Scores:
        """The scores that would be as far above the usual background as `scores` are above their `backgrounds`."""
        return scores * (1 + self.model.background) / (1 + np.maximum(backgrounds, self.model.least_background))

    def background(self, pairs: Iterable[PairEvidence]) -> Background:
        """The background of the track that has these `pairs` with its candidates. Its own recording does not count.

        A large family must not count against itself. It is told from a common style by the drop in the scores after
        it: the family is the most candidates that would all be likely versions against the background that follows.
        """
        versions = sorted((pair for pair in pairs if not pair.same_recording), key=lambda pair: -pair.score)
        scores, prior = np.array([pair.score for pair in versions]), self.prior().score
        family_sizes = np.arange(len(scores) + 1)
        skipped = _SKIPPED_SCORES + family_sizes + family_sizes // _MEMBERS_PER_WEAK_VERSION

        # The best of a few tracks lie lower than the best of `FEWEST_TRACKS` would. Missing scores count as the prior.
        share = min(1, max(self.tracks, 1) / FEWEST_TRACKS)
        excesses = np.r_[scores - self.model.growth * np.log(share) - prior, np.zeros(skipped[-1] + _AVERAGED_SCORES)]
        excess = excesses[skipped[:, None] + np.arange(_AVERAGED_SCORES)].mean(axis=1)
        # A few tracks, or a short shortlist, can show that a style is common, but hardly that it is rare.
        backgrounds = prior + excess * np.where(excess > 0, 1, share * min(1, len(scores) / _USUAL_CANDIDATES))

        is_family = np.r_[True, self.standing(scores, backgrounds[1:]) >= _FAMILY_STANDING]
        family_size = np.flatnonzero(is_family)[-1]
        melodies = [pair.melody or 0.0 for pair in versions[skipped[family_size] :][:_AVERAGED_SCORES]]
        return Background(float(backgrounds[family_size]), float(np.mean(melodies or 0)))


SAME_RECORDING = "same recording"
VERSION = "version"
POSSIBLE = "possible"
NO_MATCH = "no match"
#: The verdict of a method whose scores have not been calibrated.
UNJUDGED = "not judged"

#: What two tracks can agree in.
MELODY_AND_CHORDS = "melody and chords"
MELODY = "melody"
CHORDS = "chords"

#: The standard score from which the melody or the chords agree. About one unrelated pair in three hundred reaches it.
_AGREES = 3.0
#: The melody must also lie this many standard deviations above that of the background, which shares only its style.
_BEYOND_STYLE = 2.0
#: Under this standard score, the melodies agree no better than those of many unrelated tracks.
_OTHER_TUNE = 2.0

#: One track's background alone settles a pair that it leaves under this probability.
_UNLIKELY = 0.1
#: The same in a catalogue of up to `FEWEST_TRACKS`, where another search is cheap.
_UNLIKELY_AMONG_FEW = 0.02
#: One background also settles a pair to which it gives this probability.
_CERTAIN = 0.9999
#: No real music has a higher background, so a pair that is certain against this one needs no search at all.
_HIGHEST_BACKGROUND = 5.0
#: No witnesses are tried for a pair with a lower score.
_LEAST_SCORE_FOR_FAMILY = 2.6
#: A witness must be a version of one of the two tracks with these log-odds, which are 98%.
_WITNESS_LOG_ODDS = 3.9
#: Kinship is clipped to this standing.
_HIGHEST_KINSHIP = 9.0

#: Works out a track's background when it is called.
Lookup: TypeAlias = Callable[[], Background]
#: A third track: its score with one track of a pair, and a function that aligns it with the other for that score.
Witness: TypeAlias = tuple[float, Callable[[], float]]


def agreement(pair: PairEvidence, melody_of_style: float) -> str | None:
    """What agrees beyond chance, and beyond `melody_of_style`, the standard score of melodies in the pair's style."""
    melody = (pair.melody or 0.0) >= max(_AGREES, melody_of_style + _BEYOND_STYLE)
    chords = pair.chords >= _AGREES
    if melody and chords:
        return MELODY_AND_CHORDS
    return MELODY if melody else CHORDS if chords else None


def _same_sound(pair: PairEvidence) -> str:
    """The sentence for a play of the very recording."""
    if pair.is_altered:
        return f"note for note at another speed or pitch, for {pair.seconds:.0f} s"
    return f"the same sound for {pair.seconds:.0f} s"


def _for_likeness(pair: PairEvidence, verdict: str, agrees_in: str | None) -> str:
    """The sentence for a version or a possible one."""
    if agrees_in is None:
        return f"{pair.seconds:.0f} s agree overall, tune and chords unclear"
    is_doubtful = verdict == POSSIBLE
    if agrees_in == CHORDS:
        return f"same chords for {pair.seconds:.0f} s, " + (
            "but the tune may differ" if is_doubtful else "tune unclear"
        )
    return f"{pair.seconds:.0f} s agree in {agrees_in}" + (", too little to be sure" if is_doubtful else "")


def _against_likeness(pair: PairEvidence, agrees_in: str | None) -> str:
    """The sentence for a pair that is no match."""
    has_like_melody = (pair.melody or 0.0) >= _AGREES
    if agrees_in is None and not has_like_melody:
        return "nothing agrees beyond chance"
    if pair.is_atonal:
        return "alike, but with no tune or chords"
    if pair.is_loop and has_like_melody:
        return "only a short loop is shared"
    if agrees_in in (MELODY, MELODY_AND_CHORDS):
        return f"alike in {agrees_in}, but no more than unrelated songs can be"
    if has_like_melody:
        return "alike in style, as other tracks here are"
    return f"same chords for {pair.seconds:.0f} s, different tune"


def _with_words(of_music: str, pair: PairEvidence, verdict: str, agrees_in: str | None) -> str:
    """The sentence `of_music`, with a quote of the words that the two share."""
    quote = f'"{pair.quote}"'
    if verdict != VERSION or pair.word_score < SAME_WORDS_SCORE:
        return (f"{of_music}; " if agrees_in or verdict == VERSION else "") + f"some words are shared: {quote}"
    if agrees_in in (MELODY, MELODY_AND_CHORDS):
        return f"{of_music}; same words: {quote}"
    tune = "different tune" if (pair.melody or 0.0) < _OTHER_TUNE else "tune unclear"
    return f"same words{' and chords' if agrees_in else ''}, {tune}: {quote}"


def _reason(
    pair: PairEvidence, verdict: str, agrees_in: str | None, word_gain: float, is_by_family: bool
) -> str | None:
    """One short sentence that bears out the `verdict` on two recordings. None if the method measures no views."""
    if pair.melody is None:
        return None
    sentence = _against_likeness(pair, agrees_in) if verdict == NO_MATCH else _for_likeness(pair, verdict, agrees_in)
    if word_gain >= QUOTED_GAIN:
        sentence = _with_words(sentence, pair, verdict, agrees_in)
    return f"{sentence}; both match another version" if is_by_family else sentence


class Judgement(NamedTuple):
    """What two tracks are to each other. The first five fields are as in `MatchSummary`."""

    verdict: str
    probability: float
    family_probability: float | None = None
    reason: str | None = None
    agrees_in: str | None = None
    word_gain: float = 0.0  #: what the shared words have added to the score
    standing: float = math.inf  #: of the music alone
    kinship: float = 0.0  #: 0 unless the pair fell short on its own

    @property
    def is_match(self) -> bool:
        """Whether it is the same recording or a version."""
        return self.verdict in (SAME_RECORDING, VERSION)

    @property
    def best_probability(self) -> float:
        """The probability that the verdict goes by."""
        return self.family_probability or self.probability


def verdict_at(probability: float, min_probability: float, match: str = VERSION) -> str:
    """The verdict for a `probability`: `match`, "possible" or "no match"."""
    if probability >= min_probability:
        return match
    return POSSIBLE if probability >= POSSIBLE_PROBABILITY else NO_MATCH


@dataclass(frozen=True)
class Judge(BackgroundModel):
    """Judges the pairs of one catalogue. A pair is a match from `min_probability`."""

    min_probability: float = MIN_PROBABILITY
    gives_verdicts: ClassVar[bool] = True

    def judge(
        self,
        pair: PairEvidence,
        backgrounds: Sequence[Lookup] = (),
        witnesses: Iterable[Witness] = (),
        *,
        word_gain: float | None = None,
        tries: float = 1.0,
        rival: float = 0.0,
    ) -> Judgement:
        """The verdict on a pair, its probability and its reason.

        Args:
            backgrounds: Of its two tracks, the cheaper first. By default the prior stands in.
            witnesses: The other versions that one of the two may have.
            word_gain: What their shared words add to the score; see `word_gains`. By default they count as if no
                other track shared them.
            tries: For a scan: the number of queries that the recording amounts to. The odds are divided by it.
            rival: For a scan: the chance that another song at the same time is the true one.
        """
        if (
            pair.same_recording
        ):  # A cover that a machine plays from the same score agrees as closely as an altered play.
            verdict = VERSION if pair.is_altered else SAME_RECORDING
            return Judgement(verdict, 1.0, None, _same_sound(pair), MELODY_AND_CHORDS)
        if word_gain is None:
            word_gain = gain_alone(pair.word_score)
        witnesses = sorted(witnesses, key=lambda witness: -witness[0]) if pair.score >= _LEAST_SCORE_FOR_FAMILY else []
        background = self.pair_background(pair, backgrounds, witnesses, word_gain)

        probability = self._probability(pair, background, word_gain, 0, tries) * (1 - rival)
        kinship = self._kinship(witnesses, background) if probability < self.min_probability else 0.0
        with_family = self._probability(pair, background, word_gain, kinship, tries) * (1 - rival)
        verdict = verdict_at(with_family, self.min_probability)
        is_by_family = verdict != verdict_at(probability, self.min_probability)
        agrees_in = agreement(pair, background.melody)
        return Judgement(
            verdict,
            probability,
            with_family if is_by_family else None,
            _reason(pair, verdict, agrees_in, word_gain, is_by_family),
            agrees_in,
            word_gain,
            self.standing(pair.score, background.score),
            kinship,
        )

    def word_gains(self, pairs: Collection[PairEvidence], background: Lookup) -> list[float]:
        """What shared words add to the score of each of the `pairs` of one track, which has this `background`."""
        word_scores = np.array([0.0 if pair.same_recording else pair.word_score for pair in pairs])
        if not word_scores.any():
            return [0.0] * len(pairs)
        standings = self.standing(np.array([pair.score for pair in pairs]), background().score)
        return word_gains(word_scores, standings, fitted_word_model()).tolist()

    def pair_background(
        self, pair: PairEvidence, lookups: Sequence[Lookup], witnesses: Sequence[Witness] = (), word_gain: float = 0.0
    ) -> Background:
        """What a pair's score is normalised by: the background that settles it alone, or else the mean of both."""
        if not lookups or self._probability(pair, Background(_HIGHEST_BACKGROUND), word_gain) >= _CERTAIN:
            return self.prior()
        unlikely = _UNLIKELY if self.tracks > FEWEST_TRACKS else _UNLIKELY_AMONG_FEW
        found = []
        for look_up in lookups:
            own = look_up()
            probability = self._probability(pair, own, word_gain)
            if probability < unlikely:
                probability = self._probability(pair, own, word_gain, self._kinship(witnesses, own))
                if probability < unlikely:
                    return own
            elif probability >= _CERTAIN:
                return own
            found.append(own)
        return Background(*np.mean(found, axis=0).tolist())

    def _probability(
        self, pair: PairEvidence, background: Background, word_gain: float, kinship: float = 0.0, tries: float = 1.0
    ) -> float:
        model = self.model
        by_family = model.kin_weight * max(0.0, kinship - model.even_kinship)
        by_music = (self.standing(pair.score, background.score) + by_family - model.even_score) / model.scale
        if pair.is_loop or pair.is_atonal:
            by_music = min(by_music, NO_SONG_LOG_ODDS)
        log_odds = by_music + self.standing(word_gain, background.score) / model.scale - math.log(tries)
        return (1 + math.tanh(log_odds / 2)) / 2

    def _kinship(self, witnesses: Sequence[Witness], background: Background) -> float:
        """The kinship that the best of the `witnesses` gives. They are sorted by their first score, the best first."""
        best = 0.0
        sure = self.model.even_score + _WITNESS_LOG_ODDS * self.model.scale
        for score, score_with_other in witnesses:
            first = min(self.standing(score, background.score), _HIGHEST_KINSHIP)
            if first <= max(best, self.model.even_kinship):
                break
            second = self.standing(score_with_other(), background.score)
            if max(first, second) >= sure:
                best = max(best, min(first, second))
        return best


class NoJudge(Judge):
    """Stands in for the judge of a method whose scores have not been calibrated, such as those of the papers."""

    gives_verdicts = False

    def judge(self, *_: object, **__: object) -> Judgement:
        """Leave a pair unjudged, and search for no background."""
        return Judgement(UNJUDGED, math.nan)
