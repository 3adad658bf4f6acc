# ruff: noqa: RUF001 - phrases in other alphabets are this module's subject.
"""Filtering a text: credits, headings, "la la la" and Whisper's hallucinations must not make two songs alike."""

import re
from collections.abc import Iterable
from dataclasses import replace
from itertools import filterfalse

from .letters import letters
from .words import Words


def _any_of(phrases: str) -> str:
    """A pattern that finds any of the comma-separated `phrases` in the `letters` of a text.

    Such patterns are slow to compile, so that is left to their first use.
    """
    return "|".join(sorted(map(letters, phrases.split(",")), key=len, reverse=True))


#: Whisper learnt these from the ends of subtitled videos, and gives them for music. A line that has one is dropped.
_SIGN_OFFS = _any_of(
    """thanks for watching, thank you for watching, thank you so much for watching, thanks for listening,
        thank you for listening, subscribe, subtitle, captions by, captioning, transcribed by, transcription by,
        translated by, amara org, the next video, this video, my channel, see you next time, see you in the next,
        sous-titr, merci d'avoir regardé, abonnez-vous, untertitel, fürs Zuschauen, ondertitel, voor het kijken,
        subtítulos, suscríbete, suscríbanse, gracias por ver, legendas pela, legendado por, obrigado por assistir,
        inscreva-se, sottotitoli, grazie per la visione, iscriviti al canale, undertekst, undertext, teksting av,
        tekstet av, takk for at du så, tack för att du tittade, tekstitys, kiitos katsomisesta, napisy stworzone,
        dziękuję za oglądanie, dzięki za oglądanie, dziękuję za uwagę, titulky, subtitrare, pentru vizionare,
        altyazı, izlediğiniz için, abone ol, telah menonton, sudah menonton, kerana menonton, đăng ký kênh,
        đã theo dõi, diolch yn fawr, am wylio, субтитр, спасибо за просмотр, продолжение следует, подписывайтесь,
        дякую за перегляд, υπότιτλοι, اشتركوا في القناة, شكرا على المشاهدة, ترجمة نانسي, תודה שצפיתם, सब्सक्राइब,
        ขอบคุณที่รับชม, ご視聴, チャンネル登録, 字幕, 詞曲, 词曲, 作詞, 作词, 編曲, 编曲,
        谢谢观看, 謝謝觀看, 感谢观看, 感謝觀看, 订阅, 訂閱,
        시청해주셔서, 구독, 자막, 다음 영상, MBC 뉴스, 수고하셨습니다"""
)
#: Whisper gives these too, but a song may have them among other words. A line of nothing else is dropped.
_FILLERS = "(?:{})++".format(
    _any_of(
        """thank you, thanks, very much, so much, you, bye, the end, okay, music, outro, intro, playing, applause,
            laughter, silence, música, musique, musik, muziek, музыка, 音楽, 音乐, 音樂, 음악, 감사합니다,
            terima kasih"""
    )
)
#: From these words Whisper makes its commonest hallucination, "I don't know what I'm going to do", in many forms.
_MUTTERING = """i im ive ill am was were don dont t not can cant should know what whatever how if it that this to do
    doing say going gonna want wanna even really just but and anything talking about be been sorry you youre""".split()  # noqa: SIM905
#: A line is dropped if they are more than this share of its words.
_MUTTERING_SHARE = 0.8
#: What a tag says in place of lyrics. A line of nothing else is dropped.
_PLACEHOLDERS = "(?:{})++".format(
    _any_of(
        """instrumental, instrumentale, instrumentaal, instrumentalny, strumentale, enstrümantal, инструментал,
            инструментальная композиция, this song is, this track is, this is, an, track, version, no lyrics, lyrics,
            not available, unavailable, not found, available, found, none, unknown, has, this song, this track,
            sin letra, sem letra, pas de paroles, sans paroles, kein Text, ohne Text, senza testo, без слов,
            нет текста, 纯音乐, 純音樂, 请欣赏, 请您欣赏, 此歌曲为没有填词的, 暂无歌词, インストゥルメンタル, 歌詞なし,
            연주곡, 가사 없음, 가사가 없습니다, chorus, verse, bridge, refrain"""
    )
)
#: Such a line says who made the song or its file, or where that was found.
_CREDIT = re.compile(
    r"""https?://|www\.|\w\.(?:com|net|org|info|ru)\b|©|℗|\bcopyright\b|\ball\ rights\ reserved
    |\blicen[sc]ed\ (?:to|under)\b|\bcommercial\ use\b|\bdisplay\ (?:the\ full|these)\ lyrics
    |^\W*+(?:lyrics?|words|music|written|composed|produced|arranged|performed|provided|powered|ripped|encoded|uploaded
        |downloaded|synced|lrc|and|\W)+\b(?:by|from)\W++(?-i:[^a-z])
    |^\W*+(?:lyrics?|lyricist|words|music|composers?|(?:song)?writers?|producers?|arranger|artist|album|title|source
        |paroles|musique|text|musik|letra|música|слова|музыка|作[词詞曲]|[编編]曲|制作人|[词詞曲]|작사|작곡|편곡)\s*[:：]""",
    re.IGNORECASE | re.VERBOSE,
)
#: Notes in a text, such as [Chorus] or *applause*. Round brackets in lyrics hold backing vocals, and are kept.
_MARKS = re.compile(r"\[[^\[\]]*\]|【[^【】]*】|\*[^*]+\*|[♪♫♬]")
#: A word that is only sung for its sound, as `letters` gives it.
_VOCABLE = re.compile(r"(?:[bdlnp]a+h?|sha|[dtw]?oo+h?|[dt]u+m?|w?h?o+a?h*|h?[aeu]+h*|h?m+|ye+a*h*|he+y+|no|ay)++")
#: A line with no more different letters than this is one syllable over and over,
_SYLLABLE_LETTERS = 3
#: if it is this many times as long.
_SYLLABLE_REPEATS = 3
#: Whisper stutters where it hears no words. A transcribed line of this many words or Chinese characters
_STUTTER_WORDS = 10
#: is dropped if a smaller share of them is different.
_MIN_DIFFERENT_SHARE = 0.4
#: A transcribed line is also dropped if a smaller share of its words is more than a vocable.
_MIN_REAL_WORD_SHARE = 0.3
#: A text needs this many different trigrams of letters, which is about six words. A Chinese character gives three.
_MIN_TRIGRAMS = 20


def usable(words: Words) -> Words:
    """The `words` without marks, credits, "la la la" and Whisper's stock phrases. Too few to tell a song by give none.

    Example:
        >>> from songkin.engine.lyrics.words import FROM_TAGS, Line
        >>> lines = ["[Chorus]", "La la la", "Seven letters folded in a yellow raincoat"]
        >>> [line.text for line in usable(Words(tuple(map(Line, lines)), FROM_TAGS)).lines]
        ['Seven letters folded in a yellow raincoat']
    """
    unmarked = (line._replace(text=" ".join(_MARKS.sub(" ", line.text).split())) for line in words.lines)
    lines = tuple(line for line in unmarked if _is_lyric(line.text, words.is_transcript))
    spelt = spelling("".join(line.text for line in lines))
    trigrams = {spelt[first : first + 3] for first in range(len(spelt) - 2)}
    return replace(words, lines=lines if len(trigrams) >= _MIN_TRIGRAMS else ())


def best_words(texts: Iterable[Words | None]) -> Words | None:
    """The usable lines of the first of some `texts` that has any. A text with times comes before one without."""
    having = [words for words in map(usable, filter(None, texts)) if words.lines]
    return min(having, key=lambda words: not words.has_times, default=None)


def spelling(text: str) -> str:
    """The `letters` of a text without its digits.

    A kana says about as much as two letters of an alphabet, and a Chinese character as three, so each is repeated.
    """
    spelt = "".join(filterfalse(str.isdigit, letters(text)))
    return re.sub("([\u3040-\u30ff])|([\u3400-\u9fff])", r"\1\1\2\2\2", spelt)


def _is_lyric(text: str, is_transcript: bool) -> bool:
    """Whether the `text` of one line may be a song's own words."""
    plain = letters(text)
    different = len(set(plain))
    if different <= _SYLLABLE_LETTERS and len(plain) >= _SYLLABLE_REPEATS * different:
        return False
    if _CREDIT.search(text) or re.fullmatch(_PLACEHOLDERS, plain.rstrip("0123456789")):
        return False
    words = [word for word in map(letters, re.split(r"[\s,.!?()-]+", text)) if word]
    if is_transcript and _is_hallucinated(plain, words):
        return False
    return not all(word.isdigit() or (len(word) == 1 and word.isascii()) or _VOCABLE.fullmatch(word) for word in words)


def _is_hallucinated(plain: str, words: list[str]) -> bool:
    """Whether a transcribed line is what Whisper writes where nobody sings. `plain` has the letters of its `words`."""
    # Chinese has no spaces, so each of its characters counts as a word.
    units = [unit for word in words for unit in (word if "\u3400" <= word[0] <= "\u9fff" else [word])]
    return bool(
        re.search(_SIGN_OFFS, plain)
        or re.fullmatch(_FILLERS, plain)
        or sum(word in _MUTTERING for word in words) > _MUTTERING_SHARE * len(words)
        or (len(units) >= _STUTTER_WORDS and len(set(units)) < _MIN_DIFFERENT_SHARE * len(units))
        or sum(not _VOCABLE.fullmatch(word) for word in words) < _MIN_REAL_WORD_SHARE * len(words)
    )
