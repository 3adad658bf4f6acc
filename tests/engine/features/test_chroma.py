import librosa
import numpy as np
import pytest
from helpers import song, write

from songkin.engine import extract
from songkin.engine.arrays import centred
from songkin.engine.codec.mdct import WaveformReader
from songkin.engine.features import chang, shingles
from songkin.engine.features.chroma import HARMONY, MELODY, ChromaAnalyser
from songkin.engine.features.segments import Chromagram, pack, segment_size, step_seconds, unpack
from songkin.engine.features.stft import Stft
from songkin.engine.synth import RATE, tone


def chroma_of(samples, pieces=1):
    analyser = ChromaAnalyser(RATE)
    for piece in np.array_split(samples.astype(np.float32), pieces):
        analyser.push(piece)
    return analyser.finish()


@pytest.mark.parametrize("detuning", [-0.4, 0, 0.35])
@pytest.mark.parametrize("root", [48, 55, 61])
def test_a_triad_gives_its_pitch_classes_in_any_tuning(root, detuning):
    chroma = chroma_of(sum(tone(root + step + detuning, 3, "piano") for step in (0, 4, 7)))
    assert set(chroma.values[:, HARMONY].mean(axis=0).argsort()[-3:]) == {(root + step) % 12 for step in (0, 4, 7)}


def test_the_melody_is_the_voice_that_moves():
    notes = [69, 71, 66, 74, 68, 70, 73, 65] * 2
    melody = np.concatenate([tone(note, 0.4, "reed") for note in notes])
    chroma = chroma_of(melody + sum(tone(note, 6.4, "organ") for note in (60, 64, 67)))
    assert chroma.segments(0.4).values[:, MELODY].argmax(axis=1).tolist()[1:] == [note % 12 for note in notes[1:]]


def test_harmony_follows_librosa():
    samples = song(2, groove=None)
    theirs = (
        Chromagram(librosa.feature.chroma_cqt(y=samples, sr=RATE).T[:, None], 512 / RATE).segments(0.5).values[:, 0]
    )
    assert np.mean(np.sum(chroma_of(samples).segments(0.5).values[:, HARMONY] * theirs, axis=1)) > 0.9


def test_neither_the_size_of_the_pieces_nor_the_level_matters():
    whole = chroma_of(song(0)).values
    np.testing.assert_allclose(chroma_of(song(0), pieces=977).values, whole, atol=1e-3)
    np.testing.assert_allclose(chroma_of(song(0) / 100).values, whole, atol=1e-2)


def test_stft_agrees_with_librosa():
    samples = np.random.default_rng(0).normal(size=8000).astype(np.float32)
    stft = Stft(8000, 0, window=256 / 8000, hop=128 / 8000, max_hz=4000)
    ours = np.concatenate([stft.push(samples[:999]), stft.push(samples[999:]), stft.finish()])
    theirs = np.abs(librosa.stft(samples, n_fft=256, hop_length=128, window=np.hanning(258)[1:-1])).T * 4 / 256
    np.testing.assert_allclose(ours, theirs, atol=1e-5)


def test_the_forward_and_inverse_mdct_restore_a_waveform():
    samples = np.random.default_rng(0).normal(size=30_001).astype(np.float32)
    reader = WaveformReader(np.array_split(samples, 41), 22050)
    synthesise = reader.synthesiser(1e6)
    restored = np.concatenate([synthesise(run) for run in reader.spectra(1e6)])
    np.testing.assert_allclose(restored[round(-synthesise.start * 22050) :][: len(samples)], samples, atol=1e-5)


def test_equation_15():
    assert [segment_size(frames * 0.064, (9, 19)) for frames in (100, 2304, 3000, 4864, 90_000)] == [9, 9, 12, 19, 19]


def test_pooling_sums_fractions_of_frames():
    frames = Chromagram(np.arange(8, dtype=np.float32).reshape(8, 1, 1), 1.0)
    assert frames.pooled(2, 3).ravel().tolist() == [0 + 1 + 1, 0.5 + 2 + 3 + 2, 1.5 + 4 + 5 + 3, 2.5 + 6 + 7]


def test_storing_segments_loses_little():
    segments = chroma_of(song(1)).segments(step_seconds(9))
    data = pack(segments)
    assert len(data) == 12 * len(segments.values)
    assert np.sum(centred(unpack(data, 9).values) * segments.values, axis=2).min() > 0.98


@pytest.mark.filterwarnings("error")
def test_the_strides_and_the_counts_of_stored_shingles():
    seconds = np.array([8, 30, 100, 400, np.inf])  # A track that has gone has an infinite length.
    assert shingles.stored_strides(seconds).tolist() == [1, 1, 2.5, 4, 4]
    assert shingles.stored_counts(seconds).tolist() == [1, 19, 36, 98, np.inf]
    chroma = Chromagram(np.random.default_rng(0).random((60, 2, 12), np.float32), 0.5, segmented=True)
    assert shingles.track_shingles(chroma).shape == (19, 64)


@pytest.mark.parametrize("method", ["chang", "direct", "ravelli"])
@pytest.mark.parametrize(("name", "rate"), [("a.m4a", 16000), ("a.flac", 44100)])
def test_the_papers_front_ends_hear_a_tone(tmp_path, method, name, rate):
    chroma = extract(write(tmp_path / name, 0.3 * tone(67, 6, "organ"), rate), method=method).chroma
    assert (chroma.hop, chroma.values.shape[1:], chroma.seconds) == (0.064, (1, 12), pytest.approx(6, abs=0.1))
    assert chroma.values.mean(axis=0).argmax() == 7


def test_peak_competition_weakens_what_few_subframes_hold():
    subframes = np.zeros((1, 8, 4))
    subframes[0, :, 0], subframes[0, :2, 1] = 1, 4
    np.testing.assert_allclose(chang.peak_competition(subframes)[0], [8, 8 * 0.645**6, 0, 0])


def test_oetkens_interpolator_keeps_samples_and_finds_what_lies_between():
    fine = np.sin(0.4 * np.arange(70))
    np.testing.assert_allclose((fine[::3] @ chang.oetken_matrix(24))[12:-12], fine[12:-12], atol=0.005)


def test_only_short_runs_of_short_frames_are_bridged():
    short = np.array([1, 0, 1, 1, 0, 1, 1, 1, 1, 1, 0], bool)
    chroma = np.where(short, -1.0, np.arange(11))[:, None]
    chang.bridge_short_runs(chroma, short, 4)
    assert chroma.ravel().tolist() == [-1, 1, 2, 3, 4, -1, -1, -1, -1, -1, 10]
