"""Finding silence and hiss in chroma, and the kernel that does so for a batch."""

import numpy as np
import pytest
from helpers import song, write
from scipy.signal import lfilter

from songkin.engine import extract
from songkin.engine.features.silence import SILENT_BYTE, TrimmedChroma, sounding_segments
from songkin.engine.match.batch import without_silence
from songkin.engine.method import PackedChroma
from songkin.engine.methods.default import METHOD
from songkin.engine.synth import RATE

_NOISE = np.random.default_rng(0).normal(size=100 * RATE)
GAPS = {
    "digital": 0 * _NOISE,
    "dither": 2e-5 * _NOISE,
    "rumble": 1e-3 * lfilter([1], [1, -0.99], _NOISE),
    "hum": 1e-4 * _NOISE + 3e-3 * np.sin(2 * np.pi * 100 * np.arange(len(_NOISE)) / RATE),
}


@pytest.mark.parametrize("kind", GAPS)
def test_a_gap_is_cut_out_and_the_music_keeps_its_times(tmp_path, kind):
    seconds = len(song(0)) / RATE
    chroma = extract(write(tmp_path / "a.flac", np.r_[song(0), GAPS[kind], song(1)]), rhythm=False).chroma
    for form in (chroma, METHOD.as_stored(chroma)):
        sound = TrimmedChroma.of(form)
        times = sound.in_whole((np.arange(len(sound.frames)) + 0.5) * form.hop)
        in_gap = (seconds < times) & (times < seconds + 100)
        assert in_gap.sum() * form.hop < 6
        assert (~in_gap).sum() * form.hop == pytest.approx(2 * seconds, abs=5)


def test_noise_with_no_music_stays_whole(tmp_path):
    chroma = extract(write(tmp_path / "a.flac", _NOISE[: 40 * RATE] / 10), rhythm=False).chroma
    assert TrimmedChroma.of(chroma).chroma is chroma


def test_lone_strokes_do_not_close_up_into_a_beat(tmp_path):
    stroke = np.r_[_NOISE[:2000] / 5, np.zeros(12 * RATE - 2000)]
    assert extract(write(tmp_path / "a.flac", np.tile(stroke, 15))).rhythm.tempo is None


def test_the_batch_cuts_what_the_plain_function_does():
    random = np.random.default_rng(1)

    def stretch():
        count, kind = random.integers(1, 200), random.integers(4)
        if kind == 0:
            return np.full((count // 8, 12), SILENT_BYTE, np.uint8)
        held = np.repeat(random.integers(0, 256, (count, 12), np.uint8), 1 if kind == 1 else 5, axis=0)
        return held[:count] & 0xF7

    tracks = [np.vstack([stretch() for _ in range(random.integers(1, 4))]) for _ in range(300)]
    tracks = [rows for rows in tracks if len(rows)]
    plain = [rows[sounding_segments(rows, 0.256)].tobytes() for rows in tracks]
    assert 50 < sum(len(kept) < rows.size for kept, rows in zip(plain, tracks, strict=True)) < 250
    assert [packed.data for packed in without_silence([PackedChroma(10, rows.tobytes()) for rows in tracks])] == plain
