from collections import Counter
from difflib import SequenceMatcher

import numpy as np
import pytest
from helpers import song, write
from scipy.io import wavfile
from singing import FIRST_LINE_SECONDS, HARBOUR, LINE_SECONDS, MODEL, ORCHARD, sung, tiny_model, transcriber

from songkin.engine.errors import AudioError
from songkin.engine.lyrics import transcriber as module
from songkin.engine.lyrics import whisper
from songkin.engine.lyrics.letters import letters
from songkin.engine.lyrics.model import prepare
from songkin.engine.lyrics.transcriber import Transcriber, Window, audio_windows, choose_language, transcript_of
from songkin.engine.lyrics.words import Excerpt, Line, Words
from songkin.engine.synth import RATE

SPANISH = (
    "Mi abuela guarda las naranjas en la ventana",
    "El tren de la mañana cruza el puente de madera",
    "Cuando llega el invierno cerramos todas las puertas",
)


def agreement(texts, others):
    return SequenceMatcher(None, letters("".join(texts)), letters("".join(others)), autojunk=False).ratio()


def transcript(*excerpt, **part):
    return transcript_of(transcriber().windows(Excerpt(*excerpt, **part)), MODEL)


def texts(words):
    return [line.text for line in words.lines]


@pytest.fixture(scope="module")
def two_verses(tmp_path_factory):
    """A verse, a window of silence, and from second 60 another verse."""
    first, second = sung(HARBOUR, song(0))[: 28 * RATE], sung(ORCHARD, song(1))[: 28 * RATE]
    samples = np.concatenate([first, np.zeros(32 * RATE + RATE // 10, np.float32), second])
    return write(tmp_path_factory.mktemp("sung") / "verses.flac", samples)


@pytest.fixture(scope="module")
def heard(two_verses):
    return transcriber().transcribe(two_verses)


def test_each_line_is_heard_at_its_time(heard):
    assert (heard.source, heard.language) == (MODEL, "en")
    assert agreement(texts(heard), HARBOUR + ORCHARD) > 0.85
    for start, verse in ((0, HARBOUR), (60, ORCHARD)):
        for number, text in enumerate(verse):
            line = max(heard.lines, key=lambda line: agreement([line.text], [text]))
            assert line.start <= start + FIRST_LINE_SECONDS + number * LINE_SECONDS + 1 <= line.end < line.start + 12


def test_an_excerpts_times_count_from_its_start(two_verses):
    words = transcript(two_verses, start=66, duration=14)
    assert agreement(texts(words), ORCHARD[1:3]) > 0.8
    assert words.lines[0].start < 3 and words.lines[-1].end <= 14


def test_a_song_is_written_in_its_own_language(tmp_path):
    words = transcriber().transcribe(write(tmp_path / "es.flac", sung(SPANISH, song(2)[: 20 * RATE], voice="es")))
    assert words.language == "es" and len(set(" ".join(texts(words)).split()) & set(" ".join(SPANISH).split())) >= 4


def test_faster_whispers_own_loop_hears_the_same_with_the_converted_model(two_verses, heard):
    from faster_whisper import WhisperModel

    peer = WhisperModel(str(prepare(tiny_model())), cpu_threads=1)
    segments, _ = peer.transcribe(next(audio_windows(Excerpt(two_verses))), language="en", beam_size=1, temperature=0)
    assert agreement([segment.text for segment in segments], texts(heard.between(0, 30))) > 0.85


@pytest.mark.parametrize("number", [None, 3, 4])
def test_an_instrumental_has_no_words(number, tmp_path):
    assert transcriber().transcribe(write(tmp_path / "band.flac", song(number)[: 30 * RATE])) == Words((), MODEL)


def test_bad_input_is_refused(two_verses, tmp_path):
    (tmp_path / "text.mp3").write_text("not audio")
    with pytest.raises(AudioError, match="not an audio file"):
        transcriber().transcribe(tmp_path / "text.mp3")
    with pytest.raises(AudioError, match="no audio stream 2"):
        transcript(two_verses, stream=2)
    assert transcript(two_verses, start=1000) == Words((), MODEL)


def test_windows_are_the_files_own_samples_for_any_excerpt(tmp_path):
    random, rate = np.random.default_rng(0), whisper.RATE
    samples = random.uniform(-1, 1, 70 * rate).astype(np.float32)
    wavfile.write(tmp_path / "noise.wav", rate, samples)
    for start, duration in [(0, 60), (0, 99), (71, 5), *random.integers((0, 1), (70, 70), (6, 2)).tolist()]:
        found = list(audio_windows(Excerpt(tmp_path / "noise.wav", start, duration)))
        assert all(len(window) == whisper.WINDOW_SECONDS * rate for window in found[:-1])
        np.testing.assert_array_equal(np.concatenate([[], *found]), samples[start * rate : (start + duration) * rate])


def test_channels_that_cancel_are_still_heard(tmp_path):
    music = song(1)[:100_000]
    [window] = audio_windows(Excerpt(write(tmp_path / "inverted.flac", np.array([music, -music]))))
    assert window.std() == pytest.approx(music.std(), rel=0.1)


class ScriptedWhisper:
    """Hears the `text` in the windows whose numbers are `sung`, and a stock phrase in the others."""

    def __init__(self, sung, text=HARBOUR[0], language=0.9, log_probability=-0.5, no_speech=0.1):
        self.encode = lambda samples: samples
        self.languages = lambda states: {"en": language}
        self.no_speech_probability = lambda states: no_speech
        self.sung, self.text, self.log_probability = sung, text, log_probability

    def decode(self, states, language, max_tokens, start, end):
        return [Line(self.text if start // 30 in self.sung else "Thank you.", start, end)], self.log_probability


def scripted(monkeypatch, count, model):
    """A transcriber with this `model`, to which every file has `count` windows."""
    monkeypatch.setattr(module, "Whisper", lambda name: model)
    monkeypatch.setattr(module, "audio_windows", lambda excerpt: [np.ones(30 * whisper.RATE, np.float32)] * count)
    return Transcriber(MODEL)


def windows_heard(monkeypatch, count, sung):
    windows = scripted(monkeypatch, count, ScriptedWhisper(sung)).windows(Excerpt("any"))
    return [window.lines[0].start // 30 for window in windows]


def test_less_and_less_of_an_instrumental_is_heard_until_someone_sings(monkeypatch):
    assert windows_heard(monkeypatch, 20, ()) == [0, 1, 2, 4, 6, 8, 11, 14, 17]
    assert windows_heard(monkeypatch, 10, range(5, 10)) == [0, 1, 2, 4, 6, 7, 8, 9]


def test_the_work_on_a_long_file_is_limited(monkeypatch):
    assert windows_heard(monkeypatch, 1000, range(1000)) == list(range(module.MAX_WINDOWS))


@pytest.mark.parametrize(
    ("text", "language", "log_probability", "no_speech", "is_believed"),
    [
        (HARBOUR[0], 0.9, -0.6, 0.8, True),
        (HARBOUR[0], 0.4, -0.6, 0.9, False),
        (HARBOUR[0], 0.9, -1.5, 0.1, False),
        (HARBOUR[0], 0.1, -0.6, 0.1, False),
        ("I'm going to climb the harbour wall tonight", 0.9, -0.6, 0.5, True),
        ("I'm going to put it on the other side of the screen", 0.4, -0.6, 0.5, False),
    ],
)
def test_a_window_is_believed_by_all_its_statistics(
    monkeypatch, text, language, log_probability, no_speech, is_believed
):
    model = ScriptedWhisper([0], text, language, log_probability, no_speech)
    assert texts(scripted(monkeypatch, 1, model).transcribe("any")) == [text] * is_believed


def test_a_doubtful_window_counts_only_in_a_track_where_someone_sings():
    doubtful = Window((Line(HARBOUR[0], 0, 5),), "en", 0.25)
    sure = Window((Line(HARBOUR[1], 30, 35),), "en", 0.9)
    assert texts(transcript_of([doubtful], MODEL)) == []
    assert texts(transcript_of([doubtful, sure], MODEL)) == list(HARBOUR[:2])


def test_an_unclear_window_follows_the_song_and_a_clear_one_does_not():
    assert choose_language({"en": 0.5, "ko": 0.3}, Counter(en=0.1, ko=1.8)) == "ko"
    assert choose_language({"en": 0.9, "ko": 0.1}, Counter(en=0.1, ko=1.8)) == "en"
    assert choose_language({"en": 0.3, "nn": 0.5}, Counter()) == "en"
    assert choose_language({"en": 0.1, "cy": 0.85}, Counter()) == "cy"
