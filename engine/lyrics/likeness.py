"""How alike two texts are, from the two alone. They may be in any script, and misheard.

The texts are compared by their n-grams of four letters, each weighted by its rarity in songs. Unrelated songs share
many n-grams too, but scattered. So an n-gram counts only within a *passage*: a stretch of about 100 letters in which
both texts have shared n-grams at nearly the same offset. Each different n-gram counts once, so a repeated line adds
nothing. The best single phrase counts for nothing either, because it may be a station's name or a saying.
"""

import re
from bisect import bisect_left
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from .rarity import NGRAM_BITS, NGRAM_LETTERS, fitted_rarity, ngrams_of
from .wording import spelling, usable
from .words import SharedWords, Words

#: The longest phrase that counts for nothing.
_PHRASE_LETTERS = 64
#: An excerpt may hold no more than one phrase, so there that adds up to this score.
ONE_PHRASE = 2.0
#: A track is an excerpt if it lasts no longer than this,
_EXCERPT_SECONDS = 60.0
#: and no more than this share of the other track.
_EXCERPT_SHARE = 0.5
#: The length of a passage.
_PASSAGE_LETTERS = 100
#: How far the offsets of a passage's n-grams may differ.
_SLACK_LETTERS = 32
#: The weight that chance gives a passage, which is taken off each.
_CHANCE_WEIGHT = 1.5
#: A score is scaled to two texts of this weight, which is that of a whole song.
_SONG_WEIGHT = 300.0
#: This is added to each text's own weight first, so that a very short text is not scaled up too far.
_ADDED_WEIGHT = 50.0
#: Only this many letters of a text are compared, which bounds the work.
_MAX_LETTERS = 20_000
#: At most this many places of each n-gram are compared, for the same reason.
_MAX_PLACES = 8
_QUOTE_LETTERS = 32
#: From this score, the path of the shared words through both tracks is traced.
_TRACED_SCORE = 4.0
#: It goes through the passages that have this share of the best one's weight.
_TRACED_SHARE = 0.4
#: What a quote does not cut: a word, or one character of Chinese or Japanese, which have no spaces.
_WORD = re.compile(r"[\u3040-\u9fff]\s*|[^\s\u3040-\u9fff]+\s*")


class Text:
    """Some `words` that are `usable`, prepared for many comparisons. A *place* is a letter's number in `spelling`.

    Attributes:
        ngrams: The hashes of its different n-grams, sorted: (n-grams,).
        weights: Their rarity: (n-grams,).
        places: Where the first of the `ngrams` occurs, then where the second does, and so on.
        firsts: Where each n-gram's places begin in `places`: (n-grams,).
        counts: How many of them are compared: (n-grams,).
    """

    def __init__(self, words: Words) -> None:
        self.words = words
        spelt = [spelling(line.text) for line in words.lines]
        self.spelling = "".join(spelt)[:_MAX_LETTERS]
        self._line_starts = np.cumsum([0, *map(len, spelt)])
        in_order = ngrams_of(self.spelling)
        self.places = np.argsort(in_order, kind="stable")
        self.ngrams, self.firsts, counts = np.unique(in_order[self.places], return_index=True, return_counts=True)
        self.counts = np.minimum(counts, _MAX_PLACES)
        self.weights = fitted_rarity().weights(self.ngrams)

    def _line_numbers(self, places: Array | list[int]) -> Array:
        return np.searchsorted(self._line_starts, places, side="right") - 1

    def moments(self, places: Array) -> Array:
        """The second at which each of some `places` is sung, if its line is sung evenly. The text must have times."""
        numbers = self._line_numbers(places)
        starts, ends = np.array([line[1:] for line in self.words.lines], float)[numbers].T
        return starts + (ends - starts) * (places - self._line_starts[numbers]) / np.diff(self._line_starts)[numbers]

    def quote(self, places: Array) -> tuple[str, tuple[float, float] | None]:
        """The words that the n-grams at some `places` span, as they are written, and the seconds of their lines."""
        start, stop = places.min(), places.max() + NGRAM_LETTERS
        first, last = self._line_numbers([start, stop - 1])
        lines = self.words.lines[first : last + 1]
        place, quote = self._line_starts[first], ""
        for word in _WORD.findall(" ".join(line.text for line in lines)):
            length = len(spelling(word))
            inside = min(place + length, stop) - max(place, start)
            if 2 * inside >= min(length, stop - start):
                quote += word
            place += length
        begins, ends = lines[0].start, lines[-1].end
        return quote.strip(" ,.;:"), None if begins is None or ends is None else (begins, ends)


class _Matches(NamedTuple):
    """Pairs of places at which two texts have the same n-gram. Each array is (matches,)."""

    ngram: Array  #: its number among the shared n-grams
    first: Array  #: the place in the first text
    second: Array  #: the place in the second text

    def only(self, is_chosen: Array) -> "_Matches":
        return _Matches(*(column[is_chosen] for column in self))

    def swapped(self) -> "_Matches":
        return _Matches(self.ngram, self.second, self.first)


def likeness(first: Words | Text, second: Words | Text, seconds: tuple[float, float] | None = None) -> SharedWords:
    """What two texts share. The score does not depend on their order, and is 0 if either has no usable words.

    `seconds` are the lengths of their audio, which tell whether one is an excerpt.

    Example:
        >>> from songkin.engine.lyrics.words import FROM_TAGS, Line
        >>> written = Words((Line("Seven letters folded in a yellow raincoat"),), FROM_TAGS)
        >>> heard = Words((Line("Heaven, letters folded in yellow rain coat", 12.0, 18.0),), "a model")
        >>> likeness(written, heard, seconds=(200, 30)).second_seconds
        (12.0, 18.0)
    """
    a, b = (text if isinstance(text, Text) else Text(usable(text)) for text in (first, second))
    is_swapped = b.spelling < a.spelling  # The passages' edges depend on the order, so that is made the same.
    matches, weights = _matches(b, a) if is_swapped else _matches(a, b)
    if not len(weights):
        return SharedWords()
    by_ngram, by_match, is_in_best = _passage_weights(matches, weights)
    evidence = weights * (1 - _CHANCE_WEIGHT / np.maximum(by_ngram, _CHANCE_WEIGHT))
    evidence *= _SONG_WEIGHT / np.sqrt((a.weights.sum() + _ADDED_WEIGHT) * (b.weights.sum() + _ADDED_WEIGHT))
    if not evidence.any():
        return SharedWords()

    best_passage = matches.only(is_in_best)
    phrase = np.unique(_densest(best_passage, weights, _PHRASE_LETTERS, _SLACK_LETTERS).ngram)
    score = float(np.delete(evidence, phrase).sum())
    if seconds and min(seconds) <= min(_EXCERPT_SECONDS, _EXCERPT_SHARE * max(seconds)):
        score += min(float(evidence[phrase].sum()), ONE_PHRASE)
    if not score:
        return SharedWords()

    quoted = _densest(best_passage, weights, _QUOTE_LETTERS, NGRAM_LETTERS)
    traced = matches.only(by_match >= _TRACED_SHARE * by_match.max())
    if is_swapped:
        quoted, traced = quoted.swapped(), traced.swapped()
    quote_in_a, seconds_in_a = a.quote(quoted.first)
    quote_in_b, seconds_in_b = b.quote(quoted.second)
    quote = quote_in_b if a.words.is_transcript and not b.words.is_transcript else quote_in_a
    path = _path(a, b, traced) if score >= _TRACED_SCORE and a.words.has_times and b.words.has_times else ()
    return SharedWords(score, quote, seconds_in_a, seconds_in_b, path)


def _matches(a: Text, b: Text) -> tuple[_Matches, Array]:
    """All the matches of two texts, and the weight of each shared n-gram, (shared n-grams,)."""
    _, in_a, in_b = np.intersect1d(a.ngrams, b.ngrams, assume_unique=True, return_indices=True)
    counts = a.counts[in_a] * b.counts[in_b]
    ngram = np.repeat(np.arange(len(counts)), counts)
    nth_in_a, nth_in_b = np.divmod(np.arange(len(ngram)) - (np.cumsum(counts) - counts)[ngram], b.counts[in_b][ngram])
    matches = _Matches(ngram, a.places[a.firsts[in_a][ngram] + nth_in_a], b.places[b.firsts[in_b][ngram] + nth_in_b])
    # In a language that the table lacks, every n-gram seems rare. The weights are then lowered.
    mean_weight = (a.weights.sum() + b.weights.sum()) / max(len(a.ngrams) + len(b.ngrams), 1)
    typical = fitted_rarity().typical
    return matches, a.weights[in_a] * (typical / max(mean_weight, typical)) ** 2


def _passage_weights(matches: _Matches, weights: Array) -> tuple[Array, Array, Array]:
    """Find the passages, whose weight is that of their different n-grams.

    The matches are points in the plane of the two texts' places. That is tiled along and across its diagonal, four
    times over, with the tiles shifted by half. Each tile is a passage, so each match lies in four.

    Returns:
        The weight of the best passage that each n-gram lies in, (shared n-grams,); the same for each match,
        (matches,); and whether each match lies in the best passage of all, (matches,).
    """
    along = (matches.first + matches.second) // _PASSAGE_LETTERS  # In half tiles, because the sum grows twice as fast.
    across = (matches.first - matches.second + _MAX_LETTERS) // (_SLACK_LETTERS // 2)
    # A tile is numbered by its last half in each direction: (4, matches).
    tiles = np.array([(along + x) * _MAX_LETTERS + across + y for x in (0, 1) for y in (0, 1)])
    # The different pairs of a tile and an n-gram, sorted. Here `np.unique` would take several times as long.
    pairs = np.sort(tiles << NGRAM_BITS | matches.ngram, axis=None)
    tile, ngram = np.divmod(pairs[np.diff(pairs, prepend=-1) > 0], 1 << NGRAM_BITS)
    first_of_tile = np.searchsorted(tile, tile)
    by_pair = np.bincount(first_of_tile, weights[ngram])[first_of_tile]
    by_ngram = np.zeros(len(weights))
    np.maximum.at(by_ngram, ngram, by_pair)
    by_match = by_pair[np.searchsorted(tile, tiles)].max(axis=0)
    return by_ngram, by_match, (tiles == tile[by_pair.argmax()]).any(axis=0)


def _densest(matches: _Matches, weights: Array, letters: int, slack: int) -> _Matches:
    """The heaviest `matches` within a span of `letters` whose offsets differ from the first's by under `slack`."""
    offsets = matches.first - matches.second
    ahead = matches.first - matches.first[:, None]
    follows = (ahead >= 0) & (ahead <= letters - NGRAM_LETTERS) & (abs(offsets - offsets[:, None]) < slack)
    return matches.only(follows[(follows * weights[matches.ngram]).sum(axis=1).argmax()])


def _path(a: Text, b: Text, matches: _Matches) -> tuple[tuple[float, float], ...]:
    """The seconds, in both texts, of the longest chain of `matches` that goes forward in both.

    This is the longest increasing subsequence, by patience sorting.
    """
    places = matches.second.tolist()
    ends: list[int] = []  #: for each length, the match that ends a chain of that length soonest
    before: dict[int, int | None] = {}
    for match in np.lexsort((-matches.second, matches.first)).tolist():
        length = bisect_left(ends, places[match], key=places.__getitem__)
        before[match] = ends[length - 1] if length else None
        ends[length : length + 1] = [match]
    chain = [ends[-1]]
    while (earlier := before[chain[-1]]) is not None:
        chain.append(earlier)
    chain.reverse()
    moments = np.column_stack([a.moments(matches.first[chain]), b.moments(matches.second[chain])])
    return tuple(map(tuple, np.maximum.accumulate(moments).round(2).tolist()))
