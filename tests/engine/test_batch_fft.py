"""The transforms of eight frames at a time, against numpy and SciPy."""

import numpy as np
import pytest
import scipy.fft

from songkin.engine.batch_fft import FilterBank, batch_dct4, power_spectra
from songkin.engine.features import chroma
from songkin.engine.features.stft import Stft

SIZES = [2, 4, 6, 16, 22, 128, 176, 256, 270, 1024, 1152]


@pytest.mark.parametrize("size", [*SIZES, 15, 1125])
def test_power_spectra(size):
    random = np.random.default_rng(size)
    samples, window = random.normal(size=3000).astype(np.float32), random.random(size - size // 7, np.float32)
    for frames in (0, 1, 8, 13):
        starts = random.integers(len(samples) - len(window) + 1, size=frames)
        expected = np.abs(np.fft.rfft(samples[starts[:, None] + np.arange(len(window))] * window, size)) ** 2
        np.testing.assert_allclose(
            power_spectra(samples, starts, window, size, size // 2 + 1), expected, atol=1e-5 * size
        )


@pytest.mark.parametrize("of_magnitudes", [False, True])
@pytest.mark.parametrize("size", [64, 65])
def test_a_filter_bank_is_a_product_with_its_matrix(size, of_magnitudes):
    random = np.random.default_rng(0)
    samples, starts = random.normal(size=999).astype(np.float32), np.arange(0, 900, 70)
    matrix = random.random((30, 33)) * (random.random((30, 33)) < np.linspace(0, 1, 30)[:, None])
    spectra = np.abs(np.fft.rfft(samples[starts[:, None] + np.arange(size)])) ** (1 if of_magnitudes else 2)
    found = power_spectra(
        samples, starts, np.ones(size, np.float32), size, 33, FilterBank.of(matrix, of_magnitudes=of_magnitudes)
    )
    np.testing.assert_allclose(found, spectra @ matrix.T, rtol=1e-4, atol=1e-4)


def test_a_silent_frame_stays_silent_beside_a_loud_one():
    samples = np.r_[np.ones(64), np.zeros(64)].astype(np.float32)
    assert power_spectra(samples, np.array([0, 64]), np.ones(64, np.float32), 64, 9).max(axis=1).tolist() == [4096, 0]


@pytest.mark.parametrize("size", SIZES)
def test_dct4(size):
    for rows in (0, 3, 17):
        blocks = np.random.default_rng(size).normal(size=(rows, size + 5)).astype(np.float32)
        np.testing.assert_allclose(
            batch_dct4(blocks, size), scipy.fft.dct(blocks[:, :size], 4, norm="ortho"), atol=1e-5
        )


@pytest.mark.parametrize(("rate", "size"), [(5512.5, 1024), (6000, 1125), (8000, 1500)])
def test_the_chromas_transform_keeps_the_size_that_catalogues_were_made_with(rate, size):
    stft = Stft(rate, 0, window=chroma.WINDOW_SECONDS, hop=0.1, max_hz=1000)
    assert stft.frequencies[1] == pytest.approx(rate / size)
    filtering = Stft(rate, 0, window=chroma.WINDOW_SECONDS, hop=0.1, max_hz=1000)
    matrix = np.triu(np.random.default_rng(0).random((5, len(stft.frequencies)), np.float32), 3)
    filtering.bank = FilterBank.of(matrix, of_magnitudes=True)
    sine = np.sin(2 * np.pi * 100 / size * np.arange(6000)).astype(np.float32)
    for piece in (sine[:10], sine[10:]):
        magnitudes = stft.push(piece)
        np.testing.assert_allclose(filtering.push(piece), magnitudes @ matrix.T, rtol=1e-4)
    assert (magnitudes[-1].argmax(), magnitudes[-1].max()) == (100, pytest.approx(1, abs=0.01))
