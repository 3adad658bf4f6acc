import librosa
import numpy as np
import pytest
from helpers import song, write
from scipy.special import gamma

from songkin.engine import extract
from songkin.engine.features import bands
from songkin.engine.features.pattern import pack_pattern, unpack_pattern
from songkin.engine.features.rhythm import FRAME, modulation_scale_spectrum
from songkin.engine.features.scale import scale_matrix, scales
from songkin.engine.synth import RATE, tone

TIME = np.arange(400.0)


@pytest.mark.parametrize(("power", "width"), [(3, 12), (6, 10), (10, 6)])
def test_the_scale_transform_matches_its_closed_form(power, width):
    s = power + 0.5 - 1j * scales(400, 20)
    exact = gamma(s) * width ** (s - power) / np.sqrt(2 * np.pi)
    ours = ((TIME / width) ** power * np.exp(-TIME / width)) @ scale_matrix(400, 20)
    assert np.abs(ours - exact).max() < 1e-4 * np.abs(exact).max()


def test_it_agrees_with_librosa():
    signal = np.sin(TIME / 5) * np.exp(-(((TIME - 120) / 45) ** 2))
    ours = np.abs(signal @ scale_matrix(400, 60))
    theirs = np.abs(librosa.fmt(signal, t_min=1, n_fmt=4000))[:60]
    np.testing.assert_allclose(ours / ours.max(), theirs / theirs.max(), atol=0.005)


def test_stretching_changes_no_magnitude():
    a, b = (np.sqrt(k) * np.sin(k * TIME / 5) * np.exp(-(((k * TIME - 120) / 35) ** 2)) for k in (1, 1.37))
    np.testing.assert_allclose(np.abs(a @ scale_matrix(400, 60)), np.abs(b @ scale_matrix(400, 60)), atol=1e-3)


def test_the_spectrum_follows_the_papers_steps():
    onsets = np.random.default_rng(0).random((1000, 2)).astype(np.float32)
    frames = [onsets[start : start + FRAME, 1] for start in range(0, 601, 25)]
    plain = [np.correlate(f - f.mean(), f - f.mean(), "full")[FRAME - 1 :] @ scale_matrix(FRAME, 60) for f in frames]
    np.testing.assert_allclose(modulation_scale_spectrum(onsets)[0][1], np.abs(plain).mean(axis=0), rtol=1e-3)


@pytest.mark.parametrize("band", [3, 7, 10])
def test_a_gammatone_filter_passes_its_centre_and_is_one_erb_wide(band):
    def level(hz):
        meter = bands.GammatoneMeter()
        meter.push(np.sin(2 * np.pi * hz * np.arange(RATE) / RATE))
        return meter.finish()[20:40, band].mean()

    centre = bands.CENTRES_HZ[band]
    assert level(centre) == pytest.approx(0.5**0.5, rel=0.02)
    assert level(centre + 1.019 * (24.7 + 0.108 * centre)) == pytest.approx(0.5**0.5 / 4, rel=0.03)


@pytest.mark.parametrize("method", ["default", "marchand", "holzapfel"])
def test_a_groove_is_nearest_itself_at_any_tempo(tmp_path, method):
    def rhythm(groove, tempo):
        return extract(write(tmp_path / "a.wav", song(None, groove=groove, tempo=tempo)), method=method).rhythm

    stored = {groove: rhythm(groove, 120) for groove in ("rock", "disco", "bossa", "reggae")}
    assert stored["rock"].pattern.shape == (1 if method == "holzapfel" else 12, 60)
    for groove in stored:
        for tempo in (102, 138):
            query = rhythm(groove, tempo)
            assert max(stored, key=lambda name: query.similarity(stored[name])) == groove


@pytest.mark.parametrize("tempo", [92, 117, 143])
def test_tempo(tmp_path, tempo):
    rhythm = extract(write(tmp_path / "a.wav", song(1, tempo=tempo))).rhythm
    assert (rhythm.tempo, rhythm.pulse > 0.4) == (pytest.approx(tempo, rel=0.01), True)
    assert np.vdot(unpack_pattern(pack_pattern(rhythm.pattern)), rhythm.pattern) > 0.9999


@pytest.mark.parametrize("seconds", [6, 30])
@pytest.mark.parametrize("suffix", [".wav", ".mp3", ".m4a"])
def test_a_query_with_no_pulse_says_so(cli, indexed, tmp_path, seconds, suffix):
    noise = 0.1 * np.random.default_rng(0).normal(size=seconds * RATE)
    for samples in (noise, 0.1 * sum(tone(pitch, seconds, "organ") for pitch in (48, 55, 60))):
        done = cli("query", write(tmp_path / f"a{suffix}", samples), "--by", "rhythm", "--catalogue", indexed.folder)
        assert (done.status, "No pulse" in done.out, "Song" in done.out) == (0, True, False)


def test_search_ranks_by_pattern_and_can_stay_near_in_tempo(indexed, tmp_path):
    path = write(tmp_path / "a.wav", song(7, tempo=112))
    result = indexed.query(path, by="rhythm")
    assert (result.matches[0].title, round(result.matches[0].tempo), round(result.tempo)) == ("Song 1", 130, 112)
    assert indexed.query(path, by="rhythm", shortlist=1, top=1).matches == result.matches[:1]
    assert indexed.query(path, by="rhythm", tempo_within=5).matches == ()
    assert indexed.query(path, by="rhythm", tempo_within=20).matches[0] == result.matches[0]
