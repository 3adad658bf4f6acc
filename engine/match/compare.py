"""Comparing two pieces of audio with each other alone: files, or the features that a catalogue has stored."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache

from ..arrays import Array
from ..errors import PathLike, SongkinError, logger
from ..features.extract import Features, extract
from ..lyrics.words import Words
from ..methods import DEFAULT, get_method
from ..settings import MIN_PROBABILITY
from .passage import PairEvidence
from .summary import MatchSummary, summarise
from .verdict import Judgement


@dataclass(frozen=True, kw_only=True)
class Comparison(MatchSummary):
    """How the file `match` relates to the file `query`.

    Attributes:
        query, match: The two files as they were named, or the ids of tracks.
        rhythm_similarity: As `Rhythm.similarity`; None if either file has no pulse.
        query_tempo, match_tempo: Beats a minute; None without a pulse.
        features: What `extract` found in each file. For a track, `chroma` holds the stored segments.
        matrix: The similarity of all their segments, (query segments, match segments), to be drawn.

    Example:
        >>> from songkin.engine import compare
        >>> found = compare("music/originals/amber-road.m4a", "music/covers/amber-road.m4a")
        >>> found.transposition, 1.1 < found.tempo_ratio < 1.2
        (3, True)
    """

    query: str
    match: str
    rhythm_similarity: float | None
    query_tempo: float | None
    match_tempo: float | None
    features: tuple[Features, Features] = field(repr=False, compare=False)
    matrix: Array = field(repr=False, compare=False)


def compare(
    query: PathLike,
    match: PathLike,
    *,
    method: str = DEFAULT,
    min_probability: float = MIN_PROBABILITY,
    lyrics: bool = False,
    lyrics_model: str | None = None,
) -> Comparison:
    """Say whether two audio files are the same song, as a search for `query` in a small catalogue would.

    They are a match from `min_probability`. With `lyrics`, their words count too: the written ones, or else a
    transcript by the Whisper model `lyrics_model`, which needs the ``lyrics`` extra. To name one is to ask
    for `lyrics`.

    Raises:
        AudioError: A file cannot be read, or is silent or too short.
        SongkinError: There is no such `method`, `min_probability` is not from 0 to 1, or the model is missing.

    Example:
        >>> from songkin.engine import compare
        >>> compare("music/originals/amber-road.m4a", "music/covers/amber-road.m4a").verdict
        'version'
        >>> compare("music/originals/amber-road.m4a", "music/covers/cedar-lane.m4a").verdict
        'no match'
    """
    if not 0 <= min_probability <= 1:
        raise SongkinError(f"min_probability must be from 0 to 1, not {min_probability}")
    judge = get_method(method).judge(min_probability=min_probability)
    first, second = extract(query, method=method), extract(match, method=method)
    words = _words_of([first.path, second.path], lyrics_model) if lyrics or lyrics_model else (None, None)
    return compare_features(first, second, words, judge.judge)


def _words_of(paths: Sequence[str], model: str | None) -> list[Words]:
    """The written words of each file, or else its transcript."""
    from ..lyrics.model import DEFAULT_MODEL
    from ..lyrics.transcriber import Transcriber
    from ..lyrics.written import written_words

    transcriber = cache(Transcriber)

    def transcript(path: str) -> Words:
        logger.info(f"transcribing {path}")
        return transcriber(model or DEFAULT_MODEL).transcribe(path)

    return [written_words(path) or transcript(path) for path in paths]


def compare_features(
    first: Features, second: Features, words: Sequence[Words | None], judge: Callable[[PairEvidence], Judgement]
) -> Comparison:
    """How `second` relates to `first`. Both are of one method, and have their rhythm. `words` holds those of each.

    A file's chroma is matched as a catalogue would store it, so a file and its track get the same answer.
    """
    method, durations = get_method(first.method), (first.duration, second.duration)
    matcher, candidate = method.matcher(method.as_stored(first.chroma)), method.as_stored(second.chroma)
    passage = matcher.align(candidate).with_words_of(words[0], words[1], durations)

    assert first.rhythm and second.rhythm
    both_have_pulse = first.rhythm.tempo and second.rhythm.tempo
    return Comparison(
        **vars(summarise(passage, judge(passage.for_judge()), durations)),
        query=first.path,
        match=second.path,
        rhythm_similarity=round(first.rhythm.similarity(second.rhythm), 4) if both_have_pulse else None,
        query_tempo=first.rhythm.tempo,
        match_tempo=second.rhythm.tempo,
        features=(first, second),
        matrix=matcher.cross_similarity(candidate, passage),
    )
