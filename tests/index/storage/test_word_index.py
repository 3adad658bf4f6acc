"""The index of words gives what a plain count gives, whatever has happened to its files."""

import math
import random
import shutil
from dataclasses import replace

import pytest

from songkin.engine.lyrics.lookup import searchable
from songkin.engine.lyrics.words import Line, Words
from songkin.index.storage import word_index
from songkin.index.storage.lyrics import Lyrics
from songkin.index.storage.records import Analysed
from songkin.index.storage.shards import Shards
from songkin.index.storage.transaction import Transaction
from songkin.index.storage.word_index import WordIndex

SYLLABLES = [consonant + vowel for consonant in "bdkmst" for vowel in "aiou"]


def text(chance):
    lines = (" ".join("".join(chance.choices(SYLLABLES, k=2)) for _ in range(6)) for _ in range(chance.randint(3, 9)))
    return Words(tuple(map(Line, lines)), "tags")


def ngrams(words):
    letters = "".join(line.text for line in words.lines).replace(" ", "")
    return {letters[first : first + 6] for first in range(len(letters) - 5)}


def plain_scores(store, query):
    texts = {row.serial: ngrams(words) for row, payload in store.tracks() if (words := payload.words())}
    having = {ngram: sum(ngram in own for own in texts.values()) for ngram in ngrams(query)}
    return {
        serial: sum(math.log((len(texts) + 1) / having[ngram]) ** 2 for ngram in shared) / math.sqrt(len(own))
        for serial, own in texts.items()
        if (shared := own & having.keys())
    }


def add(store, texts):
    row, payload = next(store.tracks())
    names = [f"{random.getrandbits(60)}" for _ in texts]
    store.apply(
        Transaction(
            insert=[
                Analysed(replace(row, id=name, path=f"/{name}"), payload.with_lyrics(Lyrics(tags=words)))
                for name, words in zip(names, texts, strict=True)
            ]
        )
    )


def test_it_follows_any_changes_whether_or_not_its_files_do(catalogue, monkeypatch):
    monkeypatch.setattr(word_index, "_MAX_PART_TEXTS", 16)
    chance, store = random.Random(0), Shards(catalogue.folder)[0]
    index = store.cached(WordIndex)
    assert (index.alike(text(chance), 5), store.word_settings().tracks) == ([], 0)
    for step in range(12):
        texts = [text(chance) for _ in range(chance.choice([1, 3, 20]))]
        add(store, texts)
        serials = [row.serial for row in store.rows()][4:-1]
        changed = chance.sample(serials, len(serials) // 4)
        edits = {serial: {"tags": chance.choice([None, text(chance)])} for serial in changed[::2]}
        store.apply(Transaction(delete=changed[1::2], lyrics=edits))
        if step % 3:
            word_index.update(store)
            assert list(word_index.faults(store)) == []
            assert len(list(store.word_folder.iterdir())) <= store.word_settings().tracks / 4 + 2
        query = Words(texts[-1].lines[1:] + text(chance).lines, "a/model")
        expected, found = plain_scores(store, query), index.alike(query, 1000)
        assert sorted(found) == sorted(expected) and index.alike(query, 1) == found[:1]
        assert found[0] == max(expected, key=expected.get)
    word_index.update(store, afresh=True)  # Texts that have gone then count no more towards a term's frequency.
    assert WordIndex(store).alike(query, 1000) == sorted(
        expected, key=lambda serial: (-round(expected[serial], 9), serial)
    )


def test_single_texts_are_gathered_into_few_files(catalogue):
    chance, store = random.Random(2), Shards(catalogue.folder)[0]
    counts = []
    for _ in range(8):
        add(store, [text(chance)])
        word_index.update(store)
        counts.append(len(list(store.word_folder.iterdir())))
    assert counts == [1, 1, 2, 1, 2, 2, 3, 1]


@pytest.mark.parametrize("accident", ["lost", "cut", "flipped", "of another state"])
def test_an_accident_to_its_files_is_reported_and_mended(catalogue, tmp_path, accident):
    chance, store = random.Random(1), Shards(catalogue.folder)[0]
    texts, backup = [text(chance) for _ in range(9)], shutil.copy(store.path, tmp_path)
    add(store, texts)
    catalogue.rebuild()
    (file,) = store.word_folder.iterdir()
    data = file.read_bytes()
    if accident == "lost":
        shutil.rmtree(store.word_folder)
    elif accident == "of another state":  # The same serials then have other words.
        shutil.copy(backup, store.path)
        add(store, texts := texts[::-1])
    else:
        file.write_bytes(data[:-9] if accident == "cut" else data[:300] + chance.randbytes(len(data) - 300))

    found = WordIndex(store).alike(texts[0], 1)
    assert found == [5] or accident == "flipped"
    assert ["rebuild" in problem.reason for problem in catalogue.check() if problem.path.endswith("words")] == [True]
    catalogue.rebuild()
    assert (catalogue.check(), WordIndex(store).best(searchable(texts[0].lines[1].text), 1)) == ([], [5])
