"""The one judge: a pair's evidence and both backgrounds go in, and the verdict, probability and reason come out.

`query`, `compare`, `groups`, the queue, `scan` and `evaluate` all call `Judge.judge`, and it does not matter which of
two tracks asks. This module needs only numpy.

1. The pair's score, with what its shared words add, counts against the mean of its tracks' backgrounds
   (``background.py``). A background costs a search, so one alone decides where it leaves no doubt.
2. A fitted logistic curve turns that standing into the pair's own probability.
3. A pair that falls short may still be a match by its *family*: a third track that both match, one of them surely.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from ..errors import SongkinError
from ..settings import MIN_PROBABILITY, POSSIBLE_PROBABILITY
from . import reasons
from .background import FEWEST_TRACKS, Background, prior_background, standing
from .evidence import NO_SONG_LOG_ODDS
from .fitted import OddsModel
from .passage import PairEvidence
from .reasons import NO_MATCH, POSSIBLE, SAME_RECORDING, VERSION

#: One track's background alone settles a pair under this probability,
_UNLIKELY = 0.1
#: or under this one in a catalogue of up to `FEWEST_TRACKS`, where a search is cheap,
_UNLIKELY_AMONG_FEW = 0.02
#: and from this one.
_CERTAIN = 0.9999
#: No real music has a higher background, so a pair that is certain against it needs none.
_HIGHEST_BACKGROUND = 5.0
#: A pair with a lower score has no family.
_LEAST_KIN_SCORE = 2.6
#: A witness must be a version of one of the two with these log-odds, which are 98%.
_WITNESS_LOG_ODDS = 3.9
#: A higher kinship counts for nothing more.
_HIGHEST_KINSHIP = 9.0

#: Works out a track's background.
Lookup: TypeAlias = Callable[[], Background]
#: A third track: its score with one track of a pair, and what aligns it with the other. That gives -inf for a copy.
Witness: TypeAlias = tuple[float, Callable[[], float]]


class Judgement(NamedTuple):
    """What two tracks are to each other. The first five are as in `MatchSummary`."""

    verdict: str
    probability: float
    family_probability: float | None = None
    reason: str | None = None
    agrees_in: str | None = None
    word_gain: float = 0.0  #: what the words have added to the score
    standing: float = math.inf  #: of the music
    kinship: float = 0.0  #: the standing of the weaker link with the best witness, where that was wanted

    @property
    def is_match(self) -> bool:
        """Whether it is the same recording or a version."""
        return self.verdict in (SAME_RECORDING, VERSION)

    @property
    def best_probability(self) -> float:
        """The probability that the verdict goes by."""
        return self.family_probability or self.probability


def check_min_probability(value: float) -> None:
    """Raise `SongkinError` unless `value` is a probability."""
    if not 0 <= value <= 1:
        raise SongkinError(f"min_probability must be from 0 to 1, not {value}")


def verdict_at(probability: float, min_probability: float, match: str = VERSION) -> str:
    """The verdict for a `probability`: `match`, "possible" or "no match"."""
    if probability >= min_probability:
        return match
    return POSSIBLE if probability >= POSSIBLE_PROBABILITY else NO_MATCH


@dataclass(frozen=True)
class Judge:
    """Judges pairs by a fitted `model`, in a catalogue of so many `tracks`. By default there is none."""

    model: OddsModel
    tracks: int = 1
    min_probability: float = MIN_PROBABILITY

    def prior(self) -> Background:
        """The background of a track that has not been searched with."""
        return Background(prior_background(self.tracks, self.model))

    def judge(
        self,
        pair: PairEvidence,
        backgrounds: Sequence[Lookup] = (),
        witnesses: Iterable[Witness] = (),
        *,
        word_gain: float = 0.0,
        tries: float = 1.0,
        rival: float = 0.0,
    ) -> Judgement:
        """The verdict on a pair, its probability and its reason.

        Args:
            backgrounds: Of its two tracks, the cheaper first. By default the prior stands in.
            witnesses: The other versions that one of the two may have.
            word_gain: What their shared words add to the score; see ``word_evidence.py``.
            tries: For a scan: the number of queries that the recording amounts to, by which the odds fall.
            rival: For a scan: the chance that another song at the same time is the true one.
        """
        if pair.same_recording:  # A cover that a machine plays from the same score agrees as closely as an altered one.
            verdict = VERSION if pair.is_altered else SAME_RECORDING
            return Judgement(verdict, 1.0, None, reasons.same_sound(pair), reasons.MELODY_AND_CHORDS)
        witnesses = sorted(witnesses, key=lambda witness: -witness[0]) if pair.score >= _LEAST_KIN_SCORE else []
        background = self.background_of(pair, backgrounds, witnesses, word_gain)

        def chance(kinship: float) -> float:
            return self._probability(pair, background.score, word_gain, kinship, tries) * (1 - rival)

        probability = chance(0.0)
        kinship = self._kinship(witnesses, background.score) if probability < self.min_probability else 0.0
        verdict = verdict_at(chance(kinship), self.min_probability)
        is_by_family = verdict != verdict_at(probability, self.min_probability)
        agrees_in = reasons.agreement(pair, background.melody)
        return Judgement(
            verdict=verdict,
            probability=probability,
            family_probability=chance(kinship) if is_by_family else None,
            reason=reasons.reason(pair, verdict, agrees_in, word_gain, is_by_family=is_by_family),
            agrees_in=agrees_in,
            word_gain=word_gain,
            standing=standing(pair.score, background.score, self.model),
            kinship=kinship,
        )

    def background_of(
        self, pair: PairEvidence, lookups: Sequence[Lookup], witnesses: Sequence[Witness] = (), word_gain: float = 0.0
    ) -> Background:
        """What a pair's score counts against: the background that settles it alone, or else the mean of both."""
        if not lookups or self._probability(pair, _HIGHEST_BACKGROUND, word_gain) >= _CERTAIN:
            return self.prior()
        unlikely, found = _UNLIKELY if self.tracks > FEWEST_TRACKS else _UNLIKELY_AMONG_FEW, []
        for look_up in lookups:
            own = look_up()
            probability = self._probability(pair, own.score, word_gain)
            if probability >= _CERTAIN:
                return own
            kinship = self._kinship(witnesses, own.score) if probability < unlikely else 0.0
            if self._probability(pair, own.score, word_gain, kinship) < unlikely:
                return own
            found.append(own)
        return Background._make(sum(values) / len(found) for values in zip(*found, strict=True))

    def _probability(
        self, pair: PairEvidence, background: float, word_gain: float, kinship: float = 0.0, tries: float = 1.0
    ) -> float:
        model = self.model
        by_family = model.kin_weight * max(0.0, kinship - model.even_kinship)
        by_music = (standing(pair.score, background, model) + by_family - model.even_score) / model.scale
        if pair.is_loop or pair.is_atonal:
            by_music = min(by_music, NO_SONG_LOG_ODDS)
        log_odds = by_music + standing(word_gain, background, model) / model.scale - math.log(tries)
        return (1 + math.tanh(log_odds / 2)) / 2

    def _kinship(self, witnesses: Sequence[Witness], background: float) -> float:
        """The standing of the weaker of a witness's two links, for the best of the `witnesses`, which are in order."""
        best, sure = 0.0, self.model.even_score + _WITNESS_LOG_ODDS * self.model.scale
        for score, score_with_other in witnesses:
            first = min(standing(score, background, self.model), _HIGHEST_KINSHIP)
            if first <= max(best, self.model.even_kinship):
                break
            second = standing(score_with_other(), background, self.model)
            if max(first, second) >= sure:
                best = max(best, min(first, second))
        return best
