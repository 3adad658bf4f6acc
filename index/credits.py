"""Whether two credits name the same writers, such as "J.S. Bach" and "Bach, Johann Sebastian".

A comma or a hyphen may separate two people, or lie within one name. So a credit is parsed in each of those ways, and
two credits agree if any of their parses do.
"""

import re
import unicodedata
from collections import Counter
from functools import lru_cache
from itertools import product

#: A person's name in lower case: its parts between commas and hyphens, each a tuple of words.
_Name = tuple[tuple[str, ...], ...]

#: For each way of parsing a credit, the pattern that separates two people.
_SEPARATORS = [rf"[;/&|+{also}]|\band\b" for also in ("", ",", "-", ",-")]
#: A comma before initials belongs to the name, as the first and the last do in "Ward, Z., Stone, B.".
_COMMA_BEFORE_INITIALS = re.compile(r",(?=(?:[\s.-]*\b\w\b){1,4}[\s.]*(?:$|[,;/&|+]|and\b))")
#: These tell a son from his father, so the "I" of "Strauss I" is not an initial that stands for them.
_NUMERALS = ("ii", "iii", "iv")


@lru_cache(maxsize=1024)
def _parses(credit: str) -> set[tuple[_Name, ...]]:
    """Each list of people that a credit may stand for."""
    plain = "".join(one for one in unicodedata.normalize("NFKD", credit).casefold() if not unicodedata.combining(one))
    plain = re.sub(r"\(.*?\)", " ", plain)  # Brackets hold a share, a collecting society or dates.
    plain = _COMMA_BEFORE_INITIALS.sub(" ", plain)

    def name(text: str) -> _Name:
        return tuple(filter(None, (tuple(re.findall(r"\w+", part)) for part in re.split("[,-]", text))))

    parses = {tuple(filter(None, map(name, re.split(separator, plain)))) for separator in _SEPARATORS}
    # A name that comes twice may be one person, or two who share a surname.
    return parses | {tuple(dict.fromkeys(people)) for people in parses}


def _words(*names: _Name) -> Counter[str]:
    """All the words of some names, with their counts."""
    return Counter(word for name in names for part in name for word in part)


def _is_initial(letter: str, word: str) -> bool:
    return letter == word[0] and letter.isalpha() and word not in _NUMERALS


def _is_short_for(short: _Name, full: _Name) -> bool:
    """Whether `short` abbreviates `full`: they share a word, and its other words match by their initials.

    `full` may have further words, such as a middle name, but no further part, which could be another person.
    """
    short_words = _words(short)
    full_words = _words(full)
    unmatched = list((full_words - short_words).elements())
    for word in (short_words - full_words).elements():
        partner = next((other for other in unmatched if _is_initial(word, other) or _is_initial(other, word)), None)
        if partner is None:
            return False
        unmatched.remove(partner)
    has_further_part = any(Counter(part) <= Counter(unmatched) for part in full)
    return not has_further_part and (
        short_words == full_words or any(len(word) > 1 for word in short_words & full_words)
    )


def _includes(credited: tuple[_Name, ...], people: tuple[_Name, ...]) -> bool:
    """Whether each of the `people` is among those `credited`."""
    return all(any(_is_short_for(a, b) or _is_short_for(b, a) for a in credited) for b in people)


def same_people(first: str, second: str) -> bool:
    """Whether two credits name the same people, in any order, in full or by surnames and initials."""
    return any(
        _words(*a) == _words(*b) or (len(a) == len(b) and _includes(a, b) and _includes(b, a))
        for a, b in product(_parses(first), _parses(second))
    )
