"""The scale transform, the modulation scale spectrum (Marchand and Peeters 2014), tempo, and search by rhythm."""

import librosa
import numpy as np
import pytest
from helpers import read_all, song, write
from scipy.special import gamma

from songkin.engine import extract
from songkin.engine.features import bands, chroma, marchand
from songkin.engine.features.groove import pack_pattern, unpack_pattern
from songkin.engine.features.rhythm import FRAME, describe, modulation_scale_spectrum, scale_matrix
from songkin.engine.synth import RATE, tone

TIME = np.arange(400.0)


@pytest.mark.parametrize(("power", "width"), [(3, 12), (6, 10), (10, 6)])
def test_the_scale_transform_matches_its_closed_form(power, width):
    signal = (TIME / width) ** power * np.exp(-TIME / width)
    exponent = power + 0.5 - 1j * 2 * np.pi * np.arange(20) / np.log(399)
    exact = gamma(exponent) * width ** (exponent - power) / np.sqrt(2 * np.pi)
    transformed = signal @ scale_matrix(400, 20)
    assert np.abs(transformed - exact).max() < 1e-4 * np.abs(exact).max()


def test_it_agrees_with_librosa():
    signal = np.sin(TIME / 5) * np.exp(-(((TIME - 120) / 45) ** 2))
    magnitudes = np.abs(signal @ scale_matrix(400, 60))
    expected = np.abs(librosa.fmt(signal, t_min=1, n_fmt=4000))[:60]
    np.testing.assert_allclose(magnitudes / magnitudes.max(), expected / expected.max(), atol=0.005)


def test_stretching_changes_no_magnitude():
    def magnitudes(speed):
        time = speed * TIME
        signal = np.sqrt(speed) * np.sin(time / 5) * np.exp(-(((time - 120) / 35) ** 2))
        return np.abs(signal @ scale_matrix(400, 60))

    np.testing.assert_allclose(magnitudes(1), magnitudes(1.37), atol=1e-3)


def test_the_spectrum_follows_the_papers_steps():
    onsets = np.random.default_rng(0).random((1000, 2)).astype(np.float32)
    band = 1
    scale_spectra = []
    for start in range(0, 601, 25):
        frame = onsets[start : start + FRAME, band]
        centred = frame - frame.mean()
        autocorrelation = np.correlate(centred, centred, "full")[FRAME - 1 :]
        scale_spectra.append(autocorrelation @ scale_matrix(FRAME, 60))
    magnitudes, _ = modulation_scale_spectrum(onsets, marchand.FRAME_STEP_SAMPLES)
    np.testing.assert_allclose(magnitudes[band], np.abs(scale_spectra).mean(axis=0), rtol=1e-3)


@pytest.mark.parametrize("band", [3, 7, 10])
def test_a_gammatone_filter_passes_its_centre_and_is_one_erb_wide(band):
    def level(hz):
        sine = np.sin(2 * np.pi * hz * np.arange(RATE) / RATE)
        return marchand.gammatone_levels(np.split(sine, [0, 100, 9000]))[20:40, band].mean()

    centre = bands.CENTRES_HZ[band]
    bandwidth = 1.019 * (24.7 + 0.108 * centre)
    sine_rms = 0.5**0.5
    assert level(centre) == pytest.approx(sine_rms, rel=0.02)
    assert level(centre + bandwidth) == pytest.approx(sine_rms / 4, rel=0.03)


@pytest.mark.parametrize("band", [6, 10])
def test_the_quick_meter_gives_a_tone_its_level_and_its_time(tmp_path, band):
    time = np.arange(4 * 44100) / 44100
    burst = 0.5 * np.sin(2 * np.pi * bands.CENTRES_HZ[band] * time) * ((time >= 1) & (time < 3))
    reader, runs = read_all(write(tmp_path / "a.m4a", burst, 44100, source_rate=44100))
    synthesise = reader.synthesiser(chroma.MAX_HZ)
    meter = bands.CoefficientMeter(reader, synthesise.rate, synthesise.start)
    for spectra in runs:
        meter.push(spectra, synthesise(spectra))
    levels = meter.finish()[:, band]

    rms = 0.5 * 0.5**0.5
    assert levels[60:140].mean() == pytest.approx(rms, rel=0.05)
    sounding_times = np.flatnonzero(levels > rms / 2) / bands.RATE
    assert sounding_times[[0, -1]] == pytest.approx([1, 3], abs=0.021)


def test_the_default_pattern_holds_square_roots_and_every_band_counts_alike():
    onsets = np.random.default_rng(0).random((FRAME, 2), np.float32) * np.float32([1, 2])
    pattern = describe(onsets).pattern
    paper_pattern = marchand.paper_rhythm(onsets).pattern
    assert np.linalg.norm(paper_pattern, axis=1) == pytest.approx([0.5**0.5] * 2, rel=0.01)
    np.testing.assert_allclose(pattern**2, paper_pattern / paper_pattern.sum(), rtol=1e-4)


def test_the_stored_form_of_a_pattern_is_fixed():
    assert pack_pattern(np.array([[0, 0.02, 0.18, 0.5]])) == bytes([0, 51, 153, 255])


@pytest.mark.parametrize("method", ["default", "marchand", "holzapfel"])
def test_a_groove_is_nearest_itself_at_any_tempo(tmp_path, method):
    def rhythm(groove, tempo):
        path = write(tmp_path / "a.wav", song(None, groove=groove, tempo=tempo))
        return extract(path, method=method).rhythm

    stored = {groove: rhythm(groove, 120) for groove in ("rock", "disco", "bossa", "reggae")}
    assert stored["rock"].pattern.shape == (1 if method == "holzapfel" else 12, 60)
    for groove in stored:
        for tempo in (102, 138):
            query = rhythm(groove, tempo)
            assert max(stored, key=lambda name: query.similarity(stored[name])) == groove


@pytest.mark.parametrize("tempo", [92, 117, 143])
def test_tempo(tmp_path, tempo):
    rhythm = extract(write(tmp_path / "a.wav", song(1, tempo=tempo))).rhythm
    assert rhythm.tempo == pytest.approx(tempo, abs=0.3)
    assert rhythm.pulse > 0.75
    assert np.vdot(unpack_pattern(pack_pattern(rhythm.pattern)), rhythm.pattern) > 0.9999


@pytest.mark.parametrize("seconds", [6, 30])
@pytest.mark.parametrize("suffix", [".wav", ".mp3", ".m4a"])
def test_a_query_with_no_pulse_says_so(cli, indexed, tmp_path, seconds, suffix):
    noise = 0.1 * np.random.default_rng(0).normal(size=seconds * RATE)
    drone = 0.1 * sum(tone(pitch, seconds, "organ") for pitch in (48, 55, 60))
    for samples in (noise, drone):
        path = write(tmp_path / f"a{suffix}", samples)
        result = cli("query", path, "--by", "rhythm", "--catalogue", indexed.folder)
        assert result.status == 0
        assert "No pulse" in result.out
        assert "Song" not in result.out


def test_search_ranks_by_pattern_and_can_stay_near_in_tempo(indexed, tmp_path):
    path = write(tmp_path / "a.wav", song(7, tempo=112))
    result = indexed.query(path, by="rhythm")
    assert round(result.tempo) == 112
    assert result.matches[0].title == "Song 1"
    assert round(result.matches[0].tempo) == 130
    assert indexed.query(path, by="rhythm", shortlist=1, top=1).matches == result.matches[:1]
    assert indexed.query(path, by="rhythm", tempo_within=5).matches == ()
    assert indexed.query(path, by="rhythm", tempo_within=20).matches[0] == result.matches[0]


@pytest.mark.parametrize(("first", "step", "span"), [(-2.25, 0.875, 1.25), (0.5, 1.5, 2.25), (0, 1, 1)])
def test_moving_means_are_those_of_a_finely_sampled_series(first, step, span):
    values, found = np.random.default_rng(0).random((20, 3), np.float32), np.zeros((30, 3), np.float32)
    bands._fill_moving_means(values, float(first), float(step), float(span), found)
    fine = np.repeat(np.pad(values, ((3, 30), (0, 0))), 8, axis=0)
    starts = np.rint(8 * (3 + first + step * np.arange(30))).astype(int)
    np.testing.assert_allclose(found, [fine[start : start + round(8 * span)].mean(axis=0) for start in starts], 1e-5)
