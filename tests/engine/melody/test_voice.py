"""The pitch of a lone voice, against known signals and librosa; and what counts as a tune."""

import librosa
import mido
import numpy as np
import pytest
from helpers import song, write
from scipy.signal import butter, fftconvolve, resample_poly, sosfilt
from singing import HARBOUR, spoken

from songkin.engine import AudioError, UnusableAudioError, synth
from songkin.engine.melody.hum import is_lone_voice, read_hum
from songkin.engine.melody.midi import melody_notes
from songkin.engine.melody.voice import FRAME_SECONDS, RATE, track_voice
from songkin.engine.synth import Style, hum


def glide(low, high, harmonics, seconds=2):
    pitches = np.linspace(low, high, seconds * RATE)
    phase = 2 * np.pi * np.cumsum(librosa.midi_to_hz(pitches)) / RATE
    return sum(gain * np.sin(n * phase) for n, gain in enumerate(harmonics, 1)), pitches


@pytest.mark.parametrize(
    ("low", "high", "harmonics"),
    [(39, 51, (1, 0.5, 0.3)), (57, 72, (0.3, 1, 0.6, 0.4)), (45, 57, (0, 1, 1, 1)), (84, 100, (1,))],
    ids=["a bass", "a strong second harmonic", "no fundamental", "a whistle"],
)
def test_a_known_pitch(low, high, harmonics):
    samples, pitches = glide(low, high, harmonics)
    found = track_voice(samples).pitches[3:-3]
    assert np.abs(found - pitches[:: round(FRAME_SECONDS * RATE)][3 : 3 + len(found)]).max() < 0.25


def test_the_pitch_is_librosas():
    samples = resample_poly(hum(1, Style(), 5), RATE, synth.RATE)
    theirs = librosa.yin(
        samples, fmin=65, fmax=1000, sr=RATE, frame_length=1200, hop_length=round(FRAME_SECONDS * RATE)
    )
    errors = np.abs(track_voice(samples).pitches[: len(theirs)] - librosa.hz_to_midi(theirs))
    assert (np.nanmedian(errors) < 0.06, np.mean(errors < 0.5) > 0.93) == (True, True)


def test_a_phone_in_a_room_keeps_the_pitch():
    random, clean = np.random.default_rng(0), resample_poly(hum(1, Style(tempo=90), 6, octaves=0), RATE, synth.RATE)
    room = 0.012 * random.normal(size=RATE // 3) * np.exp(-np.arange(RATE // 3) / RATE * 20)
    heard = sosfilt(
        butter(2, (300, 3400), "band", fs=RATE, output="sos"), clean + fftconvolve(clean, room)[: len(clean)]
    )
    heard += 0.2 * heard.std() * random.normal(size=len(heard)) + 0.1 * np.sin(
        np.arange(len(heard)) * 2 * np.pi * 50 / RATE
    )
    assert np.mean(np.abs(track_voice(heard).pitches - track_voice(clean).pitches) < 0.5) > 0.8


@pytest.mark.parametrize(
    ("make", "fault"),
    [
        (lambda: hum(3, Style(), 7), None),
        (lambda: np.random.default_rng(0).uniform(-0.5, 0.5, 7 * synth.RATE), "no tune"),
        (lambda: song(None, groove="funk")[: 7 * synth.RATE], "no tune"),
        (lambda: 0.3 * synth.tone(50, 7, "organ"), "no tune"),
        (lambda: 0.8 * spoken(". ".join(HARBOUR), speed=170), "speech"),
    ],
    ids=["a hum", "noise", "drums", "one note", "speech"],
)
def test_what_is_no_tune(make, fault, tmp_path):
    path = write(tmp_path / "query.wav", make())
    assert (read_hum(path).fault, is_lone_voice(path)) == (fault, fault is None)


def test_a_band_is_no_lone_voice(music):
    assert [is_lone_voice(path) for path in (music / "originals").iterdir()] == [False] * 4


def test_silence_before_the_tune_and_a_long_pause_in_it_are_passed_over(tmp_path):
    tune, pause = hum(0, Style(), 8), np.zeros(4 * synth.RATE)
    found = read_hum(write(tmp_path / "late.wav", np.r_[pause, tune[: len(pause)], pause, tune[len(pause) :]]))
    assert (*found.times[[0, -1]], len(found.times) * FRAME_SECONDS) == pytest.approx((4, 16, 9.5), abs=0.1)


def test_limits(tmp_path):
    path = write(tmp_path / "long.wav", hum(0, Style(), 45))
    assert (read_hum(path).seconds, "first 30 s" in read_hum(path).warning) == (pytest.approx(30, abs=0.1), True)
    assert (read_hum(path, start=20).times[0], read_hum(path, start=20).warning) == (20, None)
    for options, cause in (({"duration": 3}, "too short"), ({"start": 60}, "ends before")):
        with pytest.raises(AudioError, match=cause):
            read_hum(path, **options)
    with pytest.raises(UnusableAudioError, match="silent"):
        read_hum(write(tmp_path / "silent.wav", np.zeros(6 * synth.RATE)))


def track(pitches, *, channel=0, name="", ticks=240, off="note_off"):
    """Notes or chords one after another."""
    messages = [mido.MetaMessage("track_name", name=name)]
    for chord in (np.atleast_1d(one).tolist() for one in pitches):
        messages += [mido.Message("note_on", channel=channel, note=pitch) for pitch in chord]
        for n, pitch in enumerate(chord):
            messages.append(mido.Message(off, channel=channel, note=pitch, velocity=0, time=0 if n else ticks))
    return mido.MidiTrack(messages)


TUNE = [67, 69, 71, 67, 74, 72, 71, 69] * 2
BAND = [
    track([(55, 59, 62), (57, 60, 64)] * 8, channel=1),
    track([36, 43] * 8, channel=2),
    track(range(60, 76), channel=9),
]


@pytest.mark.parametrize(
    "tracks",
    [
        [track(TUNE, off="note_on")],
        [*BAND, track(TUNE)],
        [mido.merge_tracks([*BAND, track(TUNE)])],
        [track([(pitch - 9, pitch, pitch - 4) for pitch in TUNE])],
        [track(range(62, 78), channel=3), track(TUNE, name="Lead Vocal")],
    ],
    ids=["alone", "in a band", "type 0", "on top of chords", "by its name"],
)
def test_the_melody_of_a_midi_file(tracks, tmp_path):
    mido.MidiFile(tracks=tracks).save(tmp_path / "a.mid")
    assert melody_notes(tmp_path / "a.mid").tolist() == [[n / 4, (n + 1) / 4, pitch] for n, pitch in enumerate(TUNE)]


def test_midi_keeps_midos_time_through_changes_of_tempo(tmp_path):
    tempi = mido.MidiTrack(mido.MetaMessage("set_tempo", tempo=tempo, time=1000) for tempo in (900_000, 300_000))
    midi = mido.MidiFile(tracks=[tempi, track(TUNE)])
    midi.save(tmp_path / "a.mid")
    data = (tmp_path / "a.mid").read_bytes()
    (tmp_path / "wrapped").write_bytes(b"RIFF\0\0\0\0RMIDdata\0\0\0\0" + data)
    assert melody_notes(tmp_path / "a.mid")[-1, 1] == pytest.approx(midi.length)
    assert melody_notes(tmp_path / "wrapped").tolist() == melody_notes(tmp_path / "a.mid").tolist()


def test_a_damaged_midi_file_gives_a_hum_or_a_clear_error(tmp_path):
    mido.MidiFile(tracks=[*BAND, track(TUNE * 2, name="x")]).save(tmp_path / "a.mid")
    whole, random, outcomes = np.fromfile(tmp_path / "a.mid", np.uint8), np.random.default_rng(0), set()
    for _ in range(300):
        data = whole[: random.choice((len(whole), len(whole), random.integers(5, len(whole))))].copy()
        data[random.integers(4, len(data), 2)] = random.integers(256, size=2)
        data.tofile(tmp_path / "b.mid")
        try:
            outcomes.add(read_hum(tmp_path / "b.mid").fault)
        except AudioError as error:
            outcomes.add(error.reason.partition(";")[0])
    assert {None, "a damaged MIDI file"} <= outcomes
    mido.MidiFile(tracks=BAND[2:]).save(tmp_path / "drums.mid")
    with pytest.raises(UnusableAudioError, match="no pitched notes"):
        read_hum(tmp_path / "drums.mid")
