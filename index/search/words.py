"""Search by words: the index of words picks tracks, and the line is aligned with their texts, letter by letter.

Every query loads this module for its options, so the rest is imported where it is used.
"""

import heapq
import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import accumulate
from typing import NamedTuple

from ...engine.lyrics.words import Line, Words
from ..results import WordsMatch, WordsResult
from ..storage.features import WORDS, Payload
from ..storage.lyrics import TRANSCRIPT
from ..storage.paths import as_text
from ..storage.shards import Shards
from ..storage.store import Store
from . import OptionError, QueryOptions, Search
from .shard import Candidate, Request, ShardResult, merge_candidates

MOST_CHARACTERS = 500
#: The tracks that the index of words picks in each shard, by default.
SHORTLIST = 200
#: A line may need one edit for every so many letters, beyond those that chance alone would match. Those are so many
#: in one track, and one more whenever the tracks grow threefold. ``benchmarks/word_lookup.py`` measures the result.
_LETTERS_AN_EDIT, _LETTERS_BY_CHANCE = 3.5, 5
#: A longer line is quoted and timed in pieces, as one that is a whole verse must be.
_LONGEST_QUOTE = 100
#: Texts that are aligned at a time.
_PAGE = 250


def most_edits(letters: int, tracks: int) -> float:
    """The edits that a line of so many `letters` may need, to count as found among so many `tracks`."""
    return max(0.0, (letters - _LETTERS_BY_CHANCE - math.log(tracks, 3)) / _LETTERS_AN_EDIT)


class Quote(NamedTuple):
    """Where a track has a line. The fields are those of `WordsMatch`."""

    line: str
    match_start: float | None
    match_end: float | None
    words_from: str


def _short_lines(words: Words) -> Iterator[Line]:
    """The lines of a text. A long one comes in pieces, which share its time by their lengths."""
    from textwrap import wrap

    for text, start, end in words.lines:
        pieces = wrap(text, _LONGEST_QUOTE // 2) if len(text) > _LONGEST_QUOTE else [text]
        edges = list(accumulate(map(len, pieces), initial=0))
        for piece, *ends in zip(pieces, edges, edges[1:], strict=False):
            if start is None or end is None:
                yield Line(piece)
            else:
                yield Line(piece, *(round(start + (end - start) * edge / max(1, edges[-1]), 2) for edge in ends))


def _quote(line: str, words: Words) -> Quote:
    """The first of the passages of a text that come nearest to a `line`."""
    import numpy as np

    from ...engine.lyrics.lookup import RUN, letter_codes, locate

    lines = list(_short_lines(words))
    codes = [letter_codes(own.text) for own in lines]
    _, start, stop = locate(letter_codes(line), np.concatenate(codes))
    slack = min(RUN // 2, (stop - start - 1) // 2)  # A few letters may have been borrowed from a neighbouring line.
    first, last = np.searchsorted(np.cumsum([len(own) for own in codes]), [start + slack, stop - 1 - slack], "right")
    sung = lines[first : last + 1]
    source = TRANSCRIPT if words.is_transcript else words.source
    return Quote(" / ".join(own.text for own in sung), sung[0].start, sung[-1].end, source)


@dataclass(frozen=True, kw_only=True)
class WordsRequest(Request):
    """Return a shard's `keep` tracks that come nearest to having a `line`, with no more than `most_edits`."""

    line: str
    most_edits: float
    keep: int
    shortlist: int | None  #: None for all tracks

    def run(self, store: Store) -> ShardResult:
        from ...engine.lyrics.lookup import edits_to_find, letter_codes
        from ..storage.word_index import WordIndex, codes_of

        tracks, codes = store.word_settings().tracks, letter_codes(self.line)
        if self.shortlist and tracks > self.shortlist:
            serials = sorted(store.cached(WordIndex).holding(self.line, self.shortlist))
        else:
            with store.tables() as tables:
                serials = sorted(tables.words.marks()[1].tolist())

        best: list[Candidate] = []
        for page in store.payload_pages(serials, _PAGE, only=[WORDS]):
            texts = {serial: words for serial, payload in page.items() if (words := payload.words())}
            edits = dict(zip(texts, edits_to_find(codes, [codes_of(words) for words in texts.values()]), strict=True))
            rows = store.rows_of([serial for serial in texts if edits[serial] <= self.most_edits])
            best += [Candidate(1 - edits[row.serial] / len(codes), row, Payload({}), texts[row.serial]) for row in rows]
            best = heapq.nsmallest(self.keep, best, key=lambda one: (-one.score, not one.row.is_named, one.row.id))
        return ShardResult(
            tracks, [Candidate(one.score, one.row, one.payload, _quote(self.line, one.detail)) for one in best]
        )


def _letters_in(line: object, options: QueryOptions) -> int:
    """The number of a `line`'s codes. Raises `OptionError` if it cannot be searched for with these `options`."""
    from ...engine.lyrics.lookup import RUN, letter_codes

    if not isinstance(line, str):
        raise OptionError("a search by words takes a line of a song, and no file or track")
    if options.start or options.duration or options.stream:
        raise OptionError("a search by words takes no start, duration or stream")
    if len(line) > MOST_CHARACTERS:
        raise OptionError(f"the words are longer than the limit of {MOST_CHARACTERS} characters; give a line or two")
    if (letters := len(letter_codes(line))) < RUN:
        raise OptionError(f"the words are too few to search for; give at least {RUN} letters, or 2 Chinese characters")
    return letters


class ByWords(Search):
    """Tracks in which a line is sung."""

    label = "These words"
    result = WordsResult
    features = (WORDS,)
    takes_text = True
    columns = Quote._fields
    spare = ("score", "line", "id", "artist")

    def answer(self, shards: Shards, query: str, options: QueryOptions) -> WordsResult:
        letters, found = _letters_in(query, options), []
        if tracks := shards.word_settings().tracks:
            shortlist = None if options.exhaustive else max(options.shortlist or SHORTLIST, options.top)
            request = WordsRequest(
                line=query, most_edits=most_edits(letters, tracks), keep=2 * options.top, shortlist=shortlist
            )
            found = merge_candidates(request.ask(shards), None)[: options.top]
        matches = tuple(
            WordsMatch(
                rank=rank,
                score=round(one.score, 3),
                **one.detail._asdict(),
                **vars(one.row.looked_for().track(options.tempo_range)),
            )
            for rank, one in enumerate(found, 1)
        )
        note = None if matches else "no match" if tracks else "no words"
        return WordsResult(query=as_text(query), duration=0.0, itself=None, note=note, warning=None, matches=matches)

    def cells(self, match: WordsMatch) -> dict[str, str | float | None]:
        return {"score": f"{match.score:.2f}", "at": match.match_start, "line": match.line}

    def remark(self, result: WordsResult) -> str | None:
        remedy = "Put lyrics in the tags or in .lrc files and run `songkin index`, or run `songkin index --lyrics`."
        return f"No track has words yet. {remedy}" if result.note == "no words" else super().remark(result)
