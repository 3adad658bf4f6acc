"""A track's *background*: how high its best unrelated candidates score. This module needs only numpy.

A score alone does not tell a version from a shared style, since two hymns can score as high as a song and its cover.
The background is high for a song in a common style, and rises with the size of the catalogue. Where there are too few
candidates to measure it, a fitted prior stands in. A score that has been normalised by a background is a *standing*.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from ..arrays import Array
from .fitted import OddsModel
from .passage import PairEvidence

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
