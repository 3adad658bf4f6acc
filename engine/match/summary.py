"""A passage and its verdict, as users see them."""

from dataclasses import dataclass, field

import numpy as np

from ..arrays import Array
from .passage import NO_SHARED_WORDS, Passage
from .verdict import UNJUDGED, Judgement
from .word_evidence import QUOTED_GAIN

_MOST_ALIGNMENT_POINTS = 200


@dataclass(frozen=True, kw_only=True)
class MatchSummary:
    """How a match relates to a query. Times are seconds from the start of each file or track.

    Attributes:
        score: Standard deviations above unrelated pairs. It depends on the two tracks alone, but for what
            shared words add to it.
            The same recording has a test of its own, and scores far higher than a version.
            A method that gives no verdicts, such as "chang", gives its alignment's raw total instead.
        is_match: Whether it is the same recording or a version. None if the method gives no verdicts.
        verdict: "same recording", "version", "possible" or "no match"; "not judged" if the method gives no verdicts.
        transposition: Semitones by which the match lies above the query, from -5 to 6.
        tempo_ratio: The match's tempo over the query's.
        query_start, query_end, match_start, match_end: The passage in which the two agree.
        alignment: Up to 200 pairs of moments that correspond: (query, match).
        probability: That the two are the same song, from 0 to 1, whichever of them is the query. None if the method
            gives no verdicts.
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


def thinned(rows: Array, most: int) -> Array:
    """Up to `most` evenly spaced `rows`, with the first and the last among them."""
    return rows[np.unique(np.linspace(0, len(rows) - 1, most).astype(int))]


def summarise(
    passage: Passage, judgement: Judgement, ends: tuple[float, float], query_start: float = 0
) -> MatchSummary:
    """A passage with its `judgement`, rounded, and with its times in terms of the two files.

    Args:
        ends: The second at which the query ends, and the match.
        query_start: The second of the query's file from which the passage's times count.
    """
    matching_seconds = passage.for_judge().seconds
    words = NO_SHARED_WORDS
    if judgement.word_gain >= QUOTED_GAIN:
        words = passage.words
        passage = passage.along_words()
    query_words = [round(query_start + time, 2) for time in words.first_seconds or ()] or (None, None)
    match_words = words.second_seconds or (None, None)
    times = np.vstack([passage.start, passage.end, thinned(passage.path, _MOST_ALIGNMENT_POINTS)])
    start, end, *path = np.minimum(np.add(times, (query_start, 0)), ends).round(2).tolist()
    is_judged = judgement.verdict != UNJUDGED
    return MatchSummary(
        score=round(passage.score + judgement.word_gain, 3),
        is_match=judgement.is_match if is_judged else None,
        verdict=judgement.verdict,
        transposition=passage.transposition,
        tempo_ratio=round(passage.tempo_ratio, 3),
        query_start=start[0],
        query_end=end[0],
        match_start=start[1],
        match_end=end[1],
        alignment=tuple(map(tuple, path)),
        probability=round(judgement.probability, 4) if is_judged else None,
        family_probability=judgement.family_probability and round(judgement.family_probability, 4),
        matching_seconds=round(min(matching_seconds, end[0] - start[0]), 1) if judgement.reason else None,
        agrees_in=judgement.agrees_in,
        reason=judgement.reason,
        shared_words=words.quote or None,
        query_words_start=query_words[0],
        query_words_end=query_words[1],
        match_words_start=match_words[0],
        match_words_end=match_words[1],
    )
