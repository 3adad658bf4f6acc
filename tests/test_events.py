import av
import mir_eval
import numpy as np
import pytest
from helpers import DATA, needs, song, wide, write

from songkin.engine import remix_compact, remix_cross, remix_reverse, remix_scramble
from songkin.engine.events import auditory
from songkin.engine.events.segmentation import Segmentation, segment_file
from songkin.engine.synth import RATE
from songkin.index import evaluate_onsets


def stored(path):
    """The rate, and the samples as the file holds them, (samples, channels)."""
    with av.open(path) as container:
        frames = list(container.decode(audio=0))
    return frames[0].sample_rate, np.concatenate([frame.to_ndarray().reshape(frame.samples, -1) for frame in frames])


def drums(bars):
    return np.tile(song(None, groove="rock", tempo=120)[2 * RATE : 4 * RATE], bars)


def test_equations_1_and_2():
    assert auditory.bark(np.array([100, 1000, 15500])) == pytest.approx([1, 8.5, 24], abs=0.1)
    assert auditory.spreading_db(np.array([0, -20, -21, 20, 21]), 0) @ [
        [1, 0, 0],
        [0, 1, 0],
        [0, -1, 0],
        [0, 0, 1],
        [0, 0, -1],
    ] == pytest.approx([0, 25, 10], abs=0.05)


def test_masking_spreads_upward_and_forward():
    burst = np.zeros(RATE, np.float32)
    burst[11025:11466] = np.hanning(441) * np.sin(2 * np.pi * 1000 * np.arange(441) / RATE)
    power = auditory.spread_power(burst, RATE)
    bands, times = power.sum(axis=0), auditory.HOP * np.flatnonzero(auditory.with_post_masking(power)[:, 8] > 0.33)
    assert (bands.argmax(), bands[11] > 10 * bands[5]) == (8, True)
    assert (times[0], times[-1]) == pytest.approx((0.5, 0.71), abs=0.015)


def test_events_start_just_before_each_stroke_at_a_zero_crossing():
    cut = Segmentation(drums(4)[:, None], RATE)
    assert len(cut.onsets) == 32
    assert np.all(np.abs(cut.onsets - np.arange(32) / 4 + 0.01) < 0.02)
    assert np.abs(cut.samples[cut.cuts[1:-1]]).max() < 0.005
    assert cut.descriptions.shape == (32, 30) and 0 <= cut.descriptions.min() < cut.descriptions.max() <= 1


def test_salience_tells_a_beat_from_noise():
    noise = np.random.default_rng(0).normal(size=(10 * RATE, 1)).astype(np.float32)
    assert len(Segmentation(noise, RATE).pulse.beats) == 0
    assert Segmentation(drums(5)[:, None], RATE).pulse.salience > 0.3


@pytest.mark.parametrize("remix", [remix_scramble, remix_reverse])
@pytest.mark.parametrize(
    ("by", "name", "codec"),
    [("event", "a.wav", "pcm_s16le"), ("beat", "a.flac", "flac"), ("event", "a.wav", "pcm_f32le")],
)
def test_reordering_keeps_every_sample_and_adds_no_jump(tmp_path, remix, by, name, codec):
    source = write(tmp_path / name, wide(8), 48000, codec=codec)
    assert remix(source, tmp_path / f"new-{name}", by=by).segments > 12
    (_, before), (rate, after) = stored(source), stored(tmp_path / f"new-{name}")
    assert (rate, after.shape, np.array_equal(before, after)) == (48000, before.shape, False)
    np.testing.assert_array_equal(np.sort(before, axis=0), np.sort(after, axis=0))
    assert np.abs(np.diff(after.astype(float), axis=0)).max() <= np.abs(np.diff(before.astype(float), axis=0)).max()


def test_reversing_twice_recovers_the_events(tmp_path):
    source = write(tmp_path / "a.wav", song(None, groove="funk", tempo=100, form="A"))
    remix_reverse(source, tmp_path / "b.wav")
    remix_reverse(tmp_path / "b.wav", tmp_path / "c.wav")
    first, last = segment_file(source), segment_file(tmp_path / "c.wav")
    pairs = mir_eval.util.match_events(first.cuts[:-1] / RATE, last.cuts[:-1] / RATE, 0.025)
    same = [np.abs(first.descriptions[i, :25] - last.descriptions[j, :25]).max() < 0.1 for i, j in pairs]
    assert sum(same) >= 0.9 * len(first.descriptions) > 70


def test_a_loop_compacts(tmp_path):
    report = remix_compact(write(tmp_path / "a.wav", drums(10)), tmp_path / "b.wav", share=0.15)
    assert (report.share <= 0.15, report.spectrogram_correlation >= 0.95, report.error < 0.05) == (True, True, True)
    a, b = (segment_file(tmp_path / name).spectrogram.ravel() for name in ("a.wav", "b.wav"))
    assert np.corrcoef(a, b)[0, 1] == pytest.approx(report.spectrogram_correlation, abs=0.002)


def test_the_commands(cli, music, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    target = write(tmp_path / "t.flac", wide(6), 44100)
    for seed, name in ((1, "a.wav"), (1, "b.wav"), (2, "c.wav")):
        assert cli("remix", "scramble", target, "--seed", seed, "-o", name).status == 0
    assert (tmp_path / "a.wav").read_bytes() == (tmp_path / "b.wav").read_bytes() != (tmp_path / "c.wav").read_bytes()
    assert "already exists" in cli("remix", "reverse", target, "-o", target).err
    assert "Material used" in cli("remix", "compact", target, "d.mp3").out
    crossed = cli(
        "remix", "cross", music / "stranger.flac", music / "covers" / "song1.mp3", target, "--format", "json"
    ).json
    rate, samples = stored(crossed["path"])
    assert (crossed["path"], rate, samples.shape, crossed["loudness_correlation"] > 0.8) == (
        "t-cross.wav",
        44100,
        (6 * 44100, 2),
        True,
    )
    assert "silent" in cli("remix", "reverse", write(tmp_path / "0.wav", np.zeros(RATE))).err


@needs("gtzan100")
@pytest.mark.parametrize("genres", [("jazz", "reggae"), ("jazz", "metal")])
def test_cross_synthesis_of_real_clips(tmp_path, genres):
    source, target = (DATA / "gtzan100" / name / f"{name}00000.m4a" for name in genres)
    assert remix_cross(source, target, tmp_path / "a.wav").loudness_correlation > 0.8


@needs("ballroom57")
def test_real_onsets():
    assert evaluate_onsets(DATA / "ballroom57", method="events").measures["f_measure"] > 0.72
