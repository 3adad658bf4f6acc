"""Plain, slow versions of what the kernels do, written from the standards and the papers."""

import numpy as np
from scipy.signal.windows import kaiser_bessel_derived

from songkin.engine.codec.mp3_tables import ALIAS_COEFFICIENTS, PROTOTYPE


def _window(size, kbd):
    if kbd:
        return kaiser_bessel_derived(size, np.pi * (4 if size == 2048 else 6))
    return np.sin(np.pi / size * (np.arange(size) + 0.5))


def aac_waveform(runs):
    """ISO/IEC 14496-3, 4.6.11: the full-size inverse MDCT as a matrix, windows, and overlap."""
    bases = {
        n: np.cos(2 * np.pi / n * np.outer(np.arange(n // 2) + 0.5, np.arange(n) + n / 4 + 0.5)) * np.sqrt(4 / n)
        for n in (2048, 256)
    }
    out, first = np.zeros(1024 * (sum(run.frames for run in runs) + 1)), 0
    for run in runs:
        for row, block, frame, code in zip(
            run.coefficients, run.coefficients @ bases[2048], run.frame, run.window, strict=True
        ):
            sequence, now, before, at = code & 3, code & 4, code & 8, 1024 * (first + frame)
            if sequence == 2:
                for w in range(8):
                    window = np.r_[_window(256, now if w else before)[:128], _window(256, now)[128:]]
                    out[at + 448 + 128 * w :][:256] += window * (row[w::8] @ bases[256])
                continue
            rise, fall = _window(2048, before)[:1024], _window(2048, now)[1024:]
            if sequence == 1:
                fall = np.r_[np.ones(448), _window(256, now)[128:], np.zeros(448)]
            if sequence == 3:
                rise = np.r_[np.zeros(448), _window(256, before)[:128], np.ones(448)]
            out[at : at + 2048] += np.r_[rise, fall] * block
        first += run.frames
    return out[:-1024]


def mp3_waveform(runs):
    """ISO/IEC 11172-3, 2.4.3.4.10: alias reduction, inverse MDCT, and 32 cosine-modulated filters."""

    def imdct(lines):
        n = 2 * lines.shape[1]
        basis = np.cos(np.pi / (2 * n) * np.outer(2 * np.arange(n // 2) + 1, 2 * np.arange(n) + 1 + n // 2))
        return lines @ basis / np.sqrt(8 * n)

    long, short = _window(36, False), _window(12, False)
    start = np.r_[long[:18], np.ones(6), short[6:], np.zeros(6)]
    cs = 1 / np.sqrt(1 + ALIAS_COEFFICIENTS**2)
    ca = ALIAS_COEFFICIENTS * cs
    subbands, first = np.zeros((32, 18 * (sum(run.frames for run in runs) + 1))), 0
    for run in runs:
        for row, frame, code in zip(run.coefficients, run.frame, run.window, strict=True):
            lines, kind, mixed = row.astype(float).reshape(32, 18), code & 3, code & 4
            edges = 31 if kind != 2 else 1 if mixed else 0
            below, above = lines[:edges, :9:-1].copy(), lines[1 : edges + 1, :8].copy()
            lines[:edges, :9:-1], lines[1 : edges + 1, :8] = below * cs - above * ca, above * cs + below * ca
            block = imdct(lines) * [long, start, 0, start[::-1]][kind]
            for w in range(3 if kind == 2 else 0):
                block[:, 6 * w + 6 : 6 * w + 18] += imdct(lines[:, w::3]) * short
            if mixed:
                block[:2] = imdct(lines[:2]) * long
            subbands[:, 18 * (first + frame) :][:, :36] += block
        first += run.frames
    subbands[1::2, 1::2] *= -1
    filters = PROTOTYPE * np.cos(np.outer(2 * np.arange(32) + 1, np.arange(512) + 16) * np.pi / 64)
    out = np.zeros((subbands.shape[1] + 16, 32))
    for tap in range(16):
        out[tap:][: subbands.shape[1]] += subbands.T @ filters[:, 32 * tap : 32 * tap + 32]
    return out.ravel()[: 576 * first]


def smith_waterman(cells, gap):
    totals = np.zeros((cells.shape[0] + 2, cells.shape[1] + 2), int)
    for i, j in np.ndindex(cells.shape):
        before = max(totals[i + 1, j + 1], totals[i, j + 1] - gap, totals[i + 1, j] - gap)
        totals[i + 2, j + 2] = max(0, before + int(cells[i, j]))
    return totals.max()


def likeliest_shifts(query, candidate):
    """The OTI of (segments, 2, 12) and all its runners-up, by the first part's mean. 0 is fourth at worst."""
    fits = [np.corrcoef(np.roll(query[:, 0].mean(axis=0), k), candidate[:, 0].mean(axis=0))[0, 1] for k in range(12)]
    order = np.argsort(fits)[::-1].tolist()
    place = min(order.index(0), 3)
    return np.insert([shift for shift in order if shift], place, 0)
