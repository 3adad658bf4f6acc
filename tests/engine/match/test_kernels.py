"""The vector kernels, beside plain numpy."""

import os
import subprocess
import sys

import numpy as np
import scipy.fft

from songkin.engine import fft
from songkin.engine.arrays import unit
from songkin.engine.match import codes

_ALIGN = """
import numpy as np, zlib
from songkin.engine.match.similarity import *
for rows, columns in ((3, 3), (40, 32), (97, 131)):
    a, b = (quantise(np.random.default_rng(n).normal(size=(n, 2, 12))) for n in (rows, columns))
    total, scores = align(a, b, 5, Scoring(0.7, 12))
    print(total, zlib.crc32(scores.tobytes()))
"""


def test_a_cpu_without_the_x86_instructions_gets_the_same_alignment():
    here, anywhere = (
        subprocess.check_output([sys.executable, "-c", _ALIGN], env=os.environ | cpu, text=True)
        for cpu in ({}, {"NUMBA_CPU_NAME": "generic", "NUMBA_BOUNDSCHECK": "1"})
    )
    assert here == anywhere and len(here.splitlines()) == 3


def test_the_nearest_codes_are_those_of_a_plain_search_of_the_probed_lists():
    random = np.random.default_rng(0)
    sizes, codebook = [0, 1, 127, 128, 300], random.normal(0, 0.125, (32, 256, 2)).astype(np.float32)
    owners = np.repeat(range(len(sizes)), sizes)
    stored, ids = random.integers(256, size=(len(owners), 32), dtype=np.uint8), random.permutation(len(owners)) << 20
    data, extents = b"odd", []  # Nothing in a file is aligned.
    for number, size in enumerate(sizes):
        extents.append((len(data), len(data) + 32 * size, size))
        data += stored[owners == number].tobytes() + ids[owners == number].tobytes()
    centroids, shingles = unit(random.normal(size=(len(sizes), 64))), unit(random.normal(size=(20, 64)))
    lists = codes.InvertedLists(np.frombuffer(data, np.uint8), np.array(extents), centroids, codebook)

    probed = codes.probes(lists, shingles, 0.25)
    assert (probed == ((-centroids @ shingles.T).argsort(axis=0).argsort(axis=0) < 2)).all()
    found, cosines = codes.nearest(lists, shingles, probed, 7)
    plain = np.where(probed[owners].T, shingles @ codebook[np.arange(32), stored].reshape(-1, 64).T, 0).clip(0)
    np.testing.assert_allclose(np.sort(cosines), np.sort(plain)[:, -7:], atol=0.015)
    of_found = np.take_along_axis(plain, np.argsort(ids)[found >> 20], axis=1)
    np.testing.assert_allclose(cosines, np.where(found < 0, 0, of_found), atol=0.015)


def test_the_transforms_are_scipys():
    assert all(fft.fast_length(n) == scipy.fft.next_fast_len(n, real=True) for n in range(1, 2000))
    for size in (16, 144, 352):
        blocks = np.random.default_rng(size).normal(size=(3, 2, size)).astype(np.float32)
        np.testing.assert_allclose(fft.rfft(blocks, 400), scipy.fft.rfft(blocks, 400), atol=1e-4)
        assert fft.rfft(blocks).dtype == np.complex64
