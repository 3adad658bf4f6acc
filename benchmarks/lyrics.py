"""Ranking and verdicts in the mixed library, with the words that Whisper has transcribed.

Each query is judged with a model of the music, a table of rarity and a weight of words that have not seen its work.
"""

from collections import defaultdict

from training import word_evidence
from training.material.library import FOLDS, SOURCES, recordings

from .outcomes import Outcome, source_row
from .report import publish, run


def mixed() -> None:
    """The page's table."""
    _, sources, _, folds = recordings()
    answers = word_evidence.held_out_answers()
    outcomes = defaultdict(list)
    for fold in range(FOLDS):
        model = word_evidence.fit([answer for answer in answers if folds[answer.question.query] != fold])
        for answer in answers:
            _, query, length = answer.question
            if folds[query] == fold:
                outcome = Outcome.of(answer.question, answer.candidates, *answer.judged(model))
                outcomes[sources[query], length].append(outcome)
    rows = [source_row(source, [outcomes[source, length] for length in word_evidence.LENGTHS]) for source in SOURCES]
    publish("lyrics", ["Source", "False queries", "Pairs found", "MAP", "MAP, 30 s"], rows)


if __name__ == "__main__":
    run(mixed)
