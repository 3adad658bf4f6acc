"""The auditory spectrogram, event segmentation, and the four remixes (Jehan 2004)."""

import av
import mir_eval
import numpy as np
import pytest
from helpers import DATA, needs, song, wide, write

from songkin.engine import remix_compact, remix_cross, remix_reverse, remix_scramble
from songkin.engine.events import auditory, clustering
from songkin.engine.events.segmentation import Segmentation, segment_file
from songkin.engine.synth import RATE
from songkin.index import evaluate_onsets


def read_stored(path):
    """The rate, and the samples as the file holds them, (samples, channels)."""
    with av.open(path) as container:
        frames = list(container.decode(audio=0))
    pieces = [frame.to_ndarray().reshape(frame.samples, -1) for frame in frames]
    return frames[0].sample_rate, np.concatenate(pieces)


def drums(bars):
    """One bar of a rock groove, looped exactly. It has a stroke every quarter of a second."""
    second_bar = song(None, groove="rock", tempo=120)[2 * RATE : 4 * RATE]
    return np.tile(second_bar, bars)


def largest_jump(samples):
    return np.abs(np.diff(samples.astype(float), axis=0)).max()


def test_the_bark_scale_follows_equation_1():
    assert auditory.bark(np.array([100, 1000, 15500])) == pytest.approx([1, 8.5, 24], abs=0.1)


def test_the_spreading_function_of_equation_2_falls_25_db_a_bark_downward_and_10_upward():
    def spreading(distance):
        return auditory.spreading_db(np.array(distance), 0)

    assert spreading(0) == pytest.approx(0, abs=0.05)
    assert spreading(-20) - spreading(-21) == pytest.approx(25, abs=0.05)
    assert spreading(20) - spreading(21) == pytest.approx(10, abs=0.05)


def test_masking_spreads_upward_and_forward():
    burst = np.zeros(RATE, np.float32)  # 20 ms of 1 kHz, which is in band 8, at 0.5 s.
    burst[11025:11466] = np.hanning(441) * np.sin(2 * np.pi * 1000 * np.arange(441) / RATE)
    power = auditory.spread_power(burst, RATE)
    band_power = power.sum(axis=0)
    assert band_power.argmax() == 8
    assert band_power[11] > 10 * band_power[5]

    levels = auditory.with_post_masking(power)[:, 8]
    masked_times = auditory.HOP * np.flatnonzero(levels > 0.33)
    assert masked_times[0] == pytest.approx(0.5, abs=0.015)
    assert masked_times[-1] == pytest.approx(0.71, abs=0.015)


def test_events_start_just_before_each_stroke_at_a_zero_crossing():
    segmentation = Segmentation(drums(4)[:, None], RATE)
    stroke_times = np.arange(32) / 4
    assert len(segmentation.onsets) == 32
    leads = (stroke_times - segmentation.onsets)[1:]  # Nothing comes before the first stroke.
    assert np.all((leads > 0.003) & (leads < 0.013))
    assert np.abs(segmentation.samples[segmentation.boundaries[1:-1]]).max() < 0.005
    assert segmentation.descriptions.shape == (32, 30)
    assert 0 <= segmentation.descriptions.min() < segmentation.descriptions.max() <= 1


def test_salience_tells_a_beat_from_noise():
    noise = np.random.default_rng(0).normal(size=(10 * RATE, 1)).astype(np.float32)
    assert len(Segmentation(noise, RATE).pulse.beats) == 0
    assert Segmentation(drums(5)[:, None], RATE).pulse.salience == pytest.approx(0.61, abs=0.03)


def test_beats_fall_on_the_kick_and_snare_and_move_to_the_events_there():
    segmentation = Segmentation(drums(5)[:, None], RATE)
    np.testing.assert_allclose(segmentation.pulse.beats[:20], np.arange(20) / 2, atol=0.008)
    np.testing.assert_array_equal(segmentation.beat_boundaries(), segmentation.boundaries[::2])


def test_a_cluster_is_played_by_its_most_typical_member():
    descriptions = np.array([[0], [0.1], [0.2], [0.8], [0.9], [1]], np.float32)
    lengths = np.full(6, 100)
    assert clustering.representatives(descriptions, lengths, share=0.34).tolist() == [1, 1, 1, 4, 4, 4]
    assert len(set(clustering.representatives(descriptions, lengths, share=0.01))) == 1


@pytest.mark.parametrize("remix", [remix_scramble, remix_reverse])
@pytest.mark.parametrize(
    ("by", "name", "codec"),
    [("event", "a.wav", "pcm_s16le"), ("beat", "a.flac", "flac"), ("event", "a.wav", "pcm_f32le")],
)
def test_reordering_keeps_every_sample_and_adds_no_jump(tmp_path, remix, by, name, codec):
    source = write(tmp_path / name, wide(8), 48000, codec=codec)
    assert remix(source, tmp_path / f"new-{name}", by=by).segments > 12
    _, before = read_stored(source)
    rate, after = read_stored(tmp_path / f"new-{name}")
    assert rate == 48000
    assert after.shape == before.shape
    assert not np.array_equal(before, after)
    np.testing.assert_array_equal(np.sort(before, axis=0), np.sort(after, axis=0))
    assert largest_jump(after) <= largest_jump(before)


def test_reversing_twice_recovers_the_events(tmp_path):
    source = write(tmp_path / "a.wav", song(None, groove="funk", tempo=100, form="A"))
    remix_reverse(source, tmp_path / "b.wav")
    remix_reverse(tmp_path / "b.wav", tmp_path / "c.wav")
    original = segment_file(source)
    recovered = segment_file(tmp_path / "c.wav")
    pairs = mir_eval.util.match_events(original.boundaries[:-1] / RATE, recovered.boundaries[:-1] / RATE, 0.025)
    original_bands = original.descriptions[:, : auditory.BANDS]
    recovered_bands = recovered.descriptions[:, : auditory.BANDS]
    sound_alike = [np.abs(original_bands[i] - recovered_bands[j]).max() < 0.1 for i, j in pairs]
    assert sum(sound_alike) >= 0.9 * len(original.waveforms) > 70


def test_a_loop_compacts(tmp_path):
    report = remix_compact(write(tmp_path / "a.wav", drums(10)), tmp_path / "b.wav", share=0.15)
    assert report.share <= 0.15
    assert report.spectrogram_correlation > 0.995
    assert report.error < 0.02
    original = segment_file(tmp_path / "a.wav").spectrogram.ravel()
    compacted = segment_file(tmp_path / "b.wav").spectrogram.ravel()
    assert np.corrcoef(original, compacted)[0, 1] == pytest.approx(report.spectrogram_correlation, abs=0.002)


def test_the_commands(cli, music, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    target = write(tmp_path / "t.flac", wide(6), 44100)
    for seed, name in ((1, "a.wav"), (1, "b.wav"), (2, "c.wav")):
        assert cli("remix", "scramble", target, "--seed", seed, "-o", name).status == 0
    assert (tmp_path / "a.wav").read_bytes() == (tmp_path / "b.wav").read_bytes() != (tmp_path / "c.wav").read_bytes()
    assert "already exists" in cli("remix", "reverse", target, "-o", target).err
    assert "Material used" in cli("remix", "compact", target, "d.mp3").out

    sources = (music / "stranger.flac", music / "covers" / "song1.mp3")
    crossed = cli("remix", "cross", *sources, target, "--format", "json").json
    assert crossed["path"] == "t-cross.wav"
    assert crossed["loudness_correlation"] > 0.8
    rate, samples = read_stored(crossed["path"])
    assert rate == 44100
    assert samples.shape == (6 * 44100, 2)

    assert "silent" in cli("remix", "reverse", write(tmp_path / "0.wav", np.zeros(RATE))).err


@needs("gtzan100")
@pytest.mark.parametrize(("genres", "least_correlation"), [(("jazz", "reggae"), 0.95), (("jazz", "metal"), 0.85)])
def test_cross_synthesis_of_real_clips(tmp_path, genres, least_correlation):
    source, target = (DATA / "gtzan100" / name / f"{name}00000.m4a" for name in genres)
    assert remix_cross(source, target, tmp_path / "a.wav").loudness_correlation > least_correlation


@needs("ballroom57")
def test_real_onsets():
    assert evaluate_onsets(DATA / "ballroom57", method="events").measures["f_measure"] > 0.76
