"""Transcribing what is sung in a file: which windows to give Whisper, in which language, and which to believe.

Whisper was trained on speech. For music without words it hallucinates, and it takes much singing for no speech at
all. What tells the two apart best is how sure it is of the language.
"""

import statistics
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from ..arrays import Array, samples_between
from ..errors import FileAccessError
from .whisper import RATE, SPEECH_HOP, WINDOW_SECONDS, Whisper
from .wording import usable
from .words import Excerpt, Line, Words

#: The most windows that are transcribed of one track, which is half an hour of sound.
MAX_WINDOWS = 60
#: A shorter window is skipped.
_MIN_WINDOW_SECONDS = 2
#: A window with a lower peak is skipped. This is 60 dB under full scale.
_SILENT_PEAK = 1e-3
#: Whisper's input depends on the level, so a window's peak is brought into this range.
_PEAK_RANGE = (0.25, 1.0)
#: Whenever this many windows in a row have had no words, one more is skipped between those that are transcribed.
_WORDLESS_WINDOWS_PER_SKIP = 3

# Thresholds on the probability of a window's language, from the lowest:
#: Under this, the window is not decoded.
_POSSIBLE_LANGUAGE = 0.2
#: A track has words only if one window with words reaches this.
_LIKELY_LANGUAGE = 0.35
#: From this, or from this many votes, the language needs no second opinion.
_SURE_LANGUAGE = 0.6
#: From this, the language holds whatever the earlier windows have voted.
_CLEAR_LANGUAGE = 0.8

#: A window's probability of no speech may exceed that of its language by this much.
_NO_SPEECH_ALLOWANCE = 0.4
#: A window whose tokens have a lower mean log probability is not believed.
_MIN_LOG_PROBABILITY = -1.1
#: The most tokens of a window. Whisper's loops run to this limit, and are rare where the language is clear.
_MAX_TOKENS = 80
_MAX_TOKENS_IF_CLEAR = 160
#: How Whisper begins when it has nothing to write down.
_HALLUCINATED_OPENINGS = (
    "I'm going to",
    "I'm not going to",
    "I don't know",
    "We're going to",
    "Let's see",
    "Let's take",
)
#: Whisper names these languages for instruments and choirs, so they get less weight.
_MUSIC_LANGUAGES = {"cy", "haw", "jw", "km", "la", "mi", "nn", "sn"}
_MUSIC_LANGUAGE_WEIGHT = 0.25


class Window(NamedTuple):
    """What Whisper has written for one window."""

    lines: tuple[Line, ...]  #: none if Whisper was too unsure of them
    language: str
    language_probability: float  #: by this window alone

    @property
    def has_words(self) -> bool:
        """Whether its lines alone are enough to be `usable`, as a transcript."""
        return bool(usable(Words(self.lines, source="Whisper")).lines)

    @property
    def is_hallucinated(self) -> bool:
        """Whether its language is unsure, and it begins with one of Whisper's stock phrases."""
        text = "".join(line.text for line in self.lines)
        return self.language_probability < _SURE_LANGUAGE and text.startswith(_HALLUCINATED_OPENINGS)


class Transcriber:
    """A Whisper `model`, loaded once. See `prepare` for its name and its errors."""

    def __init__(self, model: str) -> None:
        self._model = model
        self._whisper = Whisper(model)

    def transcribe(self, path: str) -> Words:
        """The words of a whole file. They have no lines if nobody sings."""
        return transcript_of(self.windows(Excerpt(path)), self._model)

    def windows(self, excerpt: Excerpt) -> Iterator[Window]:
        """Transcribe one window at a time. Silence is skipped, and so is more and more of a stretch without words.

        Raises:
            AudioError: The file cannot be read.
        """
        # For each language, the sum of its probabilities in the windows that had words.
        votes: Counter[str] = Counter()
        transcribed = wordless = next_number = 0
        for number, samples in enumerate(audio_windows(excerpt)):
            peak = float(np.abs(samples).max())
            if number < next_number or len(samples) < _MIN_WINDOW_SECONDS * RATE or peak < _SILENT_PEAK:
                continue
            gain = float(np.clip(peak, *_PEAK_RANGE)) / peak
            window, languages = self._window(gain * samples, number * WINDOW_SECONDS, votes)
            yield window
            transcribed += 1
            if transcribed == MAX_WINDOWS:
                return
            if window.has_words:
                votes.update(languages)
                wordless = 0
            else:
                wordless += 1
            next_number = number + 1 + wordless // _WORDLESS_WINDOWS_PER_SKIP

    def _window(self, samples: Array, start: float, votes: Counter[str]) -> tuple[Window, dict[str, float]]:
        """Transcribe the `samples` that begin at the second `start`. Also return the probability of each language."""
        whisper = self._whisper
        states = whisper.encode(samples)
        languages = whisper.languages(states)
        language = choose_language(languages, votes)
        if language != "en" and votes[language] < _SURE_LANGUAGE and languages[language] >= _POSSIBLE_LANGUAGE:
            # Quick syllables can pass for another language, so a new one gets a second opinion at the true speed.
            second_opinion = whisper.languages(whisper.encode(samples, SPEECH_HOP))
            if max(second_opinion.values()) >= _SURE_LANGUAGE:
                languages = second_opinion
                language = choose_language(languages, votes)

        probability = languages[language]
        lines: list[Line] = []
        # Singing often passes for no speech, but then its language is clear.
        if probability >= max(_POSSIBLE_LANGUAGE, whisper.no_speech_probability(states) - _NO_SPEECH_ALLOWANCE):
            max_tokens = _MAX_TOKENS_IF_CLEAR if probability >= _CLEAR_LANGUAGE else _MAX_TOKENS
            lines, log_probability = whisper.decode(states, language, max_tokens, start, start + len(samples) / RATE)
            if log_probability < _MIN_LOG_PROBABILITY:
                lines = []
        return Window(tuple(lines), language, probability), languages


def audio_windows(excerpt: Excerpt) -> Iterator[Array]:
    """The mono samples of an `excerpt` at `RATE`, in windows of `WINDOW_SECONDS`. The last may be shorter."""
    from ..codec.decoder import DecodedReader  # The process that stores tracks must not load numba.
    from ..source import open_container

    length = WINDOW_SECONDS * RATE
    first = round(excerpt.start * RATE)
    stop = first + excerpt.duration * RATE
    pending = np.zeros(0, np.float32)
    try:
        with open_container(excerpt.path, excerpt.stream) as container:
            for piece in samples_between(DecodedReader(container, RATE).waveform(), first, stop):
                pending = np.append(pending, piece)
                while len(pending) >= length:
                    yield pending[:length]
                    pending = pending[length:]
    except OSError as error:
        raise FileAccessError(excerpt.path, f"reading failed ({error.strerror}); check the drive") from None
    if len(pending):
        yield pending


def choose_language(probabilities: Mapping[str, float], votes: Counter[str]) -> str:
    """A window's likeliest language if that is clear. Otherwise the `votes` of earlier windows count too."""

    def support(language: str) -> float:
        weight = _MUSIC_LANGUAGE_WEIGHT if language in _MUSIC_LANGUAGES else 1.0
        return weight * (probabilities[language] + votes[language])

    likeliest = max(probabilities, key=probabilities.__getitem__)
    return likeliest if probabilities[likeliest] >= _CLEAR_LANGUAGE else max(probabilities, key=support)


def transcript_of(windows: Iterable[Window], model: str) -> Words:
    """The transcript that some `windows` add up to. Its source is the name of the `model`.

    Doubtful windows count only if another shows that somebody sings.
    """
    believed = [window for window in windows if not window.is_hallucinated]
    sung = [window for window in believed if window.language_probability >= _LIKELY_LANGUAGE and window.has_words]
    if not sung:
        return Words((), model)
    language = statistics.mode(window.language for window in sung)
    return usable(Words(tuple(line for window in believed for line in window.lines), model, language))
