"""Finding the key and the tempo under which a query and a candidate align best. Each that is tried is a *trial*."""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..features.segments import Chromagram
from ..features.silence import TrimmedChroma
from ..settings import CoverSettings
from .fitted import Shape, fitted
from .similarity import Scoring, align
from .tiles import Tile, Tiler, likeliest_shifts


@dataclass(frozen=True)
class Trial:
    """One tile of the query against one of a candidate, in one key and at one tempo."""

    query: Tile
    candidate: Tile
    tempo: float  #: the candidate's over the query's
    shift: int  #: semitones by which the query is raised
    key_rank: int  #: that shift's place in the order of the optimal transposition index, from 0
    standard_score: float = 0.0  #: of its alignment's total, once that is known


class TrialSearch:
    """Tries keys and tempi for one query, without its long silences. All three passes build on this."""

    def __init__(self, query: Chromagram, settings: CoverSettings) -> None:
        self.sound = TrimmedChroma.of(query)
        self.query = self.sound.chroma
        self.settings = settings
        self.fitted = fitted(settings.calibration)
        self.scoring = Scoring.of(settings)
        self.tiler = Tiler(self.query, settings.mean_seconds)
        #: How many segments are averaged into one while a grid is searched. A short query needs finer segments.
        self.pool = 1 if self.query.seconds < settings.short_query_seconds else 2

    def penalty(self, tempi: Array, key_ranks: Array) -> Array:
        """What is taken off the standard scores of trials for being at an unlikely tempo or in an unlikely key."""
        return self.settings.tempo_prior * np.abs(np.log2(tempi)) + self.settings.key_prior * key_ranks

    def best_trial(self, candidate: Chromagram) -> Trial:
        """Search the second pass's grid with averaged segments, and then around its best trials in full detail."""
        settings = self.settings
        on_grid = [
            Trial(ours, theirs, tempo, shift, key_rank)
            for theirs in self.tiler.of_candidate(candidate, self.pool)
            for tempo, keys in settings.second_grid
            for ours in self.tiler.of_query(candidate.hop, tempo, self.pool)
            for key_rank, shift in enumerate(likeliest_shifts(ours.global_chroma, theirs.global_chroma, keys))
        ]
        nearby = {
            (round(trial.tempo * 2**octaves, 4), trial.shift): trial.key_rank
            for trial in self._best_of(on_grid, candidate, self.pool, settings.refined_trials)
            for octaves in (-settings.refining_octaves, 0, settings.refining_octaves)
        }
        detailed = [
            Trial(ours, theirs, tempo, shift, key_rank)
            for theirs in self.tiler.of_candidate(candidate, 1)
            for (tempo, shift), key_rank in nearby.items()
            for ours in self.tiler.of_query(candidate.hop, tempo, 1)
        ]
        return self._best_of(detailed, candidate, pool=1, count=1)[0]

    def _best_of(self, trials: list[Trial], candidate: Chromagram, pool: int, count: int) -> list[Trial]:
        """Align the `trials`, and give the `count` with the highest standard score less its penalty, the best first."""
        totals = [align(one.query.quantised, one.candidate.quantised, one.shift, self.scoring)[0] for one in trials]
        tempi, key_ranks = np.transpose([(trial.tempo, trial.key_rank) for trial in trials])
        shape = Shape.of(self.query, candidate.seconds, candidate.hop, tempi, pool)
        scores = self.fitted.trial_null.standard_scores(np.array(totals), shape)
        order = np.argsort(self.penalty(tempi, key_ranks) - scores, kind="stable")
        return [replace(trials[place], standard_score=scores[place]) for place in order[:count]]
