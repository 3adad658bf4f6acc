"""The AAC reader, checked against FFmpeg's decoder."""

import subprocess
import sys

import numpy as np
import pytest
from aac_writer import adts_stream
from helpers import DATA, ROOT, error_db, ffmpeg_mix, mean_cosine, needs, read_all, song, wide, write
from references import aac_waveform
from scipy.signal import fftconvolve, firwin, resample_poly

from songkin.engine import extract
from songkin.engine.codec.aac import audio_specific_config
from songkin.engine.codec.aac_tables import FRAME_SIZE, SAMPLE_RATES
from songkin.engine.codec.spectra import LONG_START, LONG_STOP, ONLY_LONG, SEQUENCE_MASK, SHORT, NotSupportedError
from songkin.engine.features.chroma import MAX_HZ, ChromaAnalyser


def error_db_against_ffmpeg(path):
    """The error in decibels of the waveform that the reader's spectra stand for. No frame may be damaged."""
    reader, runs = read_all(path)
    assert reader.damaged == 0
    delay_frames = round(-reader.start * reader.sample_rate / FRAME_SIZE)
    delay = delay_frames * FRAME_SIZE
    assert -reader.start == pytest.approx(delay / reader.sample_rate, abs=0.001)  # Matroska counts milliseconds.
    return error_db(aac_waveform(runs), ffmpeg_mix(path), delay)


def first_run_coefficients(path, max_hz=1e6):
    _, runs = read_all(path, max_hz)
    return runs[0].coefficients


@pytest.mark.parametrize("rate", SAMPLE_RATES)
def test_every_sample_rate_agrees_with_ffmpeg(tmp_path, rate):
    assert error_db_against_ffmpeg(write(tmp_path / "a.m4a", wide(2), rate, kbps=rate // 400)) < -60


@pytest.mark.parametrize("suffix", [".m4a", ".aac", ".mka"])
@pytest.mark.parametrize(
    "options",
    [{"aac_ms": "1"}, {"aac_ms": "0", "aac_is": "0"}, {"aac_coder": "twoloop", "aac_is": "1", "aac_tns": "1"}],
)
def test_stereo_modes_and_containers_agree_with_ffmpeg(tmp_path, suffix, options):
    path = write(tmp_path / f"a{suffix}", wide(), 44100, kbps=48, options=options)
    assert error_db_against_ffmpeg(path) < -60
    _, runs = read_all(path)
    sequences = {code & SEQUENCE_MASK for run in runs for code in run.window}
    assert sequences == {ONLY_LONG, LONG_START, SHORT, LONG_STOP}


@pytest.mark.parametrize("channels", [1, 2])
@pytest.mark.parametrize(("seed", "rate"), list(enumerate((8000, 22050, 44100, 96000))))
def test_random_frames_with_pulses_tns_and_intensity(tmp_path, seed, rate, channels):
    path = tmp_path / "random.aac"
    path.write_bytes(adts_stream(np.random.default_rng(seed), rate, channels))
    assert error_db_against_ffmpeg(path) < -80
    all_bins = first_run_coefficients(path)
    for max_hz in (100, 700, 2700, 10_000):
        low_bins = first_run_coefficients(path, max_hz)
        np.testing.assert_allclose(low_bins, all_bins[:, : low_bins.shape[1]], rtol=1e-4, atol=1e-6)


def test_noise_substitution_has_ffmpegs_level_wherever_reading_stops(tmp_path):
    noise = 0.1 * np.random.default_rng(0).normal(size=66150)
    path = write(
        tmp_path / "a.m4a", noise, 44100, source_rate=44100, kbps=32, options={"aac_pns": "1", "aac_coder": "twoloop"}
    )
    _, runs = read_all(path)
    waveform = aac_waveform(runs)[FRAME_SIZE:]  # Without the encoder's delay.
    reference = ffmpeg_mix(path)
    assert error_db(waveform, reference) > -20, "the encoder did not substitute noise"
    assert waveform.std() == pytest.approx(reference.std(), rel=0.02)
    low_bins = first_run_coefficients(path, 6000)
    np.testing.assert_array_equal(low_bins, runs[0].coefficients[:, : low_bins.shape[1]])


def test_the_reduced_transform_gives_the_resampled_waveform(tmp_path):
    path = write(tmp_path / "a.m4a", song(1, groove=None)[:66150], 44100, kbps=128)
    reader, runs = read_all(path, MAX_HZ)
    synthesise = reader.synthesiser(MAX_HZ)
    assert synthesise.rate == 44100 / 8
    reduced = np.concatenate([synthesise(run) for run in runs])
    # The delay is a whole number of samples only at twice the file's rate, so both are compared there.
    common_rate = 88200
    low_pass = firwin(2001, 2000, fs=common_rate)
    waveform = fftconvolve(resample_poly(reduced, 16, 1), low_pass, "same")
    reference = fftconvolve(resample_poly(ffmpeg_mix(path), 2, 1), low_pass, "same")
    assert error_db(waveform, reference, round(-synthesise.start * common_rate)) < -35


def test_a_damaged_frame_is_dropped_and_counted(tmp_path):
    data = bytearray(write(tmp_path / "a.m4a", song(0)).read_bytes())
    data[50_000:51_500] = b"\xff" * 1500
    (tmp_path / "b.m4a").write_bytes(data)
    clean = extract(tmp_path / "a.m4a")
    damaged = extract(tmp_path / "b.m4a")
    assert (damaged.reader, damaged.duration, clean.warning) == ("aac", clean.duration, None)
    assert "damaged frames were dropped" in damaged.warning
    assert mean_cosine(damaged.chroma.values, clean.chroma.values) > 0.97


def test_configurations():
    assert SAMPLE_RATES[audio_specific_config(bytes.fromhex("1210"))] == 44100
    assert SAMPLE_RATES[audio_specific_config(bytes.fromhex("2b920800"))] == 22050  # HE-AAC: the core's rate.
    assert SAMPLE_RATES[audio_specific_config(bytes.fromhex("eb098800"))] == 24000  # HE-AAC v2.
    for unsupported in ("0a10", "1230", "1214", "f94643221cc0", ""):  # Main, 5.1, 960 samples, xHE-AAC, none.
        with pytest.raises(NotSupportedError):
            audio_specific_config(bytes.fromhex(unsupported))


def test_he_aac_takes_the_fast_path_through_its_core(tmp_path):
    plain = write(tmp_path / "a.m4a", song(0))
    data = plain.read_bytes()
    # The same frames, declared as AAC-LC at 22,050 Hz and as the core of HE-AAC at twice that.
    lc_config = bytes.fromhex("138856e500")
    he_config = bytes.fromhex("2b8a080000")
    assert data.count(lc_config) == 1
    (tmp_path / "he.m4a").write_bytes(data.replace(lc_config, he_config))
    assert len(ffmpeg_mix(tmp_path / "he.m4a")) > 1.9 * len(ffmpeg_mix(plain))
    features = extract(tmp_path / "he.m4a")
    assert features.reader == "aac"
    np.testing.assert_array_equal(features.chroma.values, extract(plain).chroma.values)


def chroma_of(waveform, rate, start=0.0):
    analyser = ChromaAnalyser(rate, start)
    analyser.push(waveform)
    return analyser.finish().values[:, 0]


@needs("codecs")
def test_chroma_of_other_encoders_files_agrees_with_ffmpeg():
    compared = 0
    for line in (DATA / "codecs" / "manifest.csv").read_text().splitlines():
        name, codec, profile, _, channels, *_ = line.split(",")
        if (codec, profile) != ("aac", "LC") or int(channels) > 2:
            continue
        path = DATA / "codecs" / name
        reader, runs = read_all(path, MAX_HZ)
        decoded = ffmpeg_mix(path)
        assert reader.damaged == 0, name
        if np.abs(decoded).max() > 1e-3:
            synthesise = reader.synthesiser(MAX_HZ)
            reduced = np.concatenate([synthesise(run) for run in runs])
            chroma = chroma_of(reduced, synthesise.rate, synthesise.start)
            assert mean_cosine(chroma, chroma_of(decoded, reader.sample_rate)) > 0.99, name
            compared += 1
    assert compared >= 8


def test_both_readers_survive_damaged_frames_with_bounds_checks_on():
    fuzzer = subprocess.run([sys.executable, ROOT / "tests" / "fuzzing.py", "10000"], capture_output=True, text=True)
    assert fuzzer.returncode == 0, fuzzer.stderr
    assert fuzzer.stdout.count("damaged frames") == 2
