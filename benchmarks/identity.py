"""How well stored chroma tells a track's own audio from other audio: ``python benchmarks/identity.py [--write]``.

The two thresholds of ``index/storage/identity.py`` must lie in the gaps between the rows of this table.
"""

from collections.abc import Callable

import numpy as np
from common import cover_pairs, dataset, derived, in_threads, publish, waveform

from songkin.engine.arrays import Array
from songkin.engine.method import PackedChroma
from songkin.index.ingest.analyser import perform
from songkin.index.ingest.pool import Task
from songkin.index.storage import identity
from songkin.index.storage.records import Analysed

_RATE = 16000
#: What may be done to a track's samples before they are encoded again.
_EDITS: dict[str, Callable[[Array], Array]] = {
    "Encoded again": lambda samples: samples,
    "3.3 s cut from its start": lambda samples: samples[round(3.3 * _RATE) :],
    "Its last third cut off": lambda samples: samples[: 2 * len(samples) // 3],
    "Filtered and compressed": lambda samples: np.tanh(4 * np.convolve(samples, [1, -0.7])),
}


def stored(path: object) -> PackedChroma:
    """The chroma that the catalogue would keep of a file."""
    outcome = perform(Task(str(path), "default"))
    assert isinstance(outcome, Analysed), outcome
    return outcome.payload.packed_chroma


def row(name: str, firsts: list[PackedChroma], seconds: list[PackedChroma]) -> list[object]:
    """The range of both correlations over some pairs."""
    cells: list[object] = [name, len(firsts)]
    for measure in (identity.correlation, identity.correlation_at_best_lag):
        values = [measure(a, b, "default") for a, b in zip(firsts, seconds, strict=True)]
        cells.append(f"{min(values):.2f} to {max(values):.2f}")
    return cells


def main() -> None:
    """Twenty pop songs against their own edits and each other, and the covers of covers40 against their originals."""
    songs = sorted(dataset("pop").glob("**/*.mp3"))[:20]
    originals = in_threads(stored, songs)
    rows = []
    for kind, (name, edit) in enumerate(_EDITS.items()):

        def edited(number: int, kind: int = kind, edit: Callable[[Array], Array] = edit) -> PackedChroma:
            samples = edit(waveform(songs[number], _RATE))
            return stored(derived(f"identity/{kind}-{number}.mp3", lambda: [samples], _RATE, kbps=48))

        rows.append(row(name, originals, in_threads(edited, range(len(songs)))))
    rows.append(row("Another version", *(in_threads(stored, side) for side in cover_pairs())))
    firsts, seconds = np.triu_indices(len(songs), 1)
    rows.append(row("Another song", [originals[n] for n in firsts], [originals[n] for n in seconds]))
    publish("catalogue.md", "identity", ["The other file is", "Pairs", "From the start", "At the best lag"], rows)


if __name__ == "__main__":
    main()
