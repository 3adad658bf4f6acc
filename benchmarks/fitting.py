"""Fitting the numbers of ``engine/match/fitted.json``. ``library.py`` runs it, and scores it on unseen works."""

import json
from dataclasses import asdict, replace

import numpy as np
from common import in_threads, music
from pairs import LENGTHS, MIXED, SOUNDS, SOURCES, Pairs, Replay
from scipy.optimize import minimize
from scipy.special import expit

from songkin.engine import extract
from songkin.engine.arrays import Array
from songkin.engine.features.segments import Chromagram
from songkin.engine.match.calibration import NullModel, Shape, blur
from songkin.engine.match.fitted import FILE, Fitted, OddsModel, fitted
from songkin.engine.match.similarity import MOST_COLUMNS, Scoring, align, reach_of
from songkin.engine.match.tiles import QueryTiles, tiles
from songkin.engine.match.transposition import likeliest_shifts
from songkin.engine.methods.default import METHOD

#: What the queries of each length count for. Whole tracks are the usual query.
_LENGTH_WEIGHTS = dict(zip(LENGTHS, (1.0, 0.6, 0.3), strict=True))
#: Most versions that people seek are of popular songs, which are few here. So these count several times in the score.
_POPULAR_SOURCES, _POPULAR_WEIGHT = ("pop", "covers40"), 3
#: The penalty on the squares of the weights, which are those of standardised terms.
_RIDGE = 3.0
#: So many in a hundred whole tracks have a background under the least one.
_LEAST_BACKGROUND_PERCENTILE = 2
#: The ranks of a query's unrelated candidates whose scores show how a background grows.
_GROWTH_RANKS = np.arange(2, 11)
#: A third track with a lower standing is no witness, since each would cost every doubtful pair an alignment.
_LEAST_KINSHIP = 3.5


def fit_null(totals: Array, shape: Shape) -> NullModel:
    """By least squares, from the `totals` of unrelated pairs, (pairs,)."""
    mean_terms, deviation_terms = (np.stack(np.broadcast_arrays(*terms), axis=1) for terms in shape.terms())
    mean = np.linalg.lstsq(mean_terms, np.log1p(totals))[0]
    residuals = np.log1p(totals) - mean_terms @ mean
    log_deviation = np.linalg.lstsq(deviation_terms, np.log(np.abs(residuals) + 0.02))[0]
    log_deviation[0] += np.log(np.std(residuals / np.exp(deviation_terms @ log_deviation)))
    return NullModel(mean.round(4).tolist(), log_deviation.round(4).tolist())


def _random_cut(chroma: Chromagram, seconds: float, random: np.random.Generator) -> Chromagram:
    start = random.uniform(0, max(0, chroma.seconds - seconds))
    return chroma.between(start, start + seconds)


def fit_trial_null(count: int = 8000) -> NullModel:
    """From single trials between cuts of game soundtracks, which are no part of the library."""
    chromas = in_threads(lambda path: extract(path, rhythm=False).chroma, music()[::2])
    random, settings, rows = np.random.default_rng(0), METHOD.settings, []
    for _ in range(count):
        first, second = random.choice(len(chromas), 2, replace=False)
        lengths = random.choice([10, 30, 60, 180, 330]), random.choice([20, 60, 120, 240, 330])
        query = _random_cut(chromas[first], lengths[0], random)
        query = METHOD.as_stored(query) if random.random() < 0.8 else query  # Only `scan` matches frames.
        candidate = METHOD.as_stored(_random_cut(chromas[second], lengths[1], random))
        pool, tempo = int(random.choice([1, 1, 2, 3])), 2 ** random.uniform(-1, 1)
        ours = QueryTiles(query, settings.mean_seconds).at(candidate.hop, tempo, pool)[0]
        reach = reach_of(settings.mean_seconds, candidate.hop * pool)
        theirs = tiles(candidate.values, longest=MOST_COLUMNS, pool=pool, reach=reach)[0]
        (shift,) = likeliest_shifts(ours.global_chroma, theirs.global_chroma, 1)
        total, _ = align(ours.quantised, theirs.quantised, shift, Scoring.of(settings))
        rows.append(
            (
                total,
                query.seconds,
                candidate.seconds,
                candidate.hop * pool,
                tempo,
                blur(query, candidate.hop * tempo, pool),
            )
        )
    totals, *shape = np.array(rows).T
    return fit_null(totals, Shape(*shape))


def _logistic_regression(terms: Array, is_true: Array, weights: Array, ridge: float) -> Array:
    """The coefficients of `terms`, (pairs, count), whose first column is the constant.

    Some true pairs share nothing that chroma shows, and a few may be mislabelled. They would flatten an ordinary fit.
    So a pair is also allowed a small chance, fitted with the rest, of being true whatever its terms say.
    """
    means, deviations = terms.mean(axis=0), terms.std(axis=0) + 1e-9
    means[0], deviations[0] = 0, 1
    standardised = (terms - means) / deviations

    def loss_and_gradient(parameters: Array) -> tuple[float, Array]:
        coefficients, floor = parameters[:-1], expit(parameters[-1])
        log_odds = standardised @ coefficients
        heard = expit(log_odds)
        chance = heard + floor * (1 - heard)
        surprise = np.where(is_true, -np.log(chance), np.logaddexp(0, log_odds) + np.logaddexp(0, parameters[-1]))
        by_log_odds = np.where(is_true, -(1 - floor) * heard * (1 - heard) / chance, heard)
        by_floor = np.where(is_true, -(1 - heard) * floor * (1 - floor) / chance, floor)
        shrunk = np.r_[0, coefficients[1:]]
        gradient = np.r_[standardised.T @ (weights * by_log_odds) + 2 * ridge * shrunk, weights @ by_floor]
        return weights @ surprise + ridge * shrunk @ shrunk, gradient

    start = np.r_[-5, np.zeros(terms.shape[1] - 1), -6]
    coefficients = minimize(loss_and_gradient, start, jac=True, method="BFGS").x[:-1] / deviations
    coefficients[0] -= coefficients @ means
    return coefficients


def _pair_weights(pairs: Pairs, train: Array) -> Array:
    """Every source with versions gets as many true pairs for each query. Else its traits would count as evidence."""
    weights = np.vectorize(_LENGTH_WEIGHTS.get)(pairs.length)
    is_true, source = pairs.is_true, pairs.source
    for name in SOURCES:
        own = train & is_true & (source == name)
        if own.any():
            whole_tracks = own & (pairs.length == 0)
            weights[own] *= 1.5 * len(set(pairs.query[whole_tracks])) / whole_tracks.sum()
    return weights * np.where(np.isin(source, _POPULAR_SOURCES), _POPULAR_WEIGHT, 1)


def _fit_prior(replay: Replay, allowed: Array) -> OddsModel:
    """The usual background, and its growth: a catalogue twice as large has twice as many scores above any level."""
    pairs, odds = replay.pairs, replay.model.odds
    backgrounds, falls = [], []
    for answer in replay.answers:
        if pairs.library[answer[0]] == MIXED and pairs.length[answer[0]] == 0 and allowed[pairs.query[answer[0]]]:
            backgrounds.append(replay.background(MIXED, pairs.query[answer[0]]).score)
            unrelated = np.sort(replay.scores[answer[~pairs.is_true[answer]]])[::-1]
            if len(unrelated) >= _GROWTH_RANKS[-1]:
                falls.append(-np.polyfit(np.log(_GROWTH_RANKS), unrelated[_GROWTH_RANKS - 1], 1)[0])
    least = np.percentile(backgrounds, _LEAST_BACKGROUND_PERCENTILE)
    usual, spread = np.mean(backgrounds), np.std(backgrounds)
    return replace(odds, background=usual, spread=spread, growth=np.mean(falls), least_background=least)


def _fit_odds(replay: Replay, train: Array, share: float) -> OddsModel:
    """With true and false pairs as common as queries meet them, so that probabilities mean what they say.

    Training has only a `share` of the catalogue, and so of each query's false pairs.
    """
    pairs = replay.pairs
    standings, kinships = np.zeros((2, len(train)))
    for answer in replay.answers:
        if train[answer].any():
            judged = [case() for case in replay.cases(answer)]
            standings[answer], kinships[answer] = np.transpose([(one.standing, one.kinship) for one in judged])
    weights = np.where(pairs.is_true, 1, 1 / share) * np.vectorize(_LENGTH_WEIGHTS.get)(pairs.length)
    own, terms = train & (kinships == 0), np.stack([np.ones(len(train)), standings], axis=1)
    constant, by_standing = _logistic_regression(terms[own], pairs.is_true[own], weights[own], 0)

    # Kinship nearly parts the true pairs from the false, so it needs a ridge to stay finite.
    kin = train & (kinships > 0)

    def loss(parameters: Array) -> float:
        even_kinship, kin_weight = parameters
        log_odds = constant + by_standing * (standings[kin] + kin_weight * np.maximum(kinships[kin] - even_kinship, 0))
        surprise = np.logaddexp(0, np.where(pairs.is_true[kin], -log_odds, log_odds))
        return weights[kin] @ surprise + _RIDGE * (by_standing * kin_weight) ** 2

    even_kinship, kin_weight = minimize(loss, [_LEAST_KINSHIP + 1, 0.3], bounds=[(_LEAST_KINSHIP, None), (0, None)]).x
    fitted_odds = {"even_score": -constant / by_standing, "scale": 1 / by_standing}
    return replace(replay.model.odds, **fitted_odds, even_kinship=even_kinship, kin_weight=kin_weight)


def fit(pairs: Pairs, allowed: Array) -> Fitted:
    """Fit to the pairs of the recordings that are `allowed`, (recordings,). The sounds never are."""
    allowed = allowed & (pairs.of_recordings("source") != SOUNDS)
    usable = allowed[pairs.query] & allowed[pairs.candidate] & ~pairs.same_recording & (pairs.library == MIXED)
    random, train = usable & pairs.is_random, usable & ~pairs.is_random
    shape = Shape(*(np.asarray(column)[random] for column in pairs.evidence.shape))
    nulls = {view: fit_null(np.asarray(totals)[random], shape) for view, totals in pairs.evidence.totals.items()}

    named_terms = pairs.evidence.terms(nulls)
    terms = np.stack(np.broadcast_arrays(*named_terms.values()), axis=1)
    coefficients = _logistic_regression(terms[train], pairs.is_true[train], _pair_weights(pairs, train)[train], _RIDGE)

    # A score is these log odds, shifted and scaled to a mean of 0 and a deviation of 1 between unrelated tracks.
    log_odds = terms[random] @ coefficients
    coefficients[0] -= log_odds.mean()
    weights = dict(zip(named_terms, (coefficients / log_odds.std()).round(4).tolist(), strict=True))
    # The odds decide which candidates are looked at more closely, so they are fitted twice from a rough start.
    tracks, scale = pairs.size_of(MIXED), 1 / log_odds.std()
    rough = OddsModel(
        tracks=tracks,
        background=2,
        spread=0,
        growth=0,
        least_background=1,
        even_score=-log_odds.mean() * scale,
        scale=scale,
        even_kinship=_LEAST_KINSHIP,
        kin_weight=0,
    )
    model = replace(fitted(), view_nulls=nulls, score_weights=weights, odds=rough)
    for _ in range(2):
        model = replace(model, odds=_fit_prior(Replay(pairs, model), allowed))
        model = replace(model, odds=_fit_odds(Replay(pairs, model), train, allowed.sum() / tracks))
    rounded = {name: round(value, 4) for name, value in asdict(model.odds).items()}
    return replace(model, odds=OddsModel(**rounded))


def save(model: Fitted) -> None:
    """Make `model` the one that songkin ships with."""
    FILE.write_text(json.dumps(asdict(model), indent=1) + "\n")
    fitted.cache_clear()
