"""Search by words: the index of words picks tracks, and the line is aligned with their texts, letter by letter.

A match's score is 1 less the share of the line's letters that had to be added, dropped or changed.
"""

import heapq
import math
from collections.abc import Iterator
from itertools import accumulate
from textwrap import wrap

import numpy as np

from ...engine.lyrics.lookup import NGRAM_LETTERS, edits_to_find, locate, searchable, searchable_words
from ...engine.lyrics.words import Line, Words
from ..results import WordsMatch, WordsResult
from ..session import Session
from ..storage.features import WORDS, Payload
from ..storage.lyrics import TRANSCRIPT
from ..storage.paths import as_text
from ..storage.shards import Shards
from ..storage.store import Store
from ..storage.word_index import WordIndex, all_texts
from . import OptionError, QueryOptions, Search
from .shard import Candidate, ShardResult, ask_shards, merge_candidates

MAX_CHARACTERS = 500
#: The tracks that the index of words picks in each shard, by default.
SHORTLIST = 200
#: The letters of a line that chance alone would match in one track. One more matches whenever the tracks triple.
_LETTERS_BY_CHANCE = 5
#: Beyond those, a line may need one edit for every this many letters.
_LETTERS_PER_EDIT = 3.5
#: A longer line of a track, such as a whole verse, is quoted and timed in pieces of half this length.
_MAX_QUOTE_CHARACTERS = 100
#: Texts that are aligned at a time.
_PAGE = 250


def _best_in_shard(store: Store, line: str, max_edits: float, options: QueryOptions) -> ShardResult:
    """A shard's best tracks among those that have a `searchable` line within `max_edits`. A `detail` is their words."""
    tracks = store.word_settings().tracks
    shortlist = max(options.shortlist or SHORTLIST, options.top)
    if options.exhaustive or tracks <= shortlist:
        serials = list(all_texts(store).values())
    else:
        serials = store.cached(WordIndex).best(line, shortlist)
    best: list[Candidate] = []
    for page in store.payload_pages(serials, _PAGE, only=[WORDS]):
        texts = {serial: payload.words() for serial, payload in page.items()}
        edits = dict(zip(texts, edits_to_find(line, list(map(searchable_words, texts.values()))), strict=True))
        for row in store.rows_of([serial for serial in texts if edits[serial] <= max_edits]):
            best.append(Candidate(1 - edits[row.serial] / len(line), row, Payload({}), texts[row.serial]))
        # Twice the number, because links to one file are merged later.
        best = heapq.nsmallest(2 * options.top, best, key=lambda one: (-one.score, not one.row.is_named, one.row.id))
    return ShardResult(tracks, best)


def _short_lines(words: Words) -> Iterator[Line]:
    """The lines of a text. A long one comes in pieces, which share its time by their lengths."""
    for text, start, end in words.lines:
        pieces = wrap(text, _MAX_QUOTE_CHARACTERS // 2) if len(text) > _MAX_QUOTE_CHARACTERS else [text]
        if start is None or end is None:
            yield from map(Line, pieces)
        else:
            edges = list(accumulate(map(len, pieces), initial=0))
            seconds = [round(start + (end - start) * edge / edges[-1], 2) for edge in edges]
            yield from map(Line, pieces, seconds, seconds[1:])


def _nearest_lines(line: str, words: Words) -> list[Line]:
    """The lines of a text in which it first comes nearest to a `searchable` line."""
    lines = list(_short_lines(words))
    texts = [searchable(own.text) for own in lines]
    start, stop = locate(line, "".join(texts))
    slack = min(NGRAM_LETTERS // 2, (stop - start - 1) // 2)  # A few letters may come from a neighbouring line.
    first, last = np.searchsorted(np.cumsum(list(map(len, texts))), [start + slack, stop - 1 - slack], side="right")
    return lines[first : last + 1]


class ByWords(Search):
    """Tracks in which a line is sung."""

    label = "These words"
    result = WordsResult
    features = (WORDS,)
    takes_text = True
    columns = ("line", "match_start", "match_end", "words_from")
    spare = ("score", "line", "id", "artist")

    def sources_named(self, shards: Shards, name: str) -> list[str]:
        return [name]

    def make_query(self, session: Session, source: object, options: QueryOptions) -> str:
        if not isinstance(source, str):
            raise OptionError("a search by words takes a line of a song, and no file or track")
        if options.start or options.duration or options.stream:
            raise OptionError("a search by words takes no start, duration or stream")
        if len(source) > MAX_CHARACTERS:
            raise OptionError(f"the words are longer than the limit of {MAX_CHARACTERS} characters; give a line or two")
        if len(searchable(source)) < NGRAM_LETTERS:
            remedy = f"give at least {NGRAM_LETTERS} letters, or 2 Chinese characters"
            raise OptionError(f"the words are too few to search for; {remedy}")
        return source

    def answer(self, shards: Shards, query: str, options: QueryOptions) -> WordsResult:
        line = searchable(query)
        answers = []
        if tracks := shards.word_settings().tracks:
            max_edits = max(0.0, (len(line) - _LETTERS_BY_CHANCE - math.log(tracks, 3)) / _LETTERS_PER_EDIT)
            answers = ask_shards(shards, _best_in_shard, line=line, max_edits=max_edits, options=options)
        matches = []
        for rank, found in enumerate(merge_candidates(answers, None)[: options.top], 1):
            words = found.detail
            sung = _nearest_lines(line, words)
            match = WordsMatch(
                rank=rank,
                score=round(found.score, 3),
                line=" / ".join(own.text for own in sung),
                match_start=sung[0].start,
                match_end=sung[-1].end,
                words_from=TRANSCRIPT if words.is_transcript else words.source,
                **vars(found.row.looked_for().track(options.tempo_range)),
            )
            matches.append(match)
        note = None if matches else "no match" if tracks else "no words"
        return WordsResult(
            query=as_text(query), duration=0.0, itself=None, note=note, warning=None, matches=tuple(matches)
        )

    def cells(self, match: WordsMatch) -> dict[str, str | float | None]:
        return {"score": f"{match.score:.2f}", "at": match.match_start, "line": match.line}

    def remark(self, result: WordsResult) -> str | None:
        remedy = "Put lyrics in the tags or in .lrc files and run `songkin index`, or run `songkin index --lyrics`."
        return f"No track has words yet. {remedy}" if result.note == "no words" else super().remark(result)
