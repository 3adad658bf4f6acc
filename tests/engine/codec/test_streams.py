"""Files whose audio is not one plain stream from 0:00."""

import struct
from fractions import Fraction

import av
import numpy as np
import pytest
from helpers import mean_cosine, song, write

from songkin.engine import AudioError, extract
from songkin.engine.synth import RATE
from songkin.index import Catalogue

pytestmark = pytest.mark.usefixtures("no_workers")


def clip(number, seconds=8):
    return song(number)[: seconds * RATE]


@pytest.fixture(scope="module")
def chroma(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plain")
    return [extract(write(folder / f"{n}.wav", clip(n)), rhythm=False).chroma for n in range(2)]


def likeness(features, start, expected, skip=0.0, seconds=6):
    ours, theirs = features.chroma.between(start + 1, start + seconds), expected.between(skip + 1, skip + seconds)
    return mean_cosine(ours.values[:, 0], theirs.values[:, 0])


def remuxed(target, *sources, delay=0):
    """One file with an audio stream for each of `sources`, which start so many seconds late."""
    inputs = [av.open(str(source)) for source in sources]
    with av.open(str(target), "w") as output:
        streams = [output.add_stream_from_template(one.streams.audio[0]) for one in inputs]
        for one, stream in zip(inputs, streams, strict=True):
            for packet in filter(lambda packet: packet.size, one.demux()):
                packet.pts = packet.dts = packet.pts + int(Fraction(delay) / packet.time_base)
                packet.stream = stream
                output.mux(packet)
            one.close()
    return target


def test_a_chained_ogg_is_read_to_its_end(tmp_path, chroma):
    first = write(tmp_path / "0.ogg", np.array([clip(0)] * 2), 48000, codec="libopus")
    second = write(tmp_path / "1.ogg", clip(1), codec="flac")
    (tmp_path / "radio.ogg").write_bytes(first.read_bytes() + second.read_bytes() + first.read_bytes())
    found = extract(tmp_path / "radio.ogg")
    assert (found.duration, found.warning) == (pytest.approx(24, abs=0.1), None)
    assert min(likeness(found, 8 * n, chroma[n % 2]) for n in range(3)) > 0.95


@pytest.mark.parametrize("channels", [(2, 6, 2), (6, 2, 6), (1, 2, 1)])
def test_adts_that_changes_its_channels(tmp_path, chroma, channels):
    # In 5.1 only the left and the right channel sound, and the centre comes first in the bitstream.
    parts = [
        write(tmp_path / f"{n}.aac", np.outer(np.arange(count) < 2, clip(n % 2)), kbps=48 * count)
        for n, count in enumerate(channels)
    ]
    (tmp_path / "tv.aac").write_bytes(b"".join(part.read_bytes() for part in parts))
    found = extract(tmp_path / "tv.aac")
    assert (found.duration, found.warning) == (pytest.approx(24.2, abs=0.2), None)
    assert min(likeness(found, found.duration / 3 * n, chroma[n % 2]) for n in range(3)) > 0.9


@pytest.mark.parametrize("suffix", [".flac", ".mp3", ".m4a"])
@pytest.mark.parametrize("hiss", [0, 2e-3])
def test_one_channel_inverted(tmp_path, chroma, suffix, hiss):
    noise = hiss * np.random.default_rng(0).normal(size=(2, 8 * RATE))
    found = extract(write(tmp_path / f"a{suffix}", np.array([clip(0), -clip(0)]) + noise, kbps=128))
    assert likeness(found, 0, chroma[0]) > 0.95


def test_a_quiet_file_is_still_read_from_its_bitstream(tmp_path):
    assert extract(write(tmp_path / "a.mp3", 0.01 * np.array([clip(0)] * 2))).reader == "mp3"


def test_audio_streams_are_tried_in_turn_or_chosen(tmp_path, chroma):
    sources = [write(tmp_path / f"{n}.m4a", samples) for n, samples in enumerate((0 * clip(0), clip(0), clip(1)))]
    video = remuxed(tmp_path / "a.mkv", *sources)
    found, chosen = extract(video), extract(video, stream=3)
    assert (found.stream, likeness(found, 0, chroma[0]) > 0.9, likeness(chosen, 0, chroma[1]) > 0.9) == (2, True, True)
    with pytest.raises(AudioError, match="no audio stream 4; choose from 1 to 3"):
        extract(video, stream=4)

    catalogue, seen = Catalogue(tmp_path / "catalogue"), []
    (tmp_path / "mine.csv").write_text("path,id\na.mkv,mine\n")
    for stream in (None, 3, None, 3):
        added = catalogue.add(tmp_path / "mine.csv", stream=stream, jobs=1).added
        seen += [(added, track.id, track.stream) for track in catalogue.tracks()]
    assert seen == [(1, "mine", 2), (1, "mine", 3), (0, "mine", 3), (0, "mine", 3)]
    assert catalogue.query(sources[2]).matches[0].verdict == "same recording"


@pytest.mark.parametrize(("source", "target"), [("a.m4a", "b.mka"), ("a.flac", "b.mka"), ("a.m4a", "b.mp4")])
def test_audio_that_starts_late_has_a_players_times(tmp_path, chroma, source, target):
    found = extract(remuxed(tmp_path / target, write(tmp_path / source, clip(0)), delay=5))
    assert (found.duration, found.warning) == (pytest.approx(13, abs=0.15), None)
    assert likeness(found, 5, chroma[0]) > 0.95


def test_audio_that_starts_long_after_the_picture(tmp_path, chroma):
    with av.open(str(write(tmp_path / "a.m4a", clip(0)))) as source, av.open(str(tmp_path / "b.mkv"), "w") as output:
        picture = output.add_stream("mpeg4", rate=2, width=16, height=16)
        sound = output.add_stream_from_template(source.streams.audio[0])
        for _ in range(40):
            output.mux(picture.encode(av.VideoFrame.from_ndarray(np.zeros((16, 16, 3), np.uint8), "rgb24")))
        for packet in filter(lambda packet: packet.size, source.demux()):
            packet.pts = packet.dts = packet.pts + 12 * RATE
            packet.stream = sound
            output.mux(packet)
    found = extract(tmp_path / "b.mkv")
    assert (found.duration, likeness(found, 12, chroma[0]) > 0.95) == (pytest.approx(20, abs=0.15), True)


def with_edits(path, edits):
    """Give an MP4 file, whose index is at its end, edits of (first second or None for a pause, seconds)."""
    data = bytearray(path.read_bytes())
    ticks = int.from_bytes(data[data.rindex(b"mvhd") + 16 :][:4])  # In a second. It depends on the version of FFmpeg.
    entries = (
        struct.pack(">IiI", ticks * n, -1 if first is None else first * RATE + 1024, 1 << 16) for first, n in edits
    )
    new = struct.pack(">II", 0, len(edits)) + b"".join(entries)
    start = data.rindex(b"elst") + 4
    old_size = int.from_bytes(data[start - 8 : start - 4]) - 8
    data[start : start + old_size] = new
    for name in (b"moov", b"trak", b"edts", b"elst"):
        place = data.rindex(name, 0, start) - 4
        data[place : place + 4] = (int.from_bytes(data[place : place + 4]) + len(new) - old_size).to_bytes(4)
    for name, offset in ((b"mvhd", 20), (b"tkhd", 24)):
        place = data.rindex(name) + offset
        data[place : place + 4] = (ticks * sum(seconds for _, seconds in edits)).to_bytes(4)
    path.write_bytes(data)
    return path


@pytest.mark.parametrize("edits", [[(0, 7), (16, 7)], [(16, 7), (0, 7)], [(None, 7), (16, 7)]])
def test_an_edit_list_is_followed(tmp_path, chroma, edits):
    path = with_edits(write(tmp_path / "a.m4a", np.concatenate([clip(0), clip(2), clip(1)])), edits)
    found = extract(path)
    assert (found.duration, found.warning) == (pytest.approx(14, abs=0.2), None)
    heard = [likeness(found, 7 * n, chroma[first // 16]) for n, (first, _) in enumerate(edits) if first is not None]
    assert min(heard) > 0.9
