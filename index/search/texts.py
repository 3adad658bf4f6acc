"""Words in a search by cover: the tracks that share a query's text, and how much of a file to transcribe for that."""

from collections.abc import Collection, Generator
from contextlib import closing
from functools import partial

from ...engine.lyrics.likeness import Text, likeness
from ...engine.lyrics.words import Words
from ...engine.match.word_evidence import SAME_WORDS_SCORE
from ..storage.features import ALIGNED, WORDS
from ..storage.shards import Shards
from ..storage.store import Store
from ..storage.word_index import WordIndex
from .shard import Candidate

#: The tracks that the index of words picks in each shard.
_SHORTLIST = 12
#: It picks this many if half of those have the same words, as with a song that has many versions.
_LONG_SHORTLIST = 72
#: From this score, a pair's words settle its verdict.
_DECISIVE_SCORE = 15.0
#: Under this score, more of the words are unlikely to help.
_HOPEFUL_SCORE = 1.5
#: So many windows with words are transcribed of a file that has a match,
_WINDOWS_IF_FOUND = 2
#: and this many of one that has none.
_WINDOWS_IF_NOT_FOUND = 8


def _sharing_in_shard(store: Store, words: Words, seconds: float, also: Collection[str]) -> list[Candidate]:
    if not store.word_settings().tracks:
        return []
    text = Text(words)
    for count in (_SHORTLIST, _LONG_SHORTLIST):
        serials = store.cached(WordIndex).alike(words, count)
        with store.tables() as tables:
            rows = {row.serial: row for row in tables.rows_among("id", also) + tables.rows_among("serial", serials)}
            payloads = tables.payloads(sorted(rows), [*ALIGNED, WORDS])
        found = []
        for serial, payload in payloads.items():
            other = payload.words()
            if other and (shared := likeness(text, Text(other), (seconds, rows[serial].duration))).score:
                found.append(Candidate(shared.score, rows[serial], payload, shared))
        if sum(one.score >= SAME_WORDS_SCORE for one in found) < _SHORTLIST / 2:
            break
    return found


def sharing(shards: Shards, words: Words, seconds: float, also: Collection[str] = ()) -> list[Candidate]:
    """The tracks that share some of these `words`, the best first. A candidate's `detail` is its `SharedWords`.

    Args:
        seconds: The length of the words' audio.
        also: The ids of tracks to compare, beside those that the index of words picks.
    """
    by_shard = shards.ask(partial(_sharing_in_shard, words=words, seconds=seconds, also=also)) if words.lines else []
    return sorted((one for found in by_shard for one in found), key=lambda one: (-one.score, one.row.id))


def sharing_while_transcribing(
    shards: Shards,
    transcripts: Generator[Words, None, None],
    seconds: float,
    also: Collection[str],
    matches: Collection[str],
) -> list[Candidate]:
    """`sharing` for a file that is transcribed only as far as the answer needs.

    That stops after a few windows with words if the file has a match, and after more if it has none. It goes on while
    some track's words are in doubt.

    Args:
        transcripts: The words so far, after each window.
        matches: The ids of the tracks that match by their music alone.
    """
    found: list[Candidate] = []
    line_count = sung_windows = 0
    with closing(transcripts):
        for words in transcripts:
            if len(words.lines) == line_count:
                continue
            line_count = len(words.lines)
            sung_windows += 1
            found = sharing(shards, words, seconds, also)
            scores = [one.score for one in found if one.row.id not in matches]
            is_in_doubt = any(_HOPEFUL_SCORE <= score < _DECISIVE_SCORE for score in scores)
            is_found = matches or max(scores, default=0) >= _DECISIVE_SCORE
            if not is_in_doubt and sung_windows >= (_WINDOWS_IF_FOUND if is_found else _WINDOWS_IF_NOT_FOUND):
                break
    return found
