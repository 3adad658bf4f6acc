"""The fitted models of the default method. ``python -m training.all verdict`` writes their numbers to ``fitted.json``.

The *null models* turn an alignment's total into a *standard score*, which means the same for tracks of any length.
Between unrelated tracks the logarithm of the total is close to normal. Its mean and its standard deviation depend on
the shape of the alignment. A standard score is the number of those deviations above that mean.
"""

import json
from dataclasses import dataclass
from functools import cache
from operator import mul
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..arrays import Array

#: The lengths that the fit has seen, in segments. Others are clipped to these.
_FEWEST_SEGMENTS = 10
_MOST_SEGMENTS_OF_SHORTER = 1000
_MOST_SEGMENTS_OF_LONGER = 20_000
_SONG_SECONDS = 240

FILE = Path(__file__).with_name("fitted.json")


def _log_length(segments: Array, most: float) -> Array:
    # `np.clip` takes several times as long on a single number.
    return np.log(np.minimum(np.maximum(segments, _FEWEST_SEGMENTS), most))


class Shape(NamedTuple):
    """What the total of an alignment between unrelated tracks depends on. Arrays are broadcast together."""

    query_seconds: float | Array
    candidate_seconds: float | Array
    step: float | Array  #: seconds from one of the candidate's aligned segments to the next
    tempo: float | Array  #: the candidate's tempo over the query's

    def shortness(self) -> Array:
        """The logarithm of how much shorter than a whole song the longer track is, or 0.

        A clip gives chance less room, which raises its standard score. But it is also less likely to hold the passage.
        """
        return np.log(_SONG_SECONDS / np.clip(np.maximum(self.query_seconds, self.candidate_seconds), 1, _SONG_SECONDS))

    def terms(self) -> tuple[list[float | Array], list[float | Array]]:
        """The regression terms for the mean of unrelated tracks' log totals, and for the log of their deviation."""
        rows = self.query_seconds / (self.step * self.tempo)
        columns = self.candidate_seconds / self.step
        shorter = _log_length(np.minimum(rows, columns), _MOST_SEGMENTS_OF_SHORTER)
        longer = _log_length(np.maximum(rows, columns), _MOST_SEGMENTS_OF_LONGER)
        return [1.0, shorter, shorter**2, longer, np.log(self.step), np.log(self.tempo)], [1.0, shorter]


class NullModel(NamedTuple):
    """What one kind of alignment gives for unrelated tracks: a weight for each of `Shape.terms`."""

    mean: list[float]
    log_deviation: list[float]

    def standard_scores(self, totals: Array | int, shape: Shape) -> Array:
        """How far alignment `totals` lie above chance, in standard deviations. `shape` is broadcast against them."""
        mean_terms, deviation_terms = shape.terms()
        mean = sum(map(mul, self.mean, mean_terms))
        log_deviation = sum(map(mul, self.log_deviation, deviation_terms))
        return (np.log1p(totals) - mean) / np.exp(log_deviation)


@dataclass(frozen=True, kw_only=True)
class OddsModel:
    """From a score to the odds of a match. ``verdict.py`` explains the terms.

    Most are in units of score.
    """

    tracks: int  #: the size of the catalogue that it was fitted to
    background: float  #: of an ordinary song in that catalogue
    spread: float  #: the standard deviation of the backgrounds there
    growth: float  #: what a background gains when the catalogue grows by a factor of e
    least_background: float  #: music seldom has a lower one, so a lower one counts as this
    even_score: float  #: the standing at which a match is as likely as not
    scale: float  #: the rise in standing that multiplies the odds by e
    even_kinship: float  #: the kinship up to which a third track adds nothing
    kin_weight: float  #: what each unit of kinship above that adds to the standing


@dataclass(frozen=True, kw_only=True)
class Fitted:
    """The fitted models that turn alignment totals into standard scores, those into one score, and that into odds."""

    trial_null: NullModel  #: of one trial, however many segments are averaged
    view_nulls: dict[str, NullModel]  #: of each view's alignment in the best trial
    least_traits: dict[str, float]  #: music seldom has lower ones, so a lower one counts as this
    score_weights: dict[str, float]  #: of the terms in ``evidence.py``
    odds: OddsModel


@cache
def fitted(file: str | None = None) -> Fitted:
    """The numbers that songkin ships with, or those in another `file` of the same form."""
    data = json.loads(Path(file or FILE).read_text())
    return Fitted(
        trial_null=NullModel(*data["trial_null"]),
        view_nulls={view: NullModel(*weights) for view, weights in data["view_nulls"].items()},
        least_traits=data["least_traits"],
        score_weights=data["score_weights"],
        odds=OddsModel(**data["odds"]),
    )
