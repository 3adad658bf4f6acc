import io

import numpy as np
import pytest
from helpers import DATA, error_db, ffmpeg_mix, mean_cosine, needs, read_all, song, wide, write
from references import mp3_waveform

from songkin.engine import extract
from songkin.engine.codec.mp3_tables import SAMPLE_RATES
from songkin.engine.codec.sync import LAYER3, FrameFinder


def check_against_ffmpeg(path):
    reader, runs = read_all(path)
    plain, synthesise = mp3_waveform(runs), reader.synthesiser(1e6)
    assert reader.damaged == 0
    assert error_db(plain, ffmpeg_mix(path), round(-reader.start * reader.sample_rate)) < -60
    assert error_db(np.concatenate([synthesise(run) for run in runs]), plain) < -100
    for max_hz in (500, 2700):
        early = read_all(path, max_hz)[1][0].coefficients
        np.testing.assert_array_equal(early, runs[0].coefficients[:, : early.shape[1]])


def frames_of(path):
    return [bytes(data[a:b]) for data, bounds in FrameFinder(io.BytesIO(path.read_bytes()), LAYER3) for a, b in bounds]


@pytest.mark.parametrize("rate", SAMPLE_RATES)
@pytest.mark.parametrize("mode", ["mono", "joint", "stereo", "variable"])
def test_lame_files_agree_with_ffmpeg(tmp_path, rate, mode):
    options = {"stereo": {"joint_stereo": "0"}, "variable": {"abr": "1"}}.get(mode)
    samples, kbps = wide(2)[: 1 if mode == "mono" else 2], 320 if mode == "stereo" and rate > 24000 else 64
    check_against_ffmpeg(write(tmp_path / "a.mp3", samples, rate, kbps=kbps, options=options))


@needs("codecs")
def test_conformance_streams_agree_with_ffmpeg(tmp_path):
    streams = sorted((DATA / "codecs" / "minimp3").glob("*.bit"))
    assert len(streams) == 16
    for path in streams:
        if path.stem == "l3-he_mode":  # It changes between mono and stereo, so only its stereo part is ours to read.
            stereo = [frame for frame in frames_of(path) if frame[3] >> 6 != 3]
            path = tmp_path / "stereo.mp3"
            path.write_bytes(b"".join(stereo))
        check_against_ffmpeg(path)


def test_tags_and_junk_are_passed_over(tmp_path):
    clean = write(tmp_path / "a.mp3", song(0))
    frames, random = frames_of(clean), np.random.default_rng(0)
    picture = b"".join(frames[5:9]) + random.bytes(3_000_000)  # Looks like audio, and is longer than one read.
    tag = b"ID3\4\0\0" + bytes(len(picture) >> shift & 127 for shift in (21, 14, 7, 0)) + picture
    ape = b"APETAGEX" + random.bytes(5000) + b"TAG" + bytes(125)
    (tmp_path / "b.mp3").write_bytes(tag + bytes(99) + b"".join(frames) + ape)
    (tmp_path / "c.mp3").write_bytes(b"".join([*frames[:300], b"\0" + random.bytes(777), *frames[300:]]))
    tagged, interrupted = extract(tmp_path / "b.mp3"), extract(tmp_path / "c.mp3")
    assert (tagged.reader, tagged.warning) == ("mp3", None)
    assert (interrupted.reader, interrupted.warning) == ("mp3", "1 damaged frame was dropped")
    for found in (tagged, interrupted):
        assert mean_cosine(found.chroma.values, extract(clean).chroma.values) > 0.9999


def test_what_the_reader_lacks_goes_to_the_decoder(tmp_path):
    first = frames_of(write(tmp_path / "a.mp3", song(0), 22050))[1:]
    (tmp_path / "rates.mp3").write_bytes(b"".join(first + frames_of(write(tmp_path / "b.mp3", song(1), 44100))[1:]))
    (tmp_path / "modes.mp3").write_bytes(b"".join(first + frames_of(write(tmp_path / "c.mp3", wide(29)))[1:]))
    for name in ("rates.mp3", "modes.mp3"):
        found = extract(tmp_path / name)
        assert (found.reader, found.duration) == ("decoded", pytest.approx(59.5, abs=1))
