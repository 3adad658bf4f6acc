"""A shard's index of words: an inverted index from hashed n-grams of letters (*terms*) to the tracks that have them.

It is derived from the database (see ``derived.py``), and consists of a few *parts*. Each is a file that never changes,
and is named by a hash of its bytes and by its version. A part's state is the marks of its texts (see
``word_table.py``), and a text counts only while the database has its mark. A query indexes in memory the tracks that
no part covers. So no crash, edit or restored backup can make an answer wrong.

Two libraries were tried among 100,000 texts, where this takes about 10 ms to look up a whole text. SQLite's FTS5 takes
300 ms with the same terms, and far longer with its own trigrams. tantivy takes 30 ms, but cannot open an index in a
read-only folder, because its readers lock a file there.
"""

import hashlib
import threading
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...engine.arrays import Array
from ...engine.errors import logger
from ...engine.files import replacing
from ...engine.lyrics.lookup import index_terms, searchable_words
from ...engine.lyrics.words import Words
from ..workers import batched
from . import derived
from .features import WORDS, Payload
from .store import Store

#: It has the version, which must rise with any change to the terms or to a file's layout.
_SUFFIX = ".v1.words"
#: This bounds the memory that making a part takes, and lets a posting be 16 bits.
_MAX_PART_TEXTS = 16_384
#: A part is made anew once the database has a smaller share of its texts.
_MIN_LIVE_SHARE = 0.75
#: A lookup reads the rarest terms first, up to this many postings for each text in the shard,
_POSTINGS_PER_TEXT = 3
#: or up to this many in a small shard.
_MIN_POSTINGS = 200_000
#: From this many texts outside the files, a query is slow enough to warn about.
_MANY_UNINDEXED_TEXTS = 5000
_UNINDEXED = "the words of {} tracks are not indexed, which slows queries"


class Part(NamedTuple):
    """The postings of some texts. Its file has the lengths of these arrays as five int64, and then the arrays."""

    marks: Array  #: (texts,)
    sizes: Array  #: (texts,): the number of terms in each
    terms: Array  #: (terms,), sorted
    starts: Array  #: (terms + 1,): where each term's postings start
    postings: Array  #: (postings,): places in `marks`

    def postings_of(self, terms: Array) -> Array:
        """Where the postings of each of some `terms` start, and how many they are: (2, terms)."""
        starts = self.starts[np.searchsorted(self.terms, terms)].astype(int)
        stops = self.starts[np.searchsorted(self.terms, terms, side="right")]
        return np.array([starts, (stops - starts).clip(0, len(self.marks))])  # The clips bear with a damaged file.

    def scores(self, spans: Array, weights: Array) -> Array:
        """For each text, the summed `weights` of the terms that it has: (texts,). `spans` are their `postings_of`."""
        starts, counts = spans
        places = np.arange(counts.sum()) + np.repeat(starts - (np.cumsum(counts) - counts), counts)
        texts = self.postings.take(places, mode="clip")
        return np.bincount(texts, np.repeat(weights, counts), len(self.marks))[: len(self.marks)]


#: The type of each array of a `Part` in its file.
_TYPES = ("<i8", "<u4", "<u4", "<u4", "<u2")


class Covering(NamedTuple):
    """A part, and the tracks that it covers."""

    part: Part
    #: (texts,): the serial of each of its texts. It is 0 if the text has gone or changed, or another part covers it.
    serials: Array


def _cover(part: Part, unindexed: dict[int, int]) -> Covering:
    """Take the texts of a `part` out of the `unindexed` ones, which are serials by mark."""
    return Covering(part, np.array([unindexed.pop(mark, 0) for mark in part.marks.tolist()]))


def _new_parts(store: Store, unindexed: dict[int, int]) -> Iterator[Covering]:
    """Index the `unindexed` texts, which are read from the database."""
    for marks in batched(list(unindexed), _MAX_PART_TEXTS):
        serials = [unindexed[mark] for mark in marks]
        payloads = store.payloads(serials, [WORDS])  # It lacks a track that has just been removed.
        by_text = [index_terms(searchable_words(payloads.get(serial, Payload({})).words())) for serial in serials]
        # Each posting is sorted as one number, with its term above the 16 bits of its text.
        pairs = np.concatenate([terms.astype(np.int64) << 16 | text for text, terms in enumerate(by_text)])
        pairs.sort()
        terms = (pairs >> 16).astype(np.uint32)
        starts = np.flatnonzero(np.diff(terms, prepend=terms[:1] + 1))  # Where the term changes, and the first.
        sizes = np.array(list(map(len, by_text)))
        part = Part(np.array(marks), sizes, terms[starts], np.append(starts, len(pairs)), pairs.astype(np.uint16))
        yield Covering(part, np.array(serials))


def _file_name(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:24] + _SUFFIX


def _write(folder: Path, part: Part) -> Path:
    """Store a `part` atomically, and return its file."""
    arrays = [np.array(list(map(len, part)), "<i8"), *map(np.asarray, part, _TYPES)]
    data = b"".join(array.tobytes() for array in arrays)
    folder.mkdir(exist_ok=True)
    with replacing(path := folder / _file_name(data)) as file:
        file.write(data)
    return path


def _files(store: Store) -> list[Path]:
    return sorted(store.word_folder.glob(f"*{_SUFFIX}"))


def _stored_parts(store: Store, unindexed: dict[int, int]) -> dict[Path, Covering]:
    """Map each file into memory, and `_cover` its texts. A file that is not whole, or has just gone, is left out."""
    parts = {}
    for path in _files(store):
        with suppress(OSError, ValueError, OverflowError):
            data = np.memmap(path, mode="r")
            lengths = np.frombuffer(data, "<i8", len(_TYPES))
            arrays, offset = [], lengths.nbytes
            for kind, length in zip(_TYPES, lengths, strict=True):
                arrays.append(np.frombuffer(data, kind, length, offset))
                offset += arrays[-1].nbytes
            if offset == len(data):
                parts[path] = _cover(Part(*arrays), unindexed)
    return parts


def all_texts(store: Store) -> dict[int, int]:
    """The serial of each text, by its mark. A shard with no words is not even opened."""
    if not store.word_settings().tracks:
        return {}
    with store.tables() as tables:
        return tables.words.serials_by_mark()


def _files_to_keep(store: Store, unindexed: dict[int, int]) -> list[Path]:
    """Choose the files that stay, and take their texts out of the `unindexed` ones.

    New texts absorb each part that has no more texts than they are, as in a binary counter. So a shard has few
    parts, and a text is indexed again only when its part doubles.
    """
    kept = []
    for path, (part, serials) in sorted(_stored_parts(store, unindexed).items(), key=lambda item: len(item[1].serials)):
        live = np.flatnonzero(serials)
        is_absorbed = len(live) <= len(unindexed) <= _MAX_PART_TEXTS - len(live)
        if is_absorbed or len(live) < _MIN_LIVE_SHARE * len(serials):
            unindexed.update(zip(part.marks[live].tolist(), serials[live].tolist(), strict=True))
        else:
            kept.append(path)
    return kept


def update(store: Store, *, afresh: bool = False) -> None:
    """Write the parts that the shard lacks. With `afresh`, start over. The caller holds the writer's lock."""
    unindexed = all_texts(store)
    files = [] if afresh else _files_to_keep(store, unindexed)
    files += [_write(store.word_folder, part) for part, _ in _new_parts(store, unindexed)]
    derived.delete_others(store.word_folder, "*.words", files)


def faults(store: Store) -> Iterator[str]:
    """What is wrong with a shard's files. `update` with `afresh` mends it."""
    unindexed = all_texts(store)
    _stored_parts(store, unindexed)
    with suppress(FileNotFoundError):  # A writer has just replaced a file.
        if any(_file_name(path.read_bytes()) != path.name for path in _files(store)):
            yield "a file of the index of words is damaged"
        elif unindexed:
            yield _UNINDEXED.format(len(unindexed))


class WordIndex:
    """Looks up one shard's words. Get it by ``store.cached(WordIndex)``. It sees changes. Threads may share it."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._lock = threading.Lock()
        self._state: object = None
        self._parts: list[Covering] = []

    def alike(self, words: Words, count: int) -> list[int]:
        """The serials of up to `count` tracks that share most rare terms with a whole text, the best first."""
        return self.best(searchable_words(words), count, is_whole=True)

    def best(self, text: str, count: int, *, is_whole: bool = False) -> list[int]:
        """The serials of up to `count` tracks that have most of the rare terms of a `searchable` text, the best first.

        A shared term counts for its inverse document frequency. If the text `is_whole`, and not one line, the score
        is the cosine of tf-idf vectors of ones and zeros, roughly, so that a long text gains nothing by chance.
        """
        parts = self._current_parts()
        if not parts:
            return []
        terms = index_terms(text)
        serials = np.concatenate([own for _, own in parts])
        spans = [part.postings_of(terms) for part, _ in parts]
        frequencies = np.sum(spans, axis=0)[1]
        rarest = np.argsort(frequencies, kind="stable")
        rarest = rarest[np.cumsum(frequencies[rarest]) <= max(_MIN_POSTINGS, _POSTINGS_PER_TEXT * len(serials))]
        idf = np.log((len(serials) + 1) / frequencies[rarest].clip(1))
        weights = idf**2 if is_whole else idf
        by_part = [part.scores(own[:, rarest], weights) for (part, _), own in zip(parts, spans, strict=True)]
        scores = np.concatenate(by_part) * (serials > 0)
        if is_whole:
            scores = scores / np.sqrt(np.concatenate([part.sizes for part, _ in parts]).clip(1))
        threshold = np.sort(scores)[-count:][0]
        best = np.flatnonzero((scores >= threshold) & (scores > 0))
        return serials[best[np.lexsort((serials[best], -scores[best]))[:count]]].tolist()

    def _current_parts(self) -> list[Covering]:
        """The stored parts, and others in memory for the texts that those lack."""
        with self._lock:
            state = self._store.file_state(), _files(self._store)
            if state != self._state:
                unindexed = all_texts(self._store)
                parts = list(_stored_parts(self._store, unindexed).values())
                parts += [_cover(part, unindexed) for part, _ in self._parts]  # This keeps those that no file has.
                if len(unindexed) >= _MANY_UNINDEXED_TEXTS:
                    cause = _UNINDEXED.format(len(unindexed))
                    logger.warning(f"{self._store.folder}: {cause}; run `songkin rebuild`")
                parts += _new_parts(self._store, unindexed)
                self._parts = [covering for covering in parts if covering.serials.any()]
                self._state = state
            return self._parts
