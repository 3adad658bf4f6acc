"""Feed both readers damaged frames, with numba's bounds checks on: ``python tests/fuzzing.py FRAMES [SEED]``."""

import io
import os
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

os.environ["NUMBA_BOUNDSCHECK"] = "1"

import numpy as np
from aac_writer import adts_stream
from helpers import DATA, wide, write

from songkin.engine.codec import bits
from songkin.engine.codec.aac import AacReader, AdtsReader, runs_of
from songkin.engine.codec.mp3 import Mp3Reader
from songkin.engine.codec.spectra import NotSupportedError
from songkin.engine.codec.sync import ADTS, LAYER3, FrameFinder


def frames_of(data, kind):
    return [bytes(buffer[a:b]) for buffer, bounds in FrameFinder(io.BytesIO(data), kind) for a, b in bounds]


def damaged(random, frame, header, may_cut):
    """Flip bits, mostly near the start where the lengths and indices are; or overwrite; or cut."""
    out, kind = bytearray(frame), random.integers(4 if may_cut else 3)
    reach = min(len(out), header + 40) if kind == 0 else len(out)
    for place in random.integers(8 * header, 8 * reach, random.integers(1, 6)):
        out[place // 8] ^= 1 << place % 8
    start = random.integers(header, len(out))
    if kind == 2:
        out[start:] = [bytes(len(out) - start), b"\xff" * (len(out) - start), random.bytes(len(out) - start)][start % 3]
    return bytes(out[:start] if kind == 3 else out)


def consume(make_reader, random):
    """Frames read, and frames dropped."""
    max_hz, reader = random.choice([300, 2700, 10_000, 1e6]), None
    with suppress(NotSupportedError):
        reader = make_reader()
        synthesise = reader.synthesiser(min(max_hz, 4000))
        for spectra in reader.spectra(max_hz):
            assert np.isfinite(spectra.coefficients).all() and np.isfinite(synthesise(spectra)).all()
    return np.array([reader.frames, reader.damaged] if reader else [0, 0])


def main(count, seed=0):
    with suppress(IndexError):
        bits.peek(np.zeros(4, np.uint8), 0)
        sys.exit("the bounds checks are off")
    random = np.random.default_rng(seed)
    aac = [frames_of(adts_stream(random, rate, channels), ADTS) for rate in (8000, 44100) for channels in (1, 2)]
    with tempfile.TemporaryDirectory() as folder:
        aac.append(
            frames_of(write(Path(folder, "a.aac"), wide(), kbps=32, options={"aac_pns": "1"}).read_bytes(), ADTS)
        )
        files = [write(Path(folder, f"{rate}.mp3"), wide(), rate, kbps=rate // 300) for rate in (8000, 24000, 44100)]
        mp3 = [frames_of(path.read_bytes(), LAYER3) for path in [*files, *sorted(DATA.glob("codecs/minimp3/*.bit"))]]
    totals, frames = {"aac": np.zeros(2, int), "mp3": np.zeros(2, int)}, {"aac": 0, "mp3": 0}
    while min(frames.values()) < count:
        source = aac[random.integers(len(aac))]
        bare, index = [damaged(random, frame[7:], 0, True) for frame in source], random.integers(13)
        index = index if random.random() < 0.2 else source[0][2] >> 2 & 15
        done = consume(lambda: AacReader(runs_of(iter(bare)), index), random)  # noqa: B023
        totals["aac"] += done
        frames["aac"] += done[0]
        stream = io.BytesIO(b"".join(damaged(random, frame, 0, random.random() < 0.1) for frame in source))
        consume(lambda: AdtsReader(stream), random)  # noqa: B023
        if frames["mp3"] < count:
            source = mp3[random.integers(len(mp3))]
            rough = random.random() < 0.2
            stream = io.BytesIO(
                b"".join(damaged(random, frame, 3 * (not rough), rough and random.random() < 0.1) for frame in source)
            )
            done = consume(lambda: Mp3Reader(stream), random)  # noqa: B023
            totals["mp3"] += done
            frames["mp3"] += done[0] // (2 if source[0][1] & 8 else 1)
    for name, (read, dropped) in totals.items():
        assert 0 < dropped < read
        print(f"{name}: {frames[name]} damaged frames, {dropped / read:.0%} dropped")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
