"""What speaks for and against two tracks being one song, and the score that it adds up to. Needs only numpy.

The total of one alignment cannot tell a cover from a shared four-chord loop. So the pair is aligned again in several
*views* of the chroma, and its path is examined; ``cover.py`` makes these measurements. The score is their weighted
sum. The weights come from a logistic regression, and are scaled so that unrelated pairs have a mean of 0, and
their alignments a standard deviation of 1.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from .fitted import Fitted, Shape

#: The length of the shorter track is clipped to this range, and enters the score relative to the usual length.
_LENGTH_RANGE_SECONDS = (8.0, 240.0)
_USUAL_SECONDS = 60.0
#: With a higher `loop_share`, a pair shares only a short loop. With a higher `vamp_share`, its accompaniment is one.
#: Chosen on drum loops and on songs of four chords.
_LOOP_SHARE = 0.57
#: Speech and applause have less `tonality` than this. Of our real music, only some rap does.
LEAST_TONALITY = 0.12
#: The highest log-odds of a match for a pair of loops or of atonal sounds: 1 to 20. Two plays of one drum loop agree
#: in every view, and so do two texts in one voice, but they are no song.
NO_SONG_LOG_ODDS = -3.0
#: A lower standard score counts as this. Only a view that is empty, as a drone's is, has one.
_LEAST_STANDARD_SCORE = -3.0


@dataclass(frozen=True, kw_only=True)
class Evidence:
    """The measurements of one pair. For fitting, every number may instead be an array with one for each pair.

    Attributes:
        shape: The lengths, and the tempo of the best trial.
        totals: The best alignment's total in each view: "learned", "voice", "melody" and "chords".
        measures: The trial's "key rank" in the order of the optimal transposition index, the "semitones" between the
            two, and how well the "mean chroma" of their passages fits.
        traits: The means of the two tracks' "concentration" on a few chords, and of their "persistence" from one
            segment to the next. Tracks that have much of either get high totals with unrelated music too.
        vamp_share: The share of the path's agreement that it keeps at best when it is shifted by a few bars.
        loop_share: The same for the view "voice" alone.
        tonality: How much the passage's harmony keeps to a key, in the track where it does so more; see ``cover.py``.
        seconds: How long the two agree within the passage.
        reverse: The same measurements with the two tracks swapped, if they were made. Then the mean of both counts.
    """

    shape: Shape
    totals: dict[str, int]
    measures: dict[str, float]
    traits: dict[str, float]
    vamp_share: float
    loop_share: float
    tonality: float
    seconds: float
    reverse: "Evidence | None" = None

    @property
    def is_loop(self) -> bool:
        """Whether the two share no more than a loop of a few bars."""
        return (self.loop_share + (self.reverse or self).loop_share) / 2 > _LOOP_SHARE

    @property
    def is_atonal(self) -> bool:
        """Whether neither passage has chords or a tune to share."""
        return self.tonality < LEAST_TONALITY

    def terms(self, model: Fitted) -> dict[str, Any]:
        """The terms, by name, whose weighted sum is the pair's score. A view's term is its standard score."""
        views = {
            view: np.maximum(model.view_nulls[view].standard_scores(total, self.shape), _LEAST_STANDARD_SCORE)
            for view, total in self.totals.items()
        }
        # Any two songs over one vamp agree in it, so it says no more than their voices do.
        is_vamp = self.vamp_share > _LOOP_SHARE
        views["learned"] = np.where(is_vamp, np.minimum(views["learned"], views["voice"]), views["learned"])
        shorter_seconds = np.minimum(self.shape.query_seconds, self.shape.candidate_seconds)
        length = np.log(np.clip(shorter_seconds, *_LENGTH_RANGE_SECONDS) / _USUAL_SECONDS)
        terms: dict[str, Any] = {
            "constant": 1.0,
            **views,
            **self.measures,
            **{name: np.maximum(value, model.least_traits[name]) for name, value in self.traits.items()},
            # The longer two loops run, the higher they score, so whatever hears chords says less about long tracks.
            **{f"{view} by length": views[view] * length for view in ("learned", "chords")},
            "shortness": self.shape.shortness(),
            "octaves of tempo": np.abs(np.log2(self.shape.tempo)),
        }
        if self.reverse is None:
            return terms
        return {name: (terms[name] + back) / 2 for name, back in self.reverse.terms(model).items()}

    def score(self, model: Fitted) -> Array:
        """The pair's score, in standard deviations above unrelated pairs."""
        total = sum(model.score_weights[name] * term for name, term in self.terms(model).items())
        ceiling = model.odds.even_score + NO_SONG_LOG_ODDS * model.odds.scale
        return np.where(self.is_loop | self.is_atonal, np.minimum(total, ceiling), total)
