"""The AAC reader, checked against FFmpeg's decoder."""

import os
import subprocess
import sys

import aac_writer as writer
import numpy as np
import pytest
from aac_writer import adts_stream, bits
from helpers import DATA, ROOT, error_db, ffmpeg_mix, mean_cosine, needs, read_all, song, wide, write
from references import aac_waveform
from scipy.signal import fftconvolve, firwin, resample_poly

from songkin.engine import extract
from songkin.engine.codec.aac import AacReader, audio_specific_config, runs_of
from songkin.engine.codec.aac_tables import FRAME_SIZE, SAMPLE_RATES
from songkin.engine.codec.spectra import LONG_START, LONG_STOP, ONLY_LONG, SEQUENCE_MASK, SHORT, NotSupportedError
from songkin.engine.features.chroma import MAX_HZ, ChromaAnalyser

#: Both decoders work in float32, and differ by about -140 dB.
ROUNDING_DB = -125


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
    assert error_db_against_ffmpeg(write(tmp_path / "a.m4a", wide(2), rate, kbps=rate // 400)) < ROUNDING_DB


@pytest.mark.parametrize("suffix", [".m4a", ".aac", ".mka"])
@pytest.mark.parametrize(
    "options",
    [{"aac_ms": "1"}, {"aac_ms": "0", "aac_is": "0"}, {"aac_coder": "twoloop", "aac_is": "1", "aac_tns": "1"}],
)
def test_stereo_modes_and_containers_agree_with_ffmpeg(tmp_path, suffix, options):
    path = write(tmp_path / f"a{suffix}", wide(), 44100, kbps=48, options=options)
    assert error_db_against_ffmpeg(path) < ROUNDING_DB
    _, runs = read_all(path)
    sequences = {code & SEQUENCE_MASK for run in runs for code in run.window}
    assert sequences == {ONLY_LONG, LONG_START, SHORT, LONG_STOP}


@pytest.mark.parametrize("channels", [1, 2])
@pytest.mark.parametrize(("seed", "rate"), list(enumerate((8000, 22050, 44100, 96000))))
def test_random_frames_with_pulses_tns_and_intensity(tmp_path, seed, rate, channels):
    path = tmp_path / "random.aac"
    path.write_bytes(adts_stream(np.random.default_rng(seed), rate, channels))
    assert error_db_against_ffmpeg(path) < ROUNDING_DB
    all_bins = first_run_coefficients(path)
    for max_hz in (100, 700, 2700, 10_000):
        low_bins = first_run_coefficients(path, max_hz)
        np.testing.assert_allclose(low_bins, all_bins[:, : low_bins.shape[1]], rtol=1e-4, atol=1e-6)


def test_a_crc_after_the_adts_header_is_stepped_over(tmp_path):
    for name, has_crc in (("plain.aac", False), ("crc.aac", True)):
        (tmp_path / name).write_bytes(adts_stream(np.random.default_rng(0), 44100, 1, has_crc=has_crc))
    plain = first_run_coefficients(tmp_path / "plain.aac")
    assert len(plain) == 24
    np.testing.assert_array_equal(first_run_coefficients(tmp_path / "crc.aac"), plain)


def rows_of(*elements):
    """The coefficients of one frame at 44.1 kHz, (rows, bins). A frame without rows must be counted as damaged."""
    reader = AacReader(runs_of(iter([writer.raw_data_block(*elements)])), SAMPLE_RATES.index(44100))
    (spectra,) = reader.spectra(1e6)
    assert reader.damaged == (len(spectra.coefficients) == 0)
    return spectra.coefficients


SKIPPED_ELEMENTS = {
    "longest plain fill": writer.fill_element(14),
    "shortest escaped fill": writer.fill_element(15),
    "long fill": writer.fill_element(200),
    "aligned data": writer.data_stream_element(3, aligned=True),
    "escaped data": writer.data_stream_element(300),
    "small layout": writer.program_config_element(1, 0, 0, 0, 0, 0),
    "large layout": writer.program_config_element(9, 10, 11, 3, 7, 12),
}


@pytest.mark.parametrize("name", SKIPPED_ELEMENTS)
def test_elements_before_the_channel_are_stepped_over(name):
    random = np.random.default_rng(0)
    channel = writer.single_channel_element(random, writer.random_window(random, 44100, ONLY_LONG))
    assert rows_of(channel).any()
    np.testing.assert_array_equal(rows_of(SKIPPED_ELEMENTS[name], channel), rows_of(channel))


def silent_channel(*, reserved=0, max_sfb=1, predictor=0, codebook=0, length=1, pulse=None, tns=None, gain_control=0):
    """A mono element of one long window and one section. `pulse` is a start band and an offset; `tns` an order."""
    out = bits(writer.ID_SCE, 3) + bits(0, 4) + bits(writer.GLOBAL_GAIN, 8)
    out += bits(reserved, 1) + bits(ONLY_LONG, 2) + "0" + bits(max_sfb, 6) + bits(predictor, 1)
    out += bits(codebook, 4) + bits(31, 5) * (length // 31) + bits(length % 31, 5)
    if codebook:
        out += writer.huffman_code(writer.TABLES["scalefactor_codebook"], writer.SAME_SCALEFACTOR)
    out += bits(pulse is not None, 1)
    if pulse is not None:
        start_band, offset = pulse
        out += bits(4 - 1, 2) + bits(start_band, 6) + (bits(offset, 5) + bits(1, 4)) * 4
    out += bits(tns is not None, 1)
    if tns is not None:
        out += bits(1, 2) + "0" + bits(1, 6) + bits(tns, 5) + "00" + bits(0, 3) * tns
    out += bits(gain_control, 1)
    if codebook:  # The first band is two pairs of zeros.
        out += 2 * writer.huffman_code(writer.TABLES["spectral_codebooks"][str(writer.ESC_HCB)], 0)
    return out


# At 44.1 kHz a long window has 49 bands, and the last starts 96 lines before the end.
@pytest.mark.parametrize(
    ("valid", "invalid"),
    [
        ({}, {"reserved": 1}),
        ({}, {"predictor": 1}),
        ({}, {"gain_control": 1}),
        ({}, {"length": 2}),
        ({"codebook": 11}, {"codebook": 12}),
        ({"max_sfb": 49, "length": 49}, {"max_sfb": 50, "length": 50}),
        ({"pulse": (48, 0)}, {"pulse": (50, 0)}),  # Band 49 would fail the next limit too.
        ({"pulse": (48, 23)}, {"pulse": (48, 24)}),
        ({"tns": 12}, {"tns": 13}),
    ],
    ids=str,
)
def test_a_frame_just_beyond_a_limit_of_the_syntax_is_dropped(valid, invalid):
    assert len(rows_of(silent_channel(**valid))) == 1
    assert len(rows_of(silent_channel(**invalid))) == 0


def test_noise_substitution_has_ffmpegs_level_wherever_reading_stops(tmp_path):
    noise = 0.1 * np.random.default_rng(0).normal(size=66150)
    path = write(
        tmp_path / "a.m4a", noise, 44100, source_rate=44100, kbps=32, options={"aac_pns": "1", "aac_coder": "twoloop"}
    )
    _, runs = read_all(path)
    waveform = aac_waveform(runs)[FRAME_SIZE:]  # Without the encoder's delay.
    reference = ffmpeg_mix(path)
    assert error_db(waveform, reference) > -10, "the encoder did not substitute noise"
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
    assert error_db(waveform, reference, round(-synthesise.start * common_rate)) < -55


def test_a_damaged_frame_is_dropped_and_counted(tmp_path):
    data = bytearray(write(tmp_path / "a.m4a", song(0)).read_bytes())
    data[50_000:51_500] = b"\xff" * 1500
    (tmp_path / "b.m4a").write_bytes(data)
    clean = extract(tmp_path / "a.m4a")
    damaged = extract(tmp_path / "b.m4a")
    assert (damaged.reader, damaged.duration, clean.warning) == ("aac", clean.duration, None)
    assert "damaged frames were dropped" in damaged.warning
    assert mean_cosine(damaged.chroma.values, clean.chroma.values) > 0.99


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
            assert mean_cosine(chroma, chroma_of(decoded, reader.sample_rate)) > 0.998, name
            compared += 1
    assert compared >= 8


def test_both_readers_survive_damaged_frames_with_bounds_checks_on():
    command = [sys.executable, ROOT / "tests" / "fuzzing.py", "10000"]
    unoptimised = os.environ | {"NUMBA_OPT": "0"}  # Optimising would take longer than the run.
    fuzzer = subprocess.run(command, capture_output=True, text=True, env=unoptimised)
    assert fuzzer.returncode == 0, fuzzer.stderr
    assert fuzzer.stdout.count("damaged frames") == 2
