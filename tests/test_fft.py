import numpy as np
import pytest
import scipy.fft

from songkin.engine import fft


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("compiled", [True, False])
def test_both_ways_to_the_transforms_agree_with_scipy(monkeypatch, compiled, dtype):
    if not compiled:
        monkeypatch.setattr(fft, "_compiled", None)
    x = np.random.default_rng(0).normal(size=(3, 96)).astype(dtype)[:, ::-2]
    pairs = [(fft.dct4(x), scipy.fft.dct(x, 4, norm="ortho")), (fft.irfft(x), scipy.fft.irfft(x))]
    for length in (None, 31, 200):
        spectra = scipy.fft.rfft(x, length)
        pairs += [(fft.rfft(x, length), spectra), (fft.irfft(spectra, 64), scipy.fft.irfft(spectra, 64))]
    for ours, theirs in pairs:
        assert ours.dtype == theirs.dtype and np.array_equal(ours, theirs)
    assert [fft.fast_length(n) for n in (7, 1025)] == [8, 1080]


def test_a_scipy_without_that_module_is_no_error(monkeypatch):
    monkeypatch.setattr(fft, "_NAME", "scipy.fft._pocketfft.moved")
    assert fft._load() is None
