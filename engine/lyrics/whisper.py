"""Whisper itself: from a window of audio to its language and its lines, whether true or hallucinated.

faster-whisper loads the model and makes the log-mel spectrogram. Its `transcribe` is not used, because it pads every
window to 3,000 frames, and no option stops that. Singing is slower than speech, so we use a longer hop, which shows
the audio half as fast again at the same pitch. A window then has 2,000 frames, and the encoder gets only those.
A part of the time that this saves pays for a beam search. On a processor, four beams cost little more than one,
because reading the weights takes most of each step.
"""

import numpy as np

from ..arrays import Array
from ..errors import SongkinError
from .model import prepare
from .words import Line

#: Samples a second.
RATE = 16_000
WINDOW_SECONDS = 30
#: Samples from one frame to the next, as Whisper was trained.
SPEECH_HOP = 160
_SINGING_HOP = 240
#: The frames of a window. The encoder gives one state for two frames, and a timestamp token counts states.
_FRAMES = WINDOW_SECONDS * RATE // _SINGING_HOP
_TRAINED_FRAMES = 3000
_SECONDS_PER_TIMESTAMP = 2 * _SINGING_HOP / RATE
#: One in this many states of silence is enough to mark the end of the audio.
_SILENCE_STRIDE = 4
_START_TOKEN = "<|startoftranscript|>"
_BEAMS = 4
#: No sequence of this many tokens may come twice in a window, which breaks most of Whisper's loops.
_NO_REPEAT_TOKENS = 4


class Whisper:
    """The model `name`, loaded to run on one thread. See `prepare` for the name and the errors."""

    def __init__(self, name: str) -> None:
        folder = prepare(name)
        from ctranslate2 import StorageView
        from faster_whisper import WhisperModel

        self._tensor = StorageView.from_array
        try:
            loaded = WhisperModel(str(folder), device="cpu", compute_type="int8", cpu_threads=1)
            self._model = loaded.model
            self._tokenizer = loaded.hf_tokenizer
            self._first_timestamp = self._tokenizer.token_to_id("<|notimestamps|>") + 1
        except Exception:  # The tokenizer raises a plain `Exception` for a damaged file.
            raise SongkinError(f"{folder}: not a Whisper model, or damaged; delete it, and fetch it again") from None
        # The decoder has only seen inputs of the full length, and tends to write on past the end of a shorter one.
        # So each window is followed by the states that the rest of a full input has, once a sound has stopped.
        noise = np.random.default_rng(0).normal(0, 0.05, WINDOW_SECONDS * RATE)
        self._silence = self._states(noise, _SINGING_HOP, _TRAINED_FRAMES)[:, _FRAMES // 2 :: _SILENCE_STRIDE]

    def _states(self, samples: Array, hop: int, frames: int) -> Array:
        """The encoder's output for `samples` that are padded to this many `frames`: (1, frames / 2, width)."""
        from faster_whisper.feature_extractor import FeatureExtractor

        log_mel = FeatureExtractor(self._model.n_mels, hop_length=hop)(samples, padding=frames * hop - len(samples))
        return np.array(self._model.encode(self._tensor(np.ascontiguousarray(log_mel[None]))))

    def encode(self, samples: Array, hop: int = _SINGING_HOP) -> Array:
        """The states of a window of mono `samples`, and then those of silence: (1, states, width).

        With the `SPEECH_HOP`, only the last 20 seconds of the window fit.
        """
        return np.concatenate([self._states(samples[-_FRAMES * hop :], hop, _FRAMES), self._silence], axis=1)

    def languages(self, states: Array) -> dict[str, float]:
        """The probability of each language in an encoded window, by Whisper's code for it, such as "en"."""
        if not self._model.is_multilingual:
            return {"en": 1.0}
        [probabilities] = self._model.detect_language(self._tensor(states))
        return {token.strip("<|>"): probability for token, probability in probabilities}

    def no_speech_probability(self, states: Array) -> float:
        """The probability that nobody speaks in an encoded window."""
        [result] = self._model.generate(
            self._tensor(states), [[_START_TOKEN]], beam_size=1, max_length=2, return_no_speech_prob=True
        )
        return result.no_speech_prob

    def decode(
        self, states: Array, language: str, max_tokens: int, start: float, end: float
    ) -> tuple[list[Line], float]:
        """The lines of an encoded window in a `language`, and the mean log probability of their tokens.

        The window lasts from the second `start` to the second `end`. What is timed after that is left out.
        """
        task = [f"<|{language}|>", "<|transcribe|>"] if self._model.is_multilingual else []
        [result] = self._model.generate(
            self._tensor(states),
            [[_START_TOKEN, *task]],
            beam_size=_BEAMS,
            no_repeat_ngram_size=_NO_REPEAT_TOKENS,
            max_length=2 * max_tokens,  # CTranslate2 keeps half of it for a prompt.
            return_scores=True,
        )
        # A line is the text between two timestamps. One more timestamp, at the window's end, closes the last line.
        lines, line_tokens, line_start = [], [], start
        for token in [*result.sequences_ids[0], self._first_timestamp + _FRAMES // 2]:
            if token < self._first_timestamp:
                line_tokens.append(token)
                continue
            line_end = min(end, start + (token - self._first_timestamp) * _SECONDS_PER_TIMESTAMP)
            text = self._tokenizer.decode(line_tokens).replace("\N{REPLACEMENT CHARACTER}", "").strip()
            if text and line_start < line_end:
                lines.append(Line(text, round(line_start, 2), round(line_end, 2)))
            line_tokens, line_start = [], line_end
        return lines, result.scores[0]
