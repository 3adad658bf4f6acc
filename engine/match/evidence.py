"""What speaks for and against two tracks being one song, and the score that it adds up to. Needs only numpy.

The total of one alignment cannot tell a cover from a shared four-chord loop. So the pair is aligned again in several
*views* of the chroma, and its path is examined; ``cover.py`` makes these measurements. The score is their weighted
sum. The weights come from a logistic regression, and are scaled so that unrelated pairs have a mean of 0 and a
standard deviation of 1.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from .fitted import Fitted, NullModel, Shape

#: The length of the shorter track is clipped to this range, and enters the score relative to the usual length.
_LENGTH_RANGE_SECONDS = (8.0, 240.0)
_USUAL_SECONDS = 60.0
#: A pair with a higher `loop_share` shares only a short loop. Chosen on drum loops; one true pair in forty is above it.
_LOOP_SHARE = 0.6
#: Speech and applause have less `tonality` than this. Of our real music, only some rap does.
LEAST_TONALITY = 0.12
#: The highest log-odds of a match for a pair of loops or of atonal sounds: 1 to 20. Two plays of one drum loop agree
#: in every view, and so do two texts in one voice, but they are no song.
NO_SONG_LOG_ODDS = -3.0
#: `slip_contrast` is clipped to this, which no real music exceeds.
_HIGHEST_CONTRAST = 15.0


@dataclass(frozen=True, kw_only=True)
class Evidence:
    """The measurements of one pair. For fitting, every number may instead be an array with one for each pair.

    A path *slips* when it is shifted in time against one of the tracks.

    Attributes:
        shape: The lengths, and the tempo of the best trial.
        key_rank: The place of that trial's key in the order of the optimal transposition index, from 0.
        totals: The best alignment's total in each view: "melody", "chords", "motion" and "peaks".
        chord_agreement: The chords' mean cosine along the path, times the root of its length in seconds.
        slip_contrast: That mean cosine, over its RMS when the path slips by any lag. It says how special the path is.
        loop_share: The share of the path's agreement that it keeps at best when it slips by a bar or two.
        tonality: How much the passage's harmony keeps to a key, in the track where it does so more; see ``cover.py``.
        seconds: How long the two agree within the passage.
        reverse: The same measurements with the two tracks swapped, if they were made. Then the mean of both counts.
    """

    shape: Shape
    key_rank: int
    totals: dict[str, int]
    chord_agreement: float
    slip_contrast: float
    loop_share: float
    tonality: float
    seconds: float
    reverse: "Evidence | None" = None

    @property
    def is_loop(self) -> bool:
        """Whether the two share no more than a loop of a bar or two, as either direction shows."""
        return (self.loop_share > _LOOP_SHARE) | (self.reverse is not None and self.reverse.is_loop)

    @property
    def is_atonal(self) -> bool:
        """Whether neither passage has chords or a tune to share."""
        return self.tonality < LEAST_TONALITY

    def terms(self, nulls: dict[str, NullModel]) -> dict[str, Any]:
        """The terms, by name, whose weighted sum is the pair's score. A view's term is its standard score."""
        views = {view: nulls[view].standard_scores(total, self.shape) for view, total in self.totals.items()}
        shorter_seconds = np.minimum(self.shape.query_seconds, self.shape.candidate_seconds)
        length = np.log(np.clip(shorter_seconds, *_LENGTH_RANGE_SECONDS) / _USUAL_SECONDS)
        terms: dict[str, Any] = {
            "constant": 1.0,
            **views,
            # The longer two loops run, the higher they score, so chords say less about long tracks.
            "chords by length": views["chords"] * length,
            "octaves of tempo": np.abs(np.log2(self.shape.tempo)),
            "key rank": self.key_rank,
            "chord agreement": self.chord_agreement,
            "slip contrast": np.minimum(self.slip_contrast, _HIGHEST_CONTRAST),
        }
        if self.reverse is None:
            return terms
        return {name: (terms[name] + back) / 2 for name, back in self.reverse.terms(nulls).items()}

    def score(self, model: Fitted) -> Array:
        """The pair's score, in standard deviations above unrelated pairs."""
        total = sum(model.score_weights[name] * term for name, term in self.terms(model.view_nulls).items())
        ceiling = model.odds.even_score + NO_SONG_LOG_ODDS * model.odds.scale
        return np.where(self.is_loop | self.is_atonal, np.minimum(total, ceiling), total)
