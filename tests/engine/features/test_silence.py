"""Finding silence and hiss in chroma."""

import numpy as np
import pytest
from helpers import song, write
from scipy.signal import lfilter

from songkin.engine import extract
from songkin.engine.features import learned
from songkin.engine.features.silence import TrimmedChroma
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
    stored = learned.without_silence(METHOD.pack_learned(chroma))
    assert learned.unpack(stored).seconds == pytest.approx(2 * seconds, abs=6)


def test_noise_with_no_music_stays_whole(tmp_path):
    chroma = extract(write(tmp_path / "a.flac", _NOISE[: 40 * RATE] / 10), rhythm=False).chroma
    assert TrimmedChroma.of(chroma).chroma is chroma


def test_lone_strokes_do_not_close_up_into_a_beat(tmp_path):
    stroke = np.r_[_NOISE[:2000] / 5, np.zeros(12 * RATE - 2000)]
    assert extract(write(tmp_path / "a.flac", np.tile(stroke, 15))).rhythm.tempo is None
