"""A passage and its verdict, as users see them."""

from dataclasses import dataclass, field, replace

import numpy as np

from ..lyrics.words import SharedWords
from .passage import Passage
from .reasons import UNJUDGED
from .verdict import Judgement
from .word_evidence import QUOTED_GAIN

_MOST_POINTS = 200


@dataclass(frozen=True, kw_only=True)
class MatchSummary:
    """How a match relates to a query. Times are seconds from the start of each file or track.

    Attributes:
        score: Standard deviations above unrelated pairs. It depends on the two tracks alone, but for what
            shared words add to it.
            The same recording has a test of its own, and scores far higher than a version.
            A method that is not calibrated, such as "chang", gives its alignment's raw total instead.
        is_match: Whether it is the same recording or a version. None if the method is not calibrated.
        verdict: "same recording", "version", "possible", "no match" or, if the method is not calibrated, "not judged".
        transposition: Semitones by which the match lies above the query, from -5 to 6.
        tempo_ratio: The match's tempo over the query's.
        query_start, query_end, match_start, match_end: The passage in which the two agree.
        alignment: Up to 200 pairs of moments that correspond: (query, match).
        probability: That the two are the same song, from 0 to 1, whichever of them asks. None if the method is not
            calibrated.
        family_probability: That probability once a third track counts, which both match. None unless the verdict
            rests on it.
        matching_seconds: How much of the query's passage agrees. This and the next two need the default matcher.
        agrees_in: "melody and chords", "melody", "chords", or None if the music agrees no better than by chance.
            The melody must also agree better than the style of the catalogue's other tracks explains.
        reason: The same in a short sentence, with the `shared_words`.
        shared_words: A few of the words that both have, if their words count as evidence.
        query_words_start, query_words_end, match_words_start, match_words_end: When each has those words.
            They are None for a text without times.
    """

    score: float
    is_match: bool | None
    verdict: str
    transposition: int
    tempo_ratio: float
    query_start: float
    query_end: float
    match_start: float
    match_end: float
    alignment: tuple[tuple[float, float], ...] = field(repr=False)
    probability: float | None = None
    family_probability: float | None = None
    matching_seconds: float | None = None
    agrees_in: str | None = None
    reason: str | None = None
    shared_words: str | None = None
    query_words_start: float | None = None
    query_words_end: float | None = None
    match_words_start: float | None = None
    match_words_end: float | None = None


def summarise(
    passage: Passage,
    *,
    judgement: Judgement | None,
    query_start: float,
    ends: tuple[float, float],
) -> MatchSummary:
    """A passage with its `judgement`, and with its times in terms of the two files.

    Args:
        passage: Its times in the query count from `query_start` seconds.
        judgement: None if the method is not calibrated.
        ends: The second at which the query ends, and the match.
    """
    has_words = judgement is not None and judgement.word_gain >= QUOTED_GAIN
    seconds = passage.for_judge().seconds
    passage = passage.along_words() if has_words else passage
    shown = np.unique(np.linspace(0, len(passage.path) - 1, _MOST_POINTS).astype(int))
    times = np.vstack([passage.start, passage.end, passage.path[shown]]) + np.array([query_start, 0])
    start, end, *path = np.minimum(times, ends).round(2).tolist()
    summary = MatchSummary(
        score=round(passage.score + (judgement.word_gain if judgement else 0.0), 3),
        is_match=judgement.is_match if judgement else None,
        verdict=judgement.verdict if judgement else UNJUDGED,
        transposition=passage.transposition,
        tempo_ratio=round(passage.tempo_ratio, 3),
        query_start=start[0],
        query_end=end[0],
        match_start=start[1],
        match_end=end[1],
        alignment=tuple(map(tuple, path)),
    )
    if judgement is None:
        return summary
    return replace(
        _quoting(summary, passage.words, query_start) if has_words else summary,
        probability=round(judgement.probability, 4),
        family_probability=judgement.family_probability and round(judgement.family_probability, 4),
        matching_seconds=round(min(seconds, end[0] - start[0]), 1) if judgement.reason else None,
        agrees_in=judgement.agrees_in,
        reason=judgement.reason,
    )


def _quoting(summary: MatchSummary, words: SharedWords, query_start: float) -> MatchSummary:
    ours = [round(query_start + time, 2) for time in words.first_seconds] if words.first_seconds else (None, None)
    theirs = words.second_seconds or (None, None)
    return replace(
        summary,
        shared_words=words.quote,
        query_words_start=ours[0],
        query_words_end=ours[1],
        match_words_start=theirs[0],
        match_words_end=theirs[1],
    )
