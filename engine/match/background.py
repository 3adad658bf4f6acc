"""A track's *background*: how high its best unrelated candidates score. This module needs only numpy.

A score alone does not tell a version from a shared style, since two hymns can score as high as a song and its cover.
The background rises with a well-worn style, and with the size of the catalogue. Where there are too few candidates to
measure it, a fitted prior stands in. A score against a background is a pair's *standing*.
"""

from collections.abc import Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from ..arrays import Array
from .fitted import OddsModel

#: A smaller catalogue is judged as one of this size, so that a few tracks do not make a chance likeness a match.
FEWEST_TRACKS = 100
#: The prior lies so many standard deviations above the usual background.
_CAUTION = 1.5
#: A background is the mean of so many scores.
BACKGROUND_SCORES = 8
#: It passes over so many better ones, which may be weak versions.
_PASSED_OVER = 2
#: A search aligns at least so many candidates, unless it is narrowed.
_FULL_ANSWER = 20
#: A background also passes over the query's family, which has this standing,
_FAMILY_STANDING = 4.5
#: and one weak version for so many members.
_VERSIONS_TO_A_WEAK_ONE = 8

Scores = TypeVar("Scores", float, Array)


class Background(NamedTuple):
    """What a track's style explains of its likeness to others. Both are in standard deviations."""

    score: float
    melody: float = 0.0  #: the mean score of the same candidates in the view "melody"


def prior_background(tracks: float, model: OddsModel) -> float:
    """What is assumed of a song among so many `tracks`. It errs high, since the song's style may be well worn."""
    usual = model.background + model.growth * float(np.log(max(tracks, FEWEST_TRACKS) / model.tracks))
    return usual + _CAUTION * model.spread


def standing(scores: Scores, backgrounds: Scores | float, model: OddsModel) -> Scores:
    """The scores that would be as far above the model's own background as `scores` are above their `backgrounds`."""
    return scores * (1 + model.background) / (1 + np.maximum(backgrounds, model.least_background))


def background(scores: Sequence[float], melodies: Sequence[float], tracks: float, model: OddsModel) -> Background:
    """That of a query among so many `tracks`, from the `scores` and `melodies` of all but its own recording.

    A large family must not count against itself. It is told from a well-worn style by the drop in the scores after it:
    the family is the most candidates that would all be likely versions against the background that follows them.
    """
    order = np.argsort(np.negative(scores), kind="stable")
    best_first, prior = np.array(scores)[order], prior_background(tracks, model)
    families = np.arange(len(scores) + 1)
    passed_over = _PASSED_OVER + families + families // _VERSIONS_TO_A_WEAK_ONE
    # The best of a few tracks lie lower than the best of `FEWEST_TRACKS` would.
    share = min(1.0, max(tracks, 1) / FEWEST_TRACKS)
    excesses = np.r_[best_first - model.growth * np.log(share) - prior, np.zeros(passed_over[-1] + BACKGROUND_SCORES)]
    excess = excesses[passed_over[:, None] + np.arange(BACKGROUND_SCORES)].mean(axis=1)
    # A few tracks, or a short shortlist, can show that a style is well worn, but hardly that it is rare.
    backgrounds = prior + excess * np.where(excess > 0, 1, share * min(1, len(scores) / _FULL_ANSWER))
    holds = np.r_[True, standing(best_first, backgrounds[1:], model) >= _FAMILY_STANDING]
    family = np.flatnonzero(holds)[-1]
    unrelated = np.array(melodies)[order][passed_over[family] :][:BACKGROUND_SCORES]
    return Background(float(backgrounds[family]), float(unrelated.mean()) if len(unrelated) else 0.0)
