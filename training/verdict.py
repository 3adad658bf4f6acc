"""Fits ``engine/match/fitted.json``: from alignment totals to standard scores, from those to a score, and to odds."""

from dataclasses import asdict, replace

import numpy as np
from numpy.random import Generator
from scipy.optimize import minimize
from scipy.special import expit

from songkin.engine.arrays import Array
from songkin.engine.match.fitted import FILE, Fitted, NullModel, OddsModel, Shape, fitted
from songkin.engine.match.similarity import align
from songkin.engine.match.trials import TrialSearch, likeliest_shifts
from songkin.engine.methods.default import METHOD

from .fitted_files import write_json
from .material.alignments import WHOLE, Question, alignments
from .material.held_out import groups, prepare, stored_chroma
from .material.library import CLIPS, MIXED, SOURCES_WITH_VERSIONS, numbers_where, recordings
from .material.replay import Replay

_NULL_TRIALS = 8000
_NULL_QUERY_SECONDS = (10, 20, 30, 60, 120, 600, 600)
#: What the queries of each length count for. Whole tracks are the usual query.
_LENGTH_WEIGHTS = {WHOLE: 1.0, 30: 0.6, 10: 0.3}
#: In the fit of the score, the true pairs of each source are weighted to be this many for each query.
_TRUE_PAIRS_PER_QUERY = 1.5
#: Most versions that people seek are of popular songs, which are few here. So these sources count several times.
_POPULAR_SOURCES = ("pop", "covers40")
_POPULAR_WEIGHT = 3
#: The L2 penalty on the weights of standardised terms. A weaker one ranks the doubtful pairs of popular songs worse.
_RIDGE = 40.0
#: The same for the weight of kinship.
_KIN_RIDGE = 3.0
#: `OddsModel.least_background` is this percentile of the whole tracks' backgrounds.
_LEAST_BACKGROUND_PERCENTILE = 2
_LEAST_TRAIT_PERCENTILE = 0.1
#: `OddsModel.growth` is the fall in the scores of a query's unrelated candidates over these ranks.
_GROWTH_RANKS = np.arange(2, 11)
#: `OddsModel.even_kinship` is at least this. A lower one would cost every doubtful pair more alignments.
_LEAST_KINSHIP = 3.5


def _fit_null(totals: Array, shape: Shape) -> NullModel:
    """Fit the mean and the deviation of the log `totals` of unrelated pairs, (pairs,), by least squares."""
    mean_terms, deviation_terms = (np.stack(np.broadcast_arrays(*terms), axis=1) for terms in shape.terms())
    mean = np.linalg.lstsq(mean_terms, np.log1p(totals))[0]
    residuals = np.log1p(totals) - mean_terms @ mean
    log_deviation = np.linalg.lstsq(deviation_terms, np.log(np.abs(residuals) + 0.02))[0]
    # That fits the shape of the deviation. Its constant is then set so that standard scores have a deviation of 1.
    log_deviation[0] += np.log(np.std(residuals / np.exp(deviation_terms @ log_deviation)))
    return NullModel(mean.round(4).tolist(), log_deviation.round(4).tolist())


def _random_cut(recording: int, seconds: float, random: Generator) -> TrialSearch:
    chroma = stored_chroma(recording, groups()[recording])
    start = random.uniform(0, max(0, chroma.seconds - seconds))
    return TrialSearch(chroma.between(start, start + seconds), METHOD.settings)


def _unrelated_trial(random: Generator) -> tuple[float, Shape]:
    """The total and the shape of one alignment between random cuts of two works, at a random tempo and pooling."""
    works, in_library = recordings().works, recordings().are_in(MIXED)
    first = random.choice(np.flatnonzero(in_library & (recordings().sources != CLIPS)))
    second = random.choice(np.flatnonzero(in_library & (works != works[first]) & (groups() == groups()[first])))
    query = _random_cut(first, random.choice(_NULL_QUERY_SECONDS), random)
    candidate = _random_cut(second, max(_NULL_QUERY_SECONDS), random)
    pool = int(random.choice(query.pooling(candidate.seconds)[1:]))
    tempo = 2 ** random.uniform(-1, 1)

    ours = query.tiler.tiles(pool, tempo)[0]
    theirs = candidate.tiler.tiles(pool)[0]
    (shift,) = likeliest_shifts(ours.global_chroma, theirs.global_chroma, 1)
    total, _ = align(ours.quantised, theirs.quantised, shift, query.scoring)
    return total, Shape(query.seconds, candidate.seconds, theirs.step, tempo)


def _fit_trial_null() -> NullModel:
    """The null model of a single trial. It has seen no pair of versions."""
    prepare()
    random = np.random.default_rng(0)
    totals, shapes = zip(*(_unrelated_trial(random) for _ in range(_NULL_TRIALS)), strict=True)
    return _fit_null(np.array(totals), Shape(*np.transpose(shapes)))


def _logistic_regression(terms: Array, is_true: Array, weights: Array, ridge: float) -> Array:
    """The coefficients of `terms`, (pairs, terms), whose first column is the constant.

    Some true pairs share nothing that chroma shows, and a few may be mislabelled. They would flatten an ordinary fit.
    So each pair also has a small probability, the *floor*, of being true whatever its terms say. That is fitted too.
    """
    means = np.r_[0, terms[:, 1:].mean(axis=0)]
    deviations = np.r_[1, terms[:, 1:].std(axis=0) + 1e-9]
    standardised = (terms - means) / deviations

    def loss_and_gradient(parameters: Array) -> tuple[float, Array]:
        coefficients = parameters[:-1]
        floor_log_odds = parameters[-1]
        log_odds = standardised @ coefficients
        floor = expit(floor_log_odds)
        by_terms = expit(log_odds)
        probability = by_terms + floor * (1 - by_terms)
        losses = np.where(is_true, -np.log(probability), np.logaddexp(0, log_odds) + np.logaddexp(0, floor_log_odds))
        # The derivative of a pair's loss by either log-odds is that part's own probability times this.
        slopes = weights * np.where(is_true, -(1 - floor) * (1 - by_terms) / probability, 1)
        penalised = np.r_[0, coefficients[1:]]
        gradient = np.r_[standardised.T @ (slopes * by_terms) + 2 * ridge * penalised, slopes.sum() * floor]
        return weights @ losses + ridge * penalised @ penalised, gradient

    start = np.r_[-5, np.zeros(terms.shape[1] - 1), -6]
    coefficients = minimize(loss_and_gradient, start, jac=True, method="BFGS").x[:-1] / deviations
    coefficients[0] -= coefficients @ means
    return coefficients


def _length_weights() -> Array:
    return np.vectorize(_LENGTH_WEIGHTS.get)(alignments().length)


def _score_fit_weights(is_training: Array) -> Array:
    """What each pair counts for in the fit of the score, (pairs,).

    Some sources have more versions of a work than others. Unless that is evened out, their style counts as evidence.
    """
    pairs = alignments()
    weights = _length_weights()
    for source in SOURCES_WITH_VERSIONS:
        is_own = is_training & pairs.is_true & (pairs.source == source)
        if is_own.any():
            queries = pairs.query[is_own & (pairs.length == WHOLE)]
            weights[is_own] *= _TRUE_PAIRS_PER_QUERY * len(set(queries)) / len(queries)
    return weights * np.where(np.isin(pairs.source, _POPULAR_SOURCES), _POPULAR_WEIGHT, 1)


def _fit_backgrounds(replay: Replay, is_allowed: Array) -> OddsModel:
    """The usual background of a whole track, and how it grows with the catalogue.

    A catalogue twice as large has twice as many scores above any level. So the growth with the log of its size is the
    fall of a query's scores with the log of their rank.
    """
    backgrounds = []
    falls = []
    for query in numbers_where(is_allowed):
        question = Question(MIXED, query)
        backgrounds.append(replay.background(question).score)
        found = replay.answers[question]
        unrelated = np.sort(replay.scores[found[~alignments().is_true[found]]])[::-1]
        if len(unrelated) >= _GROWTH_RANKS[-1]:
            slope, _ = np.polyfit(np.log(_GROWTH_RANKS), unrelated[_GROWTH_RANKS - 1], 1)
            falls.append(-slope)
    return replace(
        replay.model.odds,
        background=float(np.mean(backgrounds)),
        spread=float(np.std(backgrounds)),
        growth=np.mean(falls),
        least_background=np.percentile(backgrounds, _LEAST_BACKGROUND_PERCENTILE),
    )


def _fit_odds(replay: Replay, is_training: Array, share: float) -> OddsModel:
    """The logistic curve from a pair's standing to its probability, and what a third track adds.

    True and false pairs must be as common as queries meet them, or the probabilities would not mean what they say.
    Training has only a `share` of the library, and so of each query's false pairs, which are weighted up for that.
    """
    is_true = alignments().is_true
    standings, kinships = np.zeros((2, len(is_true)))
    for question, found in replay.answers.items():
        if is_training[found].any():
            judgements = [case() for case in replay.cases(question)]
            standings[found] = [judgement.standing for judgement in judgements]
            kinships[found] = [judgement.kinship for judgement in judgements]
    weights = np.where(is_true, 1, 1 / share) * _length_weights()
    alone = is_training & (kinships == 0)
    terms = np.c_[np.ones(len(standings)), standings]
    constant, slope = _logistic_regression(terms[alone], is_true[alone], weights[alone], ridge=0)

    in_family = is_training & (kinships > 0)

    def loss(parameters: Array) -> float:
        """Kinship nearly separates the true pairs from the false, so its weight needs a penalty to stay finite."""
        even_kinship, kin_weight = parameters
        gains = kin_weight * np.maximum(kinships[in_family] - even_kinship, 0)
        log_odds = constant + slope * (standings[in_family] + gains)
        losses = np.logaddexp(0, np.where(is_true[in_family], -log_odds, log_odds))
        return weights[in_family] @ losses + _KIN_RIDGE * (slope * kin_weight) ** 2

    even_kinship, kin_weight = minimize(loss, [_LEAST_KINSHIP + 1, 0.3], bounds=[(_LEAST_KINSHIP, None), (0, None)]).x
    return replace(
        replay.model.odds,
        even_score=-constant / slope,
        scale=1 / slope,
        even_kinship=even_kinship,
        kin_weight=kin_weight,
    )


def fit(is_allowed: Array) -> Fitted:
    """Fit all but the `trial_null` to the tracks of the mixed library that are allowed, (recordings,)."""
    pairs = alignments()
    tracks = int(recordings().are_in(MIXED).sum())
    is_allowed = is_allowed & recordings().are_in(MIXED)
    is_usable = is_allowed[pairs.query] & is_allowed[pairs.candidate] & ~pairs.is_copy & (pairs.library == MIXED)
    is_random = is_usable & pairs.is_random
    is_training = is_usable & ~pairs.is_random

    shape = Shape(*np.array(pairs.evidence.shape)[:, is_random])
    nulls = {view: _fit_null(np.asarray(totals)[is_random], shape) for view, totals in pairs.evidence.totals.items()}
    traits = {name: np.asarray(values)[is_training] for name, values in pairs.evidence.traits.items()}
    least_traits = {name: np.percentile(values, _LEAST_TRAIT_PERCENTILE).round(4) for name, values in traits.items()}
    model = replace(fitted(), view_nulls=nulls, least_traits=least_traits)

    named_terms = pairs.evidence.terms(model)
    terms = np.stack(np.broadcast_arrays(*named_terms.values()), axis=1)
    weights = _score_fit_weights(is_training)
    coefficients = _logistic_regression(terms[is_training], pairs.is_true[is_training], weights[is_training], _RIDGE)
    # A score is these log-odds, shifted and scaled to a mean of 0 and a deviation of 1 between unrelated tracks.
    # That deviation leaves out the terms that describe the tracks themselves, which no alignment changes.
    chance_log_odds = terms[is_random] @ coefficients
    is_of_alignment = [name not in ("shortness", *traits) for name in named_terms]
    scale = 1 / (terms[is_random] @ (coefficients * is_of_alignment)).std()
    coefficients[0] -= chance_log_odds.mean()
    score_weights = dict(zip(named_terms, (coefficients * scale).round(4).tolist(), strict=True))

    # The odds decide which backgrounds and families the judge looks up. So they are fitted twice, from a rough start.
    odds = OddsModel(
        tracks=tracks,
        background=2,
        spread=0,
        growth=0,
        least_background=1,
        even_score=-chance_log_odds.mean() * scale,
        scale=scale,
        even_kinship=_LEAST_KINSHIP,
        kin_weight=0,
    )
    model = replace(model, score_weights=score_weights, odds=odds)
    for _ in range(2):
        model = replace(model, odds=_fit_backgrounds(Replay(model), is_allowed))
        model = replace(model, odds=_fit_odds(Replay(model), is_training, share=is_allowed.sum() / tracks))
    rounded = {name: round(value, 4) for name, value in asdict(model.odds).items()}
    return replace(model, odds=OddsModel(**rounded))


def held_out_replays(folds: Array, *, by_source: bool = False) -> list[Replay]:
    """For each recording, the searches under a model that was fitted without its fold. `folds` is (recordings,)."""
    replays = {fold: Replay(fit(folds != fold), by_source) for fold in set(folds)}
    return [replays[fold] for fold in folds]


def _save(model: Fitted) -> None:
    write_json(FILE, asdict(model), indent=1)
    fitted.cache_clear()


def train() -> None:
    """The trials' null model is saved first, because the searches that the rest is fitted to depend on it."""
    _save(replace(fitted(), trial_null=_fit_trial_null()))
    _save(fit(recordings().are_in(MIXED)))
