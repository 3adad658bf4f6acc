"""Cover accuracy on covers40: ``python benchmarks/covers.py [--write] [methods] [default] [steps] [readings]``."""

import resource
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import cover_steps
import numpy as np
from common import CACHE, cover_pairs, dataset, derived, in_threads, publish, waveform

from songkin.engine import extract
from songkin.engine.arrays import Array
from songkin.index import CoverScores, evaluate_covers
from songkin.index.evaluation.measures import relevant_ranks


def reencoded(rate: int, kbps: int, channels: int) -> tuple[Path, list[str]]:
    """The set as AAC: its folder, and the files of list 1 and then of list 2."""
    name, sources = f"covers40-{rate}", [path for side in cover_pairs() for path in side]

    def encode(path: str) -> str:
        target = f"{name}/{Path(path).parent.name}/{Path(path).stem}.m4a"
        return str(
            derived(
                target, lambda: [np.tile(waveform(path, rate)[:, None], channels)], rate, kbps=kbps, channels=channels
            )
        )

    files = in_threads(encode, sources)
    for n, side in enumerate((files[: len(files) // 2], files[len(files) // 2 :]), 1):
        (CACHE / name / f"list{n}.list").write_text("\n".join(side))
    return CACHE / name, files


def timed(job: Callable[[], Any]) -> tuple[Any, str]:
    """The result, and the processor time of this process and its workers."""

    def used() -> float:
        return sum(sum(resource.getrusage(who)[:2]) for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))

    before = used()
    return job(), f"{used() - before:.0f} s"


def _hpcp(path: str) -> Array:
    """Essentia's HPCP as in its cover-song tutorial, with every 8 frames summed."""
    import essentia.standard as es

    rate, window, spectrum = 16000, es.Windowing(type="blackmanharris62"), es.Spectrum()
    band = {"sampleRate": rate, "maxFrequency": 3500}
    peaks = es.SpectralPeaks(minFrequency=100, maxPeaks=100, magnitudeThreshold=1e-5, orderBy="frequency", **band)
    whiten, hpcp = es.SpectralWhitening(**band), es.HPCP(size=12, harmonics=8, minFrequency=100, **band)
    frames = []
    for frame in es.FrameGenerator(waveform(path, rate), frameSize=2048, hopSize=1024):
        magnitudes = spectrum(window(frame))
        frequencies, heights = peaks(magnitudes)
        frames.append(hpcp(frequencies, whiten(magnitudes, frequencies, heights)))
    sums = np.array(frames)[: len(frames) // 8 * 8].reshape(-1, 8, 12).sum(axis=1)
    return sums / (sums.max(axis=1, keepdims=True) + 1e-9)


def qmax(query: Array, reference: Array) -> float:
    """Essentia's similarity of two HPCP arrays."""
    import essentia.standard as es

    matrix = es.ChromaCrossSimilarity(frameStackSize=9, frameStackStride=1, binarizePercentile=0.095, oti=True)
    align = es.CoverSongSimilarity(disOnset=0.5, disExtension=0.5, alignmentType="serra09", distanceType="asymmetric")
    return -float(align(matrix(query, reference))[1])


def _essentia() -> list[str]:
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        queries, references = (list(pool.map(_hpcp, side)) for side in cover_pairs())
        scores = [list(pool.map(qmax, [query] * len(references), references)) for query in queries]
    ranks = np.array([relevant_ranks(np.array(row), np.arange(len(row)) == n)[0] for n, row in enumerate(scores)])
    return [
        f"{(ranks == 1).sum()}/{len(ranks)}",
        f"{(ranks <= 10).sum()}/{len(ranks)}",
        f"{np.mean((ranks <= 10) / ranks):.3f}",
    ]


def _cells(scores: CoverScores) -> list[str]:
    return [f"{scores.top1}/{scores.queries}", f"{scores.top10}/{scores.queries}", f"{scores.mrr:.3f}"]


def methods() -> None:
    """List 1 against list 2. The paper's methods get the set as 16 kHz AAC, as in the paper."""
    rows, aac = [], reencoded(16000, 48, 1)[0]
    for method in ("default", "chang", "direct", "ravelli"):
        folder = dataset("covers40") if method == "default" else aac
        scores, seconds = timed(lambda: evaluate_covers(folder, method=method))  # noqa: B023
        rows.append([f"`{method}`", *_cells(scores), seconds])
    cells, seconds = timed(_essentia)
    rows.append(["Essentia: HPCP and Qmax", *cells, seconds])
    publish("covers.md", "methods", ["Method", "Top-1", "Top-10", "MRR", "Processor time"], rows, timed=True)


def default() -> None:
    """The default, each track against all the others."""
    runs = {
        "Whole tracks": evaluate_covers(dataset("covers40"), all_pairs=True),
        "Re-encoded as 44.1 kHz stereo AAC": evaluate_covers(reencoded(44100, 128, 2)[0], all_pairs=True),
        "The middle 30 s as the query": evaluate_covers(dataset("covers40"), all_pairs=True, excerpt=30),
    }
    rows = [[name, *_cells(s), "{:.3f} ({:.2f} to {:.2f})".format(s.map, *s.map_interval)] for name, s in runs.items()]
    publish("covers.md", "default", ["All pairs", "Top-1", "Top-10", "MRR", "MAP (95% interval)"], rows)


def steps() -> None:
    """See `cover_steps.steps`."""
    files = [path for side in cover_pairs() for path in side]
    cover_steps.steps(in_threads(lambda path: extract(path, rhythm=False).chroma, files))


def readings() -> None:
    """See `cover_steps.readings`."""
    cover_steps.readings(reencoded(16000, 48, 1)[1])


if __name__ == "__main__":
    parts = (methods, default, steps, readings)
    for part in [part for part in parts if part.__name__ in sys.argv] or parts:
        part()
