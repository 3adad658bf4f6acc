"""Feed both readers damaged frames, with numba's bounds checks on: ``python tests/fuzzing.py FRAMES [SEED]``.

A reader may drop frames or refuse a stream. It must not leave its buffers, or give a value that is not finite.
A *stream* here is a list of frames, each as bytes with its header.
"""

import io
import os
import sys
import tempfile
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

os.environ["NUMBA_BOUNDSCHECK"] = "1"

import numpy as np
from aac_writer import ADTS_HEADER_BYTES, adts_stream
from helpers import DATA, wide, write

from songkin.engine.codec import bits
from songkin.engine.codec.aac import AacReader, AdtsReader, runs_of
from songkin.engine.codec.aac_tables import SAMPLE_RATES
from songkin.engine.codec.mp3 import Mp3Reader
from songkin.engine.codec.spectra import NotSupportedError
from songkin.engine.codec.sync import ADTS, LAYER3, FrameFinder

#: Kinds of damage.
FLIP_SIDE_INFO, FLIP_ANYWHERE, OVERWRITE, TRUNCATE = range(4)
#: The lengths and indices of a frame lie within about this many bytes of its start.
SIDE_INFO_BYTES = 40
#: With these first bytes whole, an MP3 frame is still found. The fourth, which has the stereo mode, may change.
MP3_SYNC_BYTES = 3


@dataclass
class Tally:
    """What one reader has been through. An MP3 reader counts granules, of which a frame has one or two."""

    frames: int = 0
    read: int = 0
    dropped: int = 0

    def add(self, read, dropped, granules_per_frame=1):
        self.frames += read // granules_per_frame
        self.read += read
        self.dropped += dropped


def frames_of(contents, kind):
    runs = FrameFinder(io.BytesIO(contents), kind)
    return [bytes(data[start:end]) for data, byte_ranges in runs for start, end in byte_ranges]


def sound_streams(random):
    """Undamaged AAC streams and MP3 streams, which between them use every tool."""
    aac = [adts_stream(random, rate, channels) for rate in (8000, 44100) for channels in (1, 2)]
    with tempfile.TemporaryDirectory() as folder:
        with_noise = write(Path(folder, "a.aac"), wide(), kbps=32, options={"aac_pns": "1"})
        aac.append(with_noise.read_bytes())
        paths = [write(Path(folder, f"{rate}.mp3"), wide(), rate, kbps=rate // 300) for rate in (8000, 24000, 44100)]
        paths += sorted(DATA.glob("codecs/minimp3/*.bit"))
        mp3 = [path.read_bytes() for path in paths]
    return [frames_of(contents, ADTS) for contents in aac], [frames_of(contents, LAYER3) for contents in mp3]


def damage(random, frame, *, spared_bytes=0, may_truncate):
    """`frame` with a few bits flipped after its first `spared_bytes`, and perhaps its tail overwritten or cut off."""
    damaged = bytearray(frame)
    kind = random.integers(TRUNCATE + 1 if may_truncate else TRUNCATE)
    reach = min(len(frame), spared_bytes + SIDE_INFO_BYTES) if kind == FLIP_SIDE_INFO else len(frame)
    flips = random.integers(1, 6)
    for position in random.integers(8 * spared_bytes, 8 * reach, flips):
        damaged[position // 8] ^= 1 << position % 8

    tail_start = random.integers(spared_bytes, len(frame))
    tail_bytes = len(frame) - tail_start
    if kind == OVERWRITE:
        fillings = [bytes(tail_bytes), b"\xff" * tail_bytes, random.bytes(tail_bytes)]
        damaged[tail_start:] = fillings[tail_start % len(fillings)]
    elif kind == TRUNCATE:
        del damaged[tail_start:]
    return bytes(damaged)


def damage_with_headers(random, stream):
    """A file of `stream` whose headers are damaged too, and in which a few frames are cut short."""
    return io.BytesIO(b"".join(damage(random, frame, may_truncate=random.random() < 0.1) for frame in stream))


def read_through(random, make_reader):
    """Read and synthesise up to a random frequency. Return the frames read, and the frames dropped."""
    max_hz = random.choice([300, 2700, 10_000, 1e6])
    reader = None
    with suppress(NotSupportedError):
        reader = make_reader()
        synthesise = reader.synthesiser(min(max_hz, 4000))
        for spectra in reader.spectra(max_hz, random.choice([300, 2700, 1e6])):
            assert np.isfinite(spectra.coefficients).all()
            assert np.isfinite(synthesise(spectra)).all()
    return (reader.frames, reader.damaged) if reader else (0, 0)


def fuzz_aac(random, stream, tally):
    """Damage `stream` twice: as bare frames, which `tally` counts, and as an ADTS file."""
    bare_frames = [damage(random, frame[ADTS_HEADER_BYTES:], may_truncate=True) for frame in stream]
    any_rate_index = random.integers(len(SAMPLE_RATES))
    stated_rate_index = stream[0][2] >> 2 & 0b1111
    rate_index = any_rate_index if random.random() < 0.2 else stated_rate_index
    read, dropped = read_through(random, lambda: AacReader(runs_of(iter(bare_frames)), rate_index))
    tally.add(read, dropped)

    file = damage_with_headers(random, stream)
    read_through(random, lambda: AdtsReader(file))


def fuzz_mp3(random, stream, tally):
    """Damage `stream`, mostly so that its frames are still found and reach the parser."""
    if random.random() < 0.2:
        file = damage_with_headers(random, stream)
    else:
        frames = [damage(random, frame, spared_bytes=MP3_SYNC_BYTES, may_truncate=False) for frame in stream]
        file = io.BytesIO(b"".join(frames))
    read, dropped = read_through(random, lambda: Mp3Reader(file))
    is_mpeg1 = stream[0][1] & 0b1000
    tally.add(read, dropped, granules_per_frame=2 if is_mpeg1 else 1)


def main(frames, seed=0):
    with suppress(IndexError):
        bits.peek(np.zeros(4, np.uint8), 0)
        sys.exit("the bounds checks are off")
    random = np.random.default_rng(seed)
    aac_streams, mp3_streams = sound_streams(random)
    aac = Tally()
    mp3 = Tally()
    while min(aac.frames, mp3.frames) < frames:
        fuzz_aac(random, aac_streams[random.integers(len(aac_streams))], aac)
        if mp3.frames < frames:
            fuzz_mp3(random, mp3_streams[random.integers(len(mp3_streams))], mp3)
    for name, tally in (("aac", aac), ("mp3", mp3)):
        assert 0 < tally.dropped < tally.read
        print(f"{name}: {tally.frames} damaged frames, {tally.dropped / tally.read:.0%} dropped")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
