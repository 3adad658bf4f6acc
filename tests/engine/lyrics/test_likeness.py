import random
import subprocess
import sys
from itertools import combinations

import numpy as np
import pytest
from singing import DESERT, HARBOUR, ORCHARD

from songkin.engine.lyrics.likeness import ONE_PHRASE, Text, likeness
from songkin.engine.lyrics.rarity import fitted_rarity, ngrams_of
from songkin.engine.lyrics.words import FROM_TAGS, Line, SharedWords, Words

#: Well above what unrelated songs get.
CLEAR = 8
#: Two songs in each script, which share no more than particles and endings.
SCRIPTS = {
    "Korean": (
        (
            "노란 우비 속에 접어 둔 일곱 장의 편지",
            "등대지기는 우리가 떠나는 줄 몰랐네",
            "항구의 담장 위로 구리 등불이 흔들려",
        ),
        ("할머니는 역 뒤에 사과나무를 심었지", "겨울 아침마다 계피 냄새가 나네", "고장 난 자전거가 마당에서 잠을 자고"),
    ),
    "Chinese": (
        ("七封信折在黄色的雨衣里面", "没有人告诉守灯塔的老人我们要走", "铜灯笼在港口的墙上摇晃", "哥哥在半夜数着渔船"),
        ("奶奶在车站后面种了苹果树", "冬天的早晨都是肉桂和烟的味道", "坏掉的自行车在花园里睡觉", "树枝张开时带上木梯"),
    ),
    "Russian": (
        ("Семь писем сложены в жёлтом плаще", "Никто не сказал смотрителю маяка", "Медный фонарь качается над гаванью"),
        ("Бабушка сажала яблони за вокзалом", "Зимнее утро пахнет корицей и дымом", "Сломанный велосипед спит в саду"),
    ),
}


def written(lines):
    return Words(tuple(map(Line, lines)), FROM_TAGS)


def timed(lines, first=0.0):
    return Words(tuple(Line(text, first + 6 * n, first + 6 * n + 5) for n, text in enumerate(lines)), "a model")


def misheard(lines, share, seed):
    """The `lines`, with a `share` of their letters dropped, doubled or replaced."""
    dice = random.Random(seed)

    def heard(letter):
        return dice.choice(["", 2 * letter, dice.choice("aeioustn")]) if dice.random() < share else letter

    return ["".join(map(heard, line)) for line in lines]


def babble(words, seed):
    """So many `words` of an invented language, whose frequencies follow Zipf's law, in lines of eight."""
    maker, dice = random.Random(0), random.Random(seed)
    syllables = [consonant + vowel for consonant in "бвгдклмнпрст" for vowel in "аеиоу"]
    lexicon = sorted(("".join(maker.choices(syllables, k=maker.randint(1, 4))) for _ in range(5000)), key=len)
    text = dice.choices(lexicon, [1 / rank for rank in range(2, 5002)], k=words)
    return [" ".join(text[at : at + 8]) for at in range(0, words, 8)]


def test_a_misheard_song_is_found_and_another_is_not():
    for seed in range(20):
        assert likeness(written(HARBOUR), timed(misheard(HARBOUR, 0.1, seed))).score > CLEAR
    for first, second in combinations((HARBOUR, ORCHARD, DESERT), 2):
        assert likeness(written(first), written(second)).score < 1


@pytest.mark.parametrize("script", SCRIPTS)
def test_any_script_is_compared_and_quoted(script):
    song, other = SCRIPTS[script]
    shared = likeness(written(song), timed(song))
    assert shared.score > CLEAR and len(shared.quote) > 5 and shared.quote in " ".join(song)
    assert likeness(written(song), written(other)).score < 1


@pytest.mark.parametrize("words", [30, 300, 3000])
def test_unrelated_texts_of_any_length_in_an_unknown_language_share_little(words):
    texts = [Text(written(babble(words, seed))) for seed in range(6)]
    assert max(likeness(first, second).score for first, second in combinations(texts, 2)) < 5
    assert likeness(texts[0], texts[0]).score > CLEAR


def test_the_score_is_symmetric_and_the_same_for_a_prepared_text():
    dice = random.Random(1)
    for seed in range(50):
        first, second = (timed(misheard(dice.sample(HARBOUR + ORCHARD, 5), 0.1, seed + n)) for n in (0, 99))
        there, back = likeness(first, second), likeness(Text(second), Text(first))
        assert there.score == back.score > 0
        assert (there.first_seconds, there.second_seconds) == (back.second_seconds, back.first_seconds)


def test_the_score_grows_with_shared_lines_and_not_with_repeats():
    song = HARBOUR + ORCHARD
    scores = [likeness(written(song), written(song[:n] + DESERT)).score for n in (0, 2, 4, 8)]
    assert scores == sorted(set(scores))
    assert likeness(written(song), written(song * 5)).score == pytest.approx(likeness(*[written(song)] * 2).score, 0.1)


def test_the_quote_is_shared_wording_with_its_time_in_each():
    shared = likeness(timed((*ORCHARD[:2], HARBOUR[2])), timed((HARBOUR[2].upper(), *DESERT), first=100), (20, 200))
    assert shared.quote in HARBOUR[2] and len(shared.quote.split()) >= 4
    assert (shared.first_seconds, shared.second_seconds) == ((12, 17), (100, 105))
    assert likeness(written(HARBOUR), timed(HARBOUR)).first_seconds is None


@pytest.mark.parametrize("repeats", [1, 10])
def test_a_shared_jingle_means_nothing(repeats):
    jingle = ("You are listening to Radio Kittiwake, ninety-four FM",) * repeats
    assert likeness(timed(jingle), timed(jingle)).score == 0
    assert likeness(timed(jingle), timed(jingle), seconds=(30, 200)).score == ONE_PHRASE
    assert likeness(timed(jingle + HARBOUR), timed(ORCHARD + jingle)).score < 0.5


@pytest.mark.parametrize(
    "lines",
    [
        (),
        ("Instrumental",),
        ("La la la la",) * 30,
        ("Thanks for watching, and see you in the next video",),
        ("\ud800",),
    ],
)
def test_no_usable_words_share_nothing(lines):
    assert likeness(timed(lines), timed(lines)) == likeness(written(HARBOUR), timed(lines)) == SharedWords()


def test_ngrams_have_equal_hashes_exactly_when_their_letters_are():
    text = "".join(random.Random(2).choices("abcб灯", k=400))
    pieces = np.array([text[at : at + 4] for at in range(len(text) - 3)])
    runs = ngrams_of(text)
    np.testing.assert_array_equal(runs[:, None] == runs, pieces[:, None] == pieces)


def test_the_table_fits_the_hash():
    common, rare = (fitted_rarity().weights(ngrams_of(text)).mean() for text in ("iloveyou", "kittiwake"))
    assert common < 0.2 and rare > 0.5


def test_comparing_loads_neither_numba_nor_a_decoder():
    code = "import sys, songkin.engine.lyrics.likeness; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert "numpy" in loaded and not loaded & {"numba", "av", "scipy", "ctranslate2"}
