"""Query by humming in the mixed library, beside cover search.

Each hum is scored by weights that were fitted without its singer and without its tune.
"""

from collections.abc import Sequence
from functools import cache
from itertools import compress, product
from pathlib import Path
from typing import NamedTuple

import numpy as np

from songkin.engine.melody import matcher
from songkin.engine.settings import MIN_PROBABILITY
from songkin.index import CoverResult
from songkin.index.evaluation.datasets import Item
from training import hum_evidence
from training.fitted_files import substituted
from training.material.hums import (
    REAL,
    RENDERED,
    WHOLE,
    Answer,
    counted_places,
    has_target,
    hum_answers,
    hummed_catalogue,
)

from .report import publish, run

#: There are this many folds of singers, and as many of tunes.
_FOLDS = 3
_CHILDREN = "Children's songs"
_POP = "Pop choruses"
_RENDERED_TUNES = "Rendered tunes"


class _Outcome(NamedTuple):
    """How one hum did. The fields are the table's columns, but for the last."""

    is_first: bool
    is_in_top_ten: bool
    is_called: bool
    is_first_by_cover: bool
    is_false: bool  #: whether some track is a match when the hum's own tune is taken out of the catalogue


@cache
def _by_cover(path: str) -> CoverResult:
    return hummed_catalogue().query(path, top=64)


def _outcome(answer: Answer, kind: str) -> _Outcome:
    """With the weights that the engine has at the moment, and with the targets of one `kind`."""
    _, is_tune_by_cover = counted_places([match.path for match in _by_cover(answer.hum.path).matches], answer.hum, kind)
    is_first_by_cover = any(is_tune_by_cover[:1])
    if not answer.paths:
        return _Outcome(False, False, False, is_first_by_cover, False)
    places, is_tune = counted_places(answer.paths, answer.hum, kind)
    all_scores, decoy_scores = answer.scores(matcher.fitted())
    scores = all_scores[places]
    tracks = hummed_catalogue().stats().tracks
    rank = sum(scores >= scores[is_tune].max()) if is_tune.any() else np.inf
    is_match = matcher.probabilities(scores, decoy_scores, tracks) >= MIN_PROBABILITY
    is_match_without_tune = matcher.probabilities(scores[~is_tune], decoy_scores, tracks) >= MIN_PROBABILITY
    return _Outcome(rank == 1, rank <= 10, any(is_match[is_tune]), is_first_by_cover, any(is_match_without_tune))


def _folds(hums: Sequence[Item]) -> list[tuple[int, int]]:
    """The fold of each hum's singer, and that of its tune. The tunes with a real recording are dealt out first."""
    singers = sorted({Path(hum.path).stem for hum in hums})
    tunes = [tune for _, tune in sorted({(not has_target(hum, REAL), hum.label) for hum in hums})]
    return [(singers.index(Path(hum.path).stem) % _FOLDS, tunes.index(hum.label) % _FOLDS) for hum in hums]


def hums() -> None:
    """The page's table."""
    answers = hum_answers()
    folds = np.array(_folds([answer.hum for answer in answers]))
    outcomes: dict[str, list[_Outcome]] = {_CHILDREN: [], _POP: [], _RENDERED_TUNES: []}
    for fold in product(range(_FOLDS), repeat=2):
        weights = hum_evidence.fit(list(compress(answers, (folds != fold).all(axis=1))))
        with substituted(matcher, "WEIGHTS_FILE", weights._asdict()):
            for answer in compress(answers, (folds == fold).all(axis=1)):
                if answer.way == WHOLE and has_target(answer.hum, REAL):
                    outcomes[_CHILDREN if answer.hum.label.isdigit() else _POP].append(_outcome(answer, REAL))
                if answer.way == WHOLE and has_target(answer.hum, RENDERED):
                    outcomes[_RENDERED_TUNES].append(_outcome(answer, RENDERED))
    rows = []
    for name, of_hums in outcomes.items():
        *shares, false_share = np.mean(of_hums, axis=0)
        rows.append([name, len(of_hums), *(f"{share:.0%}" for share in shares)])
        print(f"{name}: {false_share:.1%} of the hums have a match when their own tune is taken out")
    publish("humming", ["Targets", "Hums", "First", "Top 10", "Called", "First by cover search"], rows)


if __name__ == "__main__":
    run(hums)
