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
from songkin.engine.codec.aac_tables import SAMPLE_RATES
from songkin.engine.codec.spectra import NotSupportedError
from songkin.engine.features.chroma import MAX_HZ, ChromaAnalyser


def against_ffmpeg(path):
    reader, runs = read_all(path)
    assert reader.damaged == 0
    delay = round(-reader.start * reader.sample_rate / 1024) * 1024
    assert -reader.start == pytest.approx(delay / reader.sample_rate, abs=0.001)  # Matroska counts milliseconds.
    return error_db(aac_waveform(runs), ffmpeg_mix(path), delay)


@pytest.mark.parametrize("rate", SAMPLE_RATES)
def test_every_sample_rate_agrees_with_ffmpeg(tmp_path, rate):
    assert against_ffmpeg(write(tmp_path / "a.m4a", wide(2), rate, kbps=rate // 400)) < -60


@pytest.mark.parametrize("suffix", [".m4a", ".aac", ".mka"])
@pytest.mark.parametrize(
    "options",
    [{"aac_ms": "1"}, {"aac_ms": "0", "aac_is": "0"}, {"aac_coder": "twoloop", "aac_is": "1", "aac_tns": "1"}],
)
def test_stereo_modes_and_containers_agree_with_ffmpeg(tmp_path, suffix, options):
    path = write(tmp_path / f"a{suffix}", wide(), 44100, kbps=48, options=options)
    assert against_ffmpeg(path) < -60
    assert {code & 3 for run in read_all(path)[1] for code in run.window} == {0, 1, 2, 3}


@pytest.mark.parametrize("channels", [1, 2])
@pytest.mark.parametrize("seed", range(4))
def test_random_frames_with_pulses_tns_and_intensity(tmp_path, seed, channels):
    path = tmp_path / "random.aac"
    path.write_bytes(adts_stream(np.random.default_rng(seed), (8000, 22050, 44100, 96000)[seed], channels))
    assert against_ffmpeg(path) < -80
    whole = read_all(path)[1][0]
    for max_hz in (100, 700, 2700, 10_000):
        early = read_all(path, max_hz)[1][0].coefficients
        np.testing.assert_allclose(early, whole.coefficients[:, : early.shape[1]], rtol=1e-4, atol=1e-6)


def test_noise_substitution_has_ffmpegs_level_wherever_reading_stops(tmp_path):
    noise = 0.1 * np.random.default_rng(0).normal(size=66150)
    path = write(
        tmp_path / "a.m4a", noise, 44100, source_rate=44100, kbps=32, options={"aac_pns": "1", "aac_coder": "twoloop"}
    )
    runs = read_all(path)[1]
    ours, theirs = aac_waveform(runs)[1024:], ffmpeg_mix(path)
    assert error_db(ours, theirs) > -20, "the encoder did not substitute noise"
    assert ours.std() == pytest.approx(theirs.std(), rel=0.02)
    early = read_all(path, 6000)[1][0].coefficients
    np.testing.assert_array_equal(early, runs[0].coefficients[:, : early.shape[1]])


def test_the_reduced_transform_gives_the_resampled_waveform(tmp_path):
    path = write(tmp_path / "a.m4a", song(1, groove=None)[:66150], 44100, kbps=128)
    reader, runs = read_all(path, MAX_HZ)
    synthesise = reader.synthesiser(MAX_HZ)
    ours = resample_poly(np.concatenate([synthesise(run) for run in runs]), 16, 1)
    low_pass = firwin(2001, 2000, fs=88200)
    ours, theirs = (fftconvolve(x, low_pass, "same") for x in (ours, resample_poly(ffmpeg_mix(path), 2, 1)))
    assert synthesise.rate == 44100 / 8
    assert error_db(ours, theirs, round(-synthesise.start * 88200)) < -35


def test_a_damaged_frame_is_dropped_and_counted(tmp_path):
    data = bytearray(write(tmp_path / "a.m4a", song(0)).read_bytes())
    data[50_000:51_500] = b"\xff" * 1500
    (tmp_path / "b.m4a").write_bytes(data)
    clean, hurt = extract(tmp_path / "a.m4a"), extract(tmp_path / "b.m4a")
    assert (hurt.reader, hurt.duration, clean.warning) == ("aac", clean.duration, None)
    assert "damaged frames were dropped" in hurt.warning
    assert mean_cosine(hurt.chroma.values, clean.chroma.values) > 0.97


def test_configurations():
    assert SAMPLE_RATES[audio_specific_config(bytes.fromhex("1210"))] == 44100
    assert SAMPLE_RATES[audio_specific_config(bytes.fromhex("2b920800"))] == 22050  # HE-AAC: the core's rate.
    assert SAMPLE_RATES[audio_specific_config(bytes.fromhex("eb098800"))] == 24000  # HE-AAC v2.
    for other in ("0a10", "1230", "1214", "f94643221cc0", ""):  # Main, 5.1, 960 samples, xHE-AAC, none.
        with pytest.raises(NotSupportedError):
            audio_specific_config(bytes.fromhex(other))


def test_he_aac_takes_the_fast_path_through_its_core(tmp_path):
    plain = write(tmp_path / "a.m4a", song(0))
    data = plain.read_bytes()
    assert data.count(bytes.fromhex("138856e500")) == 1
    (tmp_path / "he.m4a").write_bytes(data.replace(bytes.fromhex("138856e500"), bytes.fromhex("2b8a080000")))
    assert len(ffmpeg_mix(tmp_path / "he.m4a")) > 1.9 * len(ffmpeg_mix(plain))
    found = extract(tmp_path / "he.m4a")
    assert found.reader == "aac"
    np.testing.assert_array_equal(found.chroma.values, extract(plain).chroma.values)


@needs("codecs")
def test_chroma_of_other_encoders_files_agrees_with_ffmpeg():
    compared = 0
    for line in (DATA / "codecs" / "manifest.csv").read_text().splitlines():
        name, codec, profile, _, channels, *_ = line.split(",")
        if (codec, profile) != ("aac", "LC") or int(channels) > 2:
            continue
        path = DATA / "codecs" / name
        (reader, runs), decoded = read_all(path, MAX_HZ), ffmpeg_mix(path)
        assert reader.damaged == 0, name
        if np.abs(decoded).max() > 1e-3:
            synthesise = reader.synthesiser(MAX_HZ)
            ours, theirs = ChromaAnalyser(synthesise.rate, synthesise.start), ChromaAnalyser(reader.sample_rate)
            ours.push(np.concatenate([synthesise(run) for run in runs]))
            theirs.push(decoded)
            assert mean_cosine(ours.finish().values[:, 0], theirs.finish().values[:, 0]) > 0.99, name
            compared += 1
    assert compared >= 8


def test_both_readers_survive_damaged_frames_with_bounds_checks_on():
    done = subprocess.run([sys.executable, ROOT / "tests" / "fuzzing.py", "10000"], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("damaged frames") == 2
