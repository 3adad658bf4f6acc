"""Whether two credits name the same writers, such as "J.S. Bach" and "Bach, Johann Sebastian".

A comma or a hyphen may part two people or lie within one name, so a credit is read in both ways.
"""

import re
import unicodedata
from collections import Counter
from functools import lru_cache
from itertools import product

#: A person's name in lower case: the words of each part between its commas and hyphens.
_Name = tuple[tuple[str, ...], ...]

#: What parts two people, in each way of reading a credit.
_SEPARATORS = [rf"[;/&|+{also}]|\band\b" for also in ("", ",", "-", ",-")]
#: As in "Ward, Z., Stone, B.", where only the other comma parts two people.
_COMMA_BEFORE_INITIALS = re.compile(r",(?=(?:[\s.-]*\b\w\b){1,4}[\s.]*(?:$|[,;/&|+]|and\b))")
#: These tell a son from his father, so "I" is not their initial.
_NUMERALS = ("ii", "iii", "iv")


@lru_cache(maxsize=1024)
def _readings(credit: str) -> set[tuple[_Name, ...]]:
    """Each list of people that a credit may stand for."""
    plain = "".join(one for one in unicodedata.normalize("NFKD", credit).casefold() if not unicodedata.combining(one))
    plain = re.sub(r"\(.*?\)", " ", plain)  # A share, a society or dates.
    plain = _COMMA_BEFORE_INITIALS.sub(" ", plain)

    def name(text: str) -> _Name:
        return tuple(filter(None, (tuple(re.findall(r"\w+", part)) for part in re.split("[,-]", text))))

    readings = {tuple(filter(None, map(name, re.split(separator, plain)))) for separator in _SEPARATORS}
    # A name that comes twice may be one person's, or that of two brothers.
    return readings | {tuple(dict.fromkeys(people)) for people in readings}


def _words(*names: _Name) -> Counter[str]:
    return Counter(word for name in names for part in name for word in part)


def _is_initial(letter: str, word: str) -> bool:
    return letter == word[0] and letter.isalpha() and word not in _NUMERALS


def _is_short_for(short: _Name, full: _Name) -> bool:
    """Whether they share a word, and each other word of `short` pairs off with one of `full` by its initial.

    `full` may have further words, but no further part: that could be another person.
    """
    ours, theirs = _words(short), _words(full)
    spare = list((theirs - ours).elements())
    for word in (ours - theirs).elements():
        partner = next((other for other in spare if _is_initial(word, other) or _is_initial(other, word)), None)
        if partner is None:
            return False
        spare.remove(partner)
    has_further_part = any(Counter(part) <= Counter(spare) for part in full)
    return not has_further_part and (ours == theirs or any(len(word) > 1 for word in ours & theirs))


def _includes(credited: tuple[_Name, ...], people: tuple[_Name, ...]) -> bool:
    return all(any(_is_short_for(a, b) or _is_short_for(b, a) for a in credited) for b in people)


def same_people(first: str, second: str) -> bool:
    """Whether two credits name the same people, in any order, in full or by surnames and initials."""
    return any(
        _words(*a) == _words(*b) or (len(a) == len(b) and _includes(a, b) and _includes(b, a))
        for a, b in product(_readings(first), _readings(second))
    )
