"""Fits ``engine/melody/evidence.json``: the weights of a hum's score, and those of the odds that it is a match."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_softmax
from sklearn.linear_model import LogisticRegression

from songkin.engine.arrays import Array
from songkin.engine.melody.matcher import WEIGHTS_FILE, Weights, odds_terms
from songkin.index.search.melodies import INTO_SECOND_PASS

from .fitted_files import write_json
from .material.hums import (
    CHROMA,
    REAL,
    RENDERED,
    WHOLE,
    Answer,
    counted_places,
    has_target,
    hum_answers,
    hummed_catalogue,
)

#: What a hum counts for, by the kind of its target. Real recordings are few.
_IMPORTANCE = {RENDERED: 1, REAL: 5}
#: The L2 penalty, for each hum, on the standardised weights of the first pass's two terms.
_FIRST_PASS_RIDGE = 1 / 600
#: That on the second pass's terms. It is far higher, because the rendered tunes are cleaner than real music.
_SECOND_PASS_RIDGE = 0.1
#: A score of 0 lies at this percentile of the hums' best wrong scores.
_CHANCE_PERCENTILE = 95
#: The odds are fitted on catalogues that hold these shares of the library, drawn at random.
_CATALOGUE_SHARES = (1.0, 1.0, 0.15, 0.02)
#: They are fitted to this many of the best tracks of each answer.
_JUDGED_TRACKS = 3


def _fit_score(answers: Sequence[Answer]) -> Array:
    """The weights of a conditional logit that picks the right track in each answer, and then a constant."""
    examples = []
    for answer in answers:
        for kind, importance in _IMPORTANCE.items():
            places, is_tune = counted_places(answer.paths, answer.hum, kind)
            if is_tune.any():
                examples.append((answer.terms[places, :-1], is_tune.argmax(), importance))
    terms, right, importances = map(np.array, zip(*examples, strict=True))  # The terms are (hums, tracks, terms).
    is_right = np.arange(INTO_SECOND_PASS) == right[:, None]
    deviations = terms.std(axis=(0, 1)) + 1e-3
    ridges = np.where(np.arange(len(deviations)) < 2, _FIRST_PASS_RIDGE, _SECOND_PASS_RIDGE) * importances.sum()

    def loss(standardised: Array) -> float:
        log_probabilities = log_softmax(terms @ (standardised / deviations), axis=1)
        return ridges @ standardised**2 - importances @ log_probabilities[is_right]

    weights = minimize(loss, np.zeros(len(deviations))).x / deviations
    best_wrong_scores = np.where(is_right, -np.inf, terms @ weights).max(axis=1)
    return np.r_[weights, -np.percentile(best_wrong_scores, _CHANCE_PERCENTILE)]


def _fit_odds(answers: Sequence[Answer], weights: Weights) -> Array:
    """The weights of a logistic regression, from each answer with the hum's tune in the catalogue and without it."""
    random = np.random.default_rng(0)
    tracks = hummed_catalogue().stats().tracks
    terms = []
    labels = []
    for answer in answers:
        all_scores, decoy_scores = answer.scores(weights)
        for kind in (REAL, RENDERED):
            if not (answer.paths and has_target(answer.hum, kind)):
                continue
            places, is_tune = counted_places(answer.paths, answer.hum, kind)
            for share in _CATALOGUE_SHARES:
                is_drawn = random.random(len(places)) < share
                for is_present in (is_drawn | is_tune, is_drawn & ~is_tune):
                    scores = all_scores[places[is_present]]
                    best = np.argsort(-scores)[:_JUDGED_TRACKS]
                    terms += list(odds_terms(scores, decoy_scores, round(share * tracks))[best])
                    labels += list(is_tune[is_present][best])
    return LogisticRegression(C=10, fit_intercept=False, max_iter=1000).fit(terms, labels).coef_[0]


def fit(answers: Sequence[Answer]) -> Weights:
    """All weights, from some `answers`."""
    tracked = _fit_score([answer for answer in answers if answer.way == WHOLE])
    chroma = _fit_score([answer for answer in answers if answer.way == CHROMA])
    weights = Weights(tracked, chroma, odds=np.zeros(0))
    return weights._replace(odds=_fit_odds(answers, weights))


def train() -> None:
    write_json(WEIGHTS_FILE, fit(hum_answers())._asdict(), decimals=3)
