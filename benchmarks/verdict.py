"""How far `is_match` and `scan` can be trusted: ``python benchmarks/verdict.py [--write]``."""

import tempfile

import numpy as np
from common import cover_pairs, derived, in_threads, music, publish, waveform

from songkin.engine import compare, extract
from songkin.engine.arrays import Array
from songkin.engine.features.segments import Chromagram
from songkin.engine.match.calibration import NO_MATCH, SAME_RECORDING, verdict
from songkin.engine.methods.default import METHOD
from songkin.engine.synth import GROOVES, RATE, Style, render, tone
from songkin.index import Catalogue


def verdicts(queries: list[Chromagram], tracks: list[Chromagram]) -> Array:
    """(queries, tracks)."""
    candidates = [METHOD.as_stored(track) for track in tracks]

    def row(query: Chromagram) -> list[str]:
        return [verdict(passage, len(tracks)) for passage in map(METHOD.matcher(query).align, candidates)]

    return np.array(in_threads(row, queries))


def no_music() -> list[str]:
    """Noise, drones and drum loops."""
    noise = np.random.default_rng(0).normal(size=180 * RATE) / 10
    sounds = {"white": noise, "dull": np.convolve(noise, np.ones(40) / 9, "same")}
    sounds |= {f"drone{n}": np.tile(sum(tone(n + step, 10, "organ") for step in (0, 7, 12)), 18) / 9 for n in (43, 48)}
    sounds |= {f"{g}{t}": render(None, Style(tempo=t, groove=g, form="A" * 8)) for g in GROOVES for t in (100, 126)}
    return [str(derived(f"no-music/{name}.flac", lambda x=x: [x], RATE)) for name, x in sounds.items()]


def pairs() -> None:
    """False and true matches, for several kinds of query against all 80 tracks."""
    files = [path for side in cover_pairs() for path in side]

    def chromas(paths: list) -> list[Chromagram]:
        return in_threads(lambda path: extract(path, rhythm=False).chroma, paths)

    tracks, own = chromas(files), np.eye(len(files), dtype=bool)
    true, rows = np.roll(own, len(files) // 2, axis=1), []

    def add(name: str, found: Array, unrelated: Array, covers: str = "") -> None:
        false = (found != NO_MATCH) & unrelated
        rows.append(
            [name, f"{false.sum()} of {unrelated.sum():,}", f"{false.any(axis=1).sum()} of {len(false)}", covers]
        )

    for name, seconds in (("Whole tracks", 1e4), ("90 s excerpts", 90), ("30 s excerpts", 30), ("10 s excerpts", 10)):
        found = verdicts([t.between((t.seconds - seconds) / 2, (t.seconds + seconds) / 2) for t in tracks], tracks)
        add(name, found, ~own & ~true, f"{np.mean(found[true] != NO_MATCH):.0%}")
        assert SAME_RECORDING not in found[~own], "two recordings were taken for one"
    for name, paths in (("Game soundtracks", music()[::2]), ("Noise, drones and drum loops", no_music())):
        add(name, found := verdicts(chromas(paths), tracks), np.ones(found.shape, bool))
    header = ["Queries", "Unrelated pairs called a match", "Queries with a false match", "True pairs called a match"]
    publish("covers.md", "verdict", header, rows)


def scan() -> None:
    """List 2 is indexed, and list 1 is joined, ten tracks to a file."""
    (queries, references), rows = cover_pairs(), []
    with tempfile.TemporaryDirectory() as folder:
        Catalogue(folder).add(references)
        for first in range(0, len(queries), 10):
            parts = in_threads(lambda path: waveform(path, 16000), queries[first : first + 10])
            edges, right, wrong = np.cumsum([0, *map(len, parts)]) / 16000, set(), 0
            for match in Catalogue(folder).scan(derived(f"joined/{first}.wav", parts.copy, 16000)).matches:
                n = references.index(match.path) - first
                placed = 0 <= n < 10 and edges[n] - 15 < match.query_start < match.query_end < edges[n + 1] + 15
                right, wrong = right | ({n} if placed else set()), wrong + (not placed)
            rows.append([f"{first + 1} to {first + 10}", f"{edges[-1] / 60:.0f} min", len(right), wrong])
    publish("covers.md", "scan", ["Tracks joined", "Length", "Found in the right place", "Invented or misplaced"], rows)


def recordings() -> None:
    """Whether a remaster (cut, filtered, compressed and re-encoded) is told as the same recording."""

    def one(n: int, path: str) -> str:
        def remaster() -> list[Array]:
            return [np.tanh(4 * np.convolve(waveform(path, RATE)[777 * n :], [1, -0.7]))]

        return compare(derived(f"remasters/{n}.mp3", remaster, RATE, kbps=48), path).verdict

    found = in_threads(lambda item: one(*item), list(enumerate(cover_pairs()[1]))[::2])
    publish(
        "covers.md",
        "recordings",
        ["Remasters", "Called the same recording"],
        [[len(found), found.count(SAME_RECORDING)]],
    )


if __name__ == "__main__":
    pairs()
    scan()
    recordings()
