"""The verdicts, and the evidence for each in a musician's words."""

from .passage import PairEvidence
from .word_evidence import QUOTED_GAIN, SAME_WORDS_SCORE

SAME_RECORDING = "same recording"
VERSION = "version"
POSSIBLE = "possible"
NO_MATCH = "no match"
#: The verdict of a method whose scores have not been calibrated.
UNJUDGED = "not judged"

#: What two tracks can agree in.
MELODY_AND_CHORDS = "melody and chords"
MELODY = "melody"
CHORDS = "chords"

#: The standard score from which the melody or the chords agree. About one unrelated pair in three hundred reaches it.
_AGREES = 3.0
#: The melody must also lie this many standard deviations above that of the background, which shares only its style.
_BEYOND_STYLE = 2.0
#: Under this standard score, the melodies agree no better than those of many unrelated tracks.
_OTHER_TUNE = 2.0


def agreement(pair: PairEvidence, melody_of_style: float) -> str | None:
    """What agrees beyond chance, and beyond `melody_of_style`, the standard score of melodies in the pair's style."""
    melody = (pair.melody or 0.0) >= max(_AGREES, melody_of_style + _BEYOND_STYLE)
    chords = pair.chords >= _AGREES
    if melody and chords:
        return MELODY_AND_CHORDS
    return MELODY if melody else CHORDS if chords else None


def same_sound(pair: PairEvidence) -> str:
    """The sentence for a play of the very recording."""
    if pair.is_altered:
        return f"note for note at another speed or pitch, for {pair.seconds:.0f} s"
    return f"the same sound for {pair.seconds:.0f} s"


def _for_likeness(pair: PairEvidence, verdict: str, agrees_in: str | None) -> str:
    """The sentence for a version or a possible one."""
    if agrees_in is None:
        return f"{pair.seconds:.0f} s agree overall, tune and chords unclear"
    is_doubtful = verdict == POSSIBLE
    if agrees_in == CHORDS:
        return f"same chords for {pair.seconds:.0f} s, " + (
            "but the tune may differ" if is_doubtful else "tune unclear"
        )
    return f"{pair.seconds:.0f} s agree in {agrees_in}" + (", too little to be sure" if is_doubtful else "")


def _against_likeness(pair: PairEvidence, agrees_in: str | None) -> str:
    """The sentence for a pair that is no match."""
    has_like_melody = (pair.melody or 0.0) >= _AGREES
    if agrees_in is None and not has_like_melody:
        return "nothing agrees beyond chance"
    if pair.is_atonal:
        return "alike, but with no tune or chords"
    if pair.is_loop:
        return "only a short loop is shared"
    if agrees_in in (MELODY, MELODY_AND_CHORDS):
        return f"alike in {agrees_in}, but no more than unrelated songs can be"
    if has_like_melody:
        return "alike in style, as other tracks here are"
    return f"same chords for {pair.seconds:.0f} s, different tune"


def _with_words(of_music: str, pair: PairEvidence, verdict: str, agrees_in: str | None) -> str:
    """The sentence `of_music`, with a quote of the words that the two share."""
    quote = f'"{pair.quote}"'
    if verdict != VERSION or pair.word_score < SAME_WORDS_SCORE:
        return (f"{of_music}; " if agrees_in or verdict == VERSION else "") + f"some words are shared: {quote}"
    if agrees_in in (MELODY, MELODY_AND_CHORDS):
        return f"{of_music}; same words: {quote}"
    tune = "different tune" if (pair.melody or 0.0) < _OTHER_TUNE else "tune unclear"
    return f"same words{' and chords' if agrees_in else ''}, {tune}: {quote}"


def reason(pair: PairEvidence, verdict: str, agrees_in: str | None, word_gain: float, is_by_family: bool) -> str | None:
    """One short sentence that bears out the `verdict` on two recordings. None if the method measures no views."""
    if pair.melody is None:
        return None
    sentence = _against_likeness(pair, agrees_in) if verdict == NO_MATCH else _for_likeness(pair, verdict, agrees_in)
    if word_gain >= QUOTED_GAIN:
        sentence = _with_words(sentence, pair, verdict, agrees_in)
    return f"{sentence}; both match another version" if is_by_family else sentence
