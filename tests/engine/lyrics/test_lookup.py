"""Hashed n-grams and the alignment of a line, beside plain references."""

import random

import pytest

from songkin.engine.lyrics.lookup import NGRAM_LETTERS, edits_to_find, index_terms, locate, searchable


def plain_distance(a, b):
    """Levenshtein's, in which a vowel for a vowel, or b for p, is half an edit."""
    row = list(range(len(b) + 1))
    for x in a:
        above, row = row, [row[0] + 1]
        for place, y in enumerate(b):
            change = 0 if x == y else 0.5 if {x, y} in ({"a", "o"}, {"b", "p"}) else 1
            row.append(min(above[place] + change, above[place + 1] + 1, row[-1] + 1))
    return row[-1]


def test_a_line_is_found_as_by_trying_every_stretch():
    chance = random.Random(0)

    def text(least, most):
        return "".join(chance.choices("aobplr", k=chance.randint(least, most)))

    for _ in range(60):
        line, texts = text(1, 7), [text(0, 12) for _ in range(3)]
        stretches = [[own[a:b] for b in range(len(own) + 1) for a in range(b + 1)] for own in texts]
        expected = [min(plain_distance(line, stretch) for stretch in own) for own in stretches]
        assert edits_to_find(line, texts) == expected
        start, stop = locate(line, texts[0])
        assert plain_distance(line, texts[0][start:stop]) == expected[0]
    assert edits_to_find("a line", []) == []


def test_texts_share_a_term_for_each_ngram_that_they_share():
    chance = random.Random(1)
    for length in range(0, 300, 5):
        a, b = ("".join(chance.choices("abж", k=length)) for _ in range(2))
        ngrams = [{own[first : first + NGRAM_LETTERS] for first in range(length - NGRAM_LETTERS + 1)} for own in (a, b)]
        terms = [set(index_terms(own)) for own in (a, b)]
        assert (len(terms[0]), len(terms[0] & terms[1])) == (len(ngrams[0]), len(ngrams[0] & ngrams[1]))


def test_two_chinese_characters_or_three_kana_make_a_term():
    assert [len(index_terms(searchable(text))) for text in ("纸", "纸船", "やかん", "종이배")] == [0, 1, 1, 2]


@pytest.mark.parametrize(
    ("text", "expected"),
    [("Été, l'AN 2000!", "etelan2000"), ("Straße", "strasse"), ("ヤカン", "ややかかんん"), ("纸 a", "纸纸纸a")],
)
def test_only_the_letters_count(text, expected):
    assert searchable(text) == expected
