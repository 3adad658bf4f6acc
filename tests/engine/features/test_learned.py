"""The network, and the learned chroma as it is stored or estimated."""

import json
from dataclasses import replace

import numpy as np
import pytest
from helpers import ROOT, cover, song

from songkin.engine.arrays import centred
from songkin.engine.features import learned, network
from songkin.engine.features.chroma import STEADY_RADIUS_FRAMES, ChromaAnalyser, fine_chroma, peaks_of
from songkin.engine.features.segments import to_semitones
from songkin.engine.methods.default import METHOD
from songkin.engine.synth import RATE


def chroma_of(samples, pieces=1, rate=RATE):
    analyser = ChromaAnalyser(rate)
    for piece in np.array_split(samples.astype(np.float32), pieces):
        analyser.push(piece)
    return analyser.finish()


def mean_cosine(a, b):
    """Of what is left of two (frames, 2, 12) without their means, so that the key alone gives nothing."""
    count = min(len(a), len(b))
    first, second = (centred(centred(values[:count]) - centred(values[:count]).mean(axis=0)) for values in (a, b))
    return (first * second).sum(axis=2).mean()


def test_the_kernels_give_what_pytorch_gave():
    """``training/network.py`` has saved its output for these inputs."""
    pitches = np.random.default_rng(0).random((60, 198), np.float32) ** 8
    peaks, weights = peaks_of(pitches), network.weights()
    maps = network.folded_maps(network.input_planes(peaks, pitches, 0.1), weights)
    plain = to_semitones(fine_chroma(np.pad(peaks, ((STEADY_RADIUS_FRAMES,), (0,)))), 0.1)
    parts = np.concatenate([maps, (plain[0::2] + plain[1::2]) / 2], axis=1)
    ours = learned.circular_filter(learned.with_neighbours(parts, 1), weights.mix)
    np.testing.assert_allclose(
        ours[6:-6], json.loads((ROOT / "tests/stored/network-output.json").read_text()), atol=0.003
    )


@pytest.mark.parametrize("offset", [-0.5, -0.2, 0, 0.4])
def test_the_input_planes_agree_with_plain_numpy(offset):
    peaks, pitches = np.random.default_rng(0).random((2, 41, 198), np.float32)
    rms = np.sqrt((peaks**2).mean(axis=1, keepdims=True))
    levelled, levels = (
        np.array([np.interp(np.arange(198) + 3 * offset, range(198), row, period=198) for row in spectrum[:40]])
        for spectrum in (peaks / (rms + 0.1 * np.sqrt((peaks**2).mean())), pitches)
    )
    both, levels = (levelled[0::2] + levelled[1::2]) / 2, levels[0::2] + levels[1::2]
    steady = np.array([both[max(0, n - 2) : n + 3].sum(axis=0) / 5 for n in range(20)])
    spectra = levelled[0::2], levelled[1::2], both - steady, np.log1p(levels / (0.3 * levels.mean()))
    expected = np.concatenate([spectrum.reshape(20, 66, 3).T for spectrum in spectra])
    np.testing.assert_allclose(network.input_planes(peaks, pitches, offset), expected, atol=1e-4)


def test_neither_the_size_of_the_pieces_nor_the_level_matters():
    samples = np.r_[song(0), song(1), song(2)]
    whole = chroma_of(samples)
    assert whole.learned.seconds == pytest.approx(whole.seconds, abs=0.1)
    np.testing.assert_allclose(chroma_of(samples, pieces=977).learned.values, whole.learned.values, atol=1e-3)
    np.testing.assert_allclose(chroma_of(samples / 100).learned.values, whole.learned.values, atol=1e-2)


def test_an_excerpt_is_heard_as_it_is_in_the_whole_across_blocks():
    samples, first = np.r_[song(0), song(1), song(2)], 220
    excerpt = chroma_of(samples[round(first * learned.HOP_SECONDS * RATE) :][: 15 * RATE]).learned.values
    assert mean_cosine(excerpt[3:-3], chroma_of(samples).learned.values[first + 3 :]) > 0.98


@pytest.mark.parametrize("key", [-4, 1, 5])
def test_another_key_and_arrangement_give_the_same_chroma_rolled(key):
    original, other = chroma_of(song(0)), chroma_of(cover(0, key=key, tempo=130))
    fits = [mean_cosine(np.roll(original.learned.values, shift, axis=2), other.learned.values) for shift in range(12)]
    assert (np.argmax(fits), max(fits) > 0.6) == (key % 12, True)


@pytest.mark.parametrize("sharp", [-0.55, -0.48, 0.3, 0.48, 0.55])
def test_it_keeps_the_key_of_the_harmony_in_any_tuning(sharp):
    """Near half a semitone, a block's own tuning and the whole track's can round to different keys."""
    chroma = chroma_of(np.r_[song(0), song(3), song(0)], rate=RATE * 2 ** (sharp / 12))
    for part in (chroma, chroma.between(30, 55).retuned()):
        estimate = learned.learned_of(replace(part, learned=None)).values
        assert mean_cosine(part.learned.values, estimate) > 0.55


def test_it_takes_under_8_kb_for_four_minutes_and_loses_little():
    chroma = chroma_of(song(1))
    data = learned.pack(chroma)
    assert len(data) / chroma.seconds * 240 < 8000
    assert mean_cosine(learned.unpack(data).values, chroma.learned.values) > 0.9


def test_the_estimate_from_stored_segments_follows_the_network():
    chroma = chroma_of(song(2))
    estimate = learned.unpack(learned.pack(METHOD.unpack(METHOD.pack(chroma))))
    assert mean_cosine(estimate.values, chroma.learned.values) > 0.6


def test_no_centred_frame_passes_for_a_silence():
    frames = centred(np.random.default_rng(0).normal(size=(5000, 2, 12)) ** 5)
    codebook = learned.fitted()["codebook"]
    nearest = np.linalg.norm(frames.transpose(0, 2, 1)[:, :, None] - codebook, axis=3).argmin(axis=2)
    assert nearest.any(axis=1).all() and np.linalg.norm(codebook, axis=1).argmin() != 0
