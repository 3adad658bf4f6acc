"""Saved HLS streams."""

import io
import os
import re
import shutil

import av
import numpy as np
import pytest
from helpers import song, write

from songkin.engine import AudioError, extract
from songkin.engine.codec.decoder import DecodedReader
from songkin.engine.source import open_container
from songkin.engine.synth import RATE
from songkin.index import Catalogue
from songkin.index.ingest.discover import Discovery

pytestmark = pytest.mark.usefixtures("no_workers")
SECONDS = 20
HEAD = "#EXTM3U\n#EXT-X-TARGETDURATION:4\n"
FMP4 = {"hls_segment_type": "fmp4"}
KINDS = {
    "ts": {},
    "fmp4": FMP4,
    "ts in one file": {"hls_flags": "single_file"},
    "fmp4 in one file": FMP4 | {"hls_flags": "single_file"},
}


def save_stream(folder, number=0, **options):
    """A song as FFmpeg saves it, in segments of 4 seconds."""
    folder.mkdir(parents=True, exist_ok=True)
    source = write(folder / "source.m4a", song(number)[: SECONDS * RATE])
    options = {"hls_time": "4", "hls_list_size": "0"} | options
    with av.open(str(source)) as whole, av.open(str(folder / "show.m3u8"), "w", "hls", options=options) as target:
        stream = target.add_stream_from_template(whole.streams.audio[0])
        for packet in filter(lambda packet: packet.size, whole.demux()):
            packet.stream = stream
            target.mux(packet)
    source.unlink()
    return folder / "show.m3u8"


def heard_at(playlist, second, number=0):
    """The second of the recording at which that `second` of a song is heard."""
    with open_container(playlist) as container:
        samples = np.concatenate(list(DecodedReader(container).waveform()))
    model = song(number)[second * RATE : (second + 3) * RATE]
    size = len(samples) + len(model)
    return np.fft.irfft(np.fft.rfft(samples, size) * np.fft.rfft(model, size).conj()).argmax() / RATE


@pytest.mark.parametrize("kind", KINDS)
def test_the_segments_are_one_recording(tmp_path, kind):
    playlist = save_stream(tmp_path, **KINDS[kind])
    found = extract(playlist, rhythm=False)
    assert (found.duration, found.warning) == (pytest.approx(SECONDS, abs=0.2), None)
    assert heard_at(playlist, 14) == pytest.approx(14, abs=0.1)


def test_a_byte_range_without_an_offset_follows_the_one_before(tmp_path):
    playlist = save_stream(tmp_path, hls_flags="single_file")
    playlist.write_text(re.sub(r"@[1-9]\d*", "", playlist.read_text()))
    assert heard_at(playlist, 14) == pytest.approx(14, abs=0.1)


@pytest.mark.parametrize("suffix", [".aac", ".mp3"])
def test_packed_audio(tmp_path, suffix):
    with av.open(str(write(tmp_path / f"source{suffix}", song(0)[: SECONDS * RATE]))) as source:
        frames = [bytes(packet) for packet in source.demux()]
    stamp = b"com.apple.streaming.transportStreamTimestamp\0" + bytes(8)
    tag = b"ID3\4\0\0" + (10 + len(stamp)).to_bytes(4) + b"PRIV" + len(stamp).to_bytes(4) + bytes(2) + stamp
    text = HEAD
    for first in range(0, len(frames), 100):
        (tmp_path / f"part {first}{suffix}").write_bytes(tag + b"".join(frames[first : first + 100]))
        text += f"#EXTINF:4,\npart%20{first}{suffix}?token=1\n"
    (tmp_path / "RADIO.M3U").write_text(text, "utf-8-sig", newline="\r\n")
    found = extract(tmp_path / "RADIO.M3U", rhythm=False)
    assert (found.duration, found.warning) == (pytest.approx(SECONDS, abs=0.2), None)


@pytest.mark.parametrize("kind", ["ts", "fmp4"])
def test_a_lost_segment_is_silence_and_a_lost_start_is_left_out(tmp_path, kind):
    playlist = save_stream(tmp_path, **KINDS[kind])
    next(tmp_path.glob("show2.*")).unlink()
    found = extract(playlist, rhythm=False)
    assert re.match(r"1 of the stream's \d segments cannot be used: 'show2.\w+' is missing", found.warning)
    assert (found.duration, heard_at(playlist, 14)) == pytest.approx((SECONDS, 14), abs=0.2)
    next(tmp_path.glob("show0.*")).unlink()
    assert heard_at(playlist, 14) == pytest.approx(10, abs=0.2)


def test_a_stream_that_changes_its_header_midway(tmp_path):
    text = ""
    for number in range(2):
        own = save_stream(tmp_path / str(number), number, **FMP4).read_text()
        text += re.sub(r"(init.mp4|show\d)", rf"{number}/\1", own).replace("ENDLIST", "DISCONTINUITY")
    (tmp_path / "both.m3u8").write_text(text)
    assert extract(tmp_path / "both.m3u8", rhythm=False).duration == pytest.approx(2 * SECONDS, abs=0.3)
    assert heard_at(tmp_path / "both.m3u8", 5, number=1) == pytest.approx(SECONDS + 5, abs=0.3)


def test_a_master_playlist_leads_to_what_has_been_saved(tmp_path):
    for number, name in enumerate(("low", "other", "main")):
        save_stream(tmp_path / name, number)
    master = tmp_path / "master.m3u8"
    variants = ("https://example.invalid/high.m3u8", "gone.m3u8", "low/show.m3u8")
    text = "#EXTM3U\n" + "".join(f"#EXT-X-STREAM-INF:BANDWIDTH=1\n{name}\n" for name in variants)
    master.write_text(text)
    assert (extract(master, rhythm=False).warning, heard_at(master, 5)) == (None, pytest.approx(5, abs=0.1))
    rendition = '#EXT-X-MEDIA:TYPE=AUDIO,NAME="a, b",DEFAULT={},URI="{}/show.m3u8"\n'
    master.write_text(text + rendition.format("NO", "other") + rendition.format("YES", "main"))
    assert heard_at(master, 5, number=2) == pytest.approx(5, abs=0.1)
    assert Discovery([str(tmp_path)]).paths == [str(master)]


def test_a_master_playlist_with_silent_variants_and_subtitles_is_one_recording(tmp_path):
    save_stream(tmp_path / "sound")
    with av.open(str(tmp_path / "pictures.m3u8"), "w", "hls") as target:
        pictures = target.add_stream("mpeg2video", rate=5, width=32, height=32)
        for frame in [av.VideoFrame(32, 32, "yuv420p") for _ in range(10)] + [None]:
            target.mux(pictures.encode(frame))
    segment = next(tmp_path.glob("*.ts")).name
    (tmp_path / "pictures.m3u8").write_text(f"{HEAD}#EXTINF:99,\n{segment}\n")
    (tmp_path / "frames.m3u8").write_text(f"{HEAD}#EXTINF:99,\n{shutil.copy(tmp_path / segment, tmp_path / 'i.ts')}\n")
    (tmp_path / "en.m3u8").write_text(f"{HEAD}#EXTINF:99,\nen.vtt\n")
    (tmp_path / "en.vtt").write_text("WEBVTT\n")
    master = tmp_path / "master.m3u8"
    master.write_text(
        '#EXTM3U\n#EXT-X-MEDIA:TYPE=SUBTITLES,URI="en.m3u8"\n#EXT-X-I-FRAME-STREAM-INF:BANDWIDTH=1,URI="frames.m3u8"\n'
        "#EXT-X-STREAM-INF:BANDWIDTH=1\npictures.m3u8\n#EXT-X-STREAM-INF:BANDWIDTH=1\nsound/show.m3u8\n"
    )
    assert Discovery([str(tmp_path)]).paths == [str(master)]
    assert heard_at(master, 5) == pytest.approx(5, abs=0.1)


def test_a_live_playlist_with_malformed_tags_is_read_from_its_start(tmp_path):
    playlist = save_stream(tmp_path)
    text = playlist.read_text().replace("#EXT-X-ENDLIST", "#EXTINF:4,")
    playlist.write_text(re.sub("TARGETDURATION:.*", "TARGETDURATION:4.5\n#EXT-X-PROGRAM-DATE-TIME:noon", text))
    assert heard_at(playlist, 14) == pytest.approx(14, abs=0.1)


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        ("https://example.invalid/a.mp3", "is remote"),
        ("//example.invalid/a.mp3", "is remote"),
        ("../outside.mp3", "is outside the playlist's folder"),
        ("%2e%2e/outside.mp3", "is outside the playlist's folder"),
        ("file://{}/outside.mp3", "is outside the playlist's folder"),
        ("link.mp3", "is outside the playlist's folder"),
        ('#EXT-X-MAP:URI="../outside.mp3"\ninside.mp3', "is outside the playlist's folder"),
        ("#EXT-X-STREAM-INF:BANDWIDTH=1\n../outside.m3u8", "is outside the playlist's folder"),
        ("gone.mp3", "is missing"),
        ("a%00.mp3", "is missing"),
        ("pipe.mp3", "is missing"),
        ("concat:inside.mp3|inside.mp3", "is missing"),
        ('#EXT-X-KEY:METHOD=AES-128,URI="key"\ninside.mp3', "is encrypted"),
        ("#EXT-X-BYTERANGE:99999999@0\ninside.mp3", "cut short"),
        ("#EXT-X-BYTERANGE:all\ninside.mp3", "should be size@offset"),
        ("show.m3u8", "not an audio file"),
        ("", "lists no segments"),
    ],
)
def test_a_stream_that_cannot_be_used_says_why(tmp_path, lines, cause):
    folder = write(tmp_path / "stream" / "inside.mp3", song(0)[: 6 * RATE]).parent
    (folder / "link.mp3").symlink_to(shutil.copy(folder / "inside.mp3", tmp_path / "outside.mp3"))
    os.mkfifo(folder / "pipe.mp3")
    (folder / "show.m3u8").write_text(f"{HEAD}#EXTINF:6,\n{lines.format(tmp_path)}\n")
    with pytest.raises(AudioError, match=f"show.m3u8: .*{cause}.*; .*$"):
        extract(folder / "show.m3u8")


def test_a_stream_is_one_track_that_follows_its_segments(tmp_path):
    music, catalogue = tmp_path / "music", Catalogue(tmp_path / "catalogue")
    playlist = save_stream(music / "a", **FMP4)
    write(music / "a" / "single.flac", song(3)[: 6 * RATE])
    (music / "a" / "list.m3u8").write_text("#EXTM3U\n#EXTINF:6,Single\nsingle.flac\n")
    (music / "radio.m3u8").write_text(HEAD + "https://example.invalid/1.ts\n")
    report = catalogue.add(music, jobs=1)
    assert (report.added, report.failed, report.skipped, report.passed_over) == (2, (), (), {".m3u8": 2})
    (track,) = catalogue.tracks("show")
    assert (track.path, catalogue.add([playlist, music / "a" / "list.m3u8"]).unchanged) == (str(playlist), 2)

    other = save_stream(tmp_path / "other", 1, **FMP4)
    assert other.read_bytes() == playlist.read_bytes()
    assert catalogue.query(other).itself is None
    for segment in other.parent.glob("*.m4s"):
        shutil.copyfile(segment, playlist.parent / segment.name)
    assert catalogue.add(music, jobs=1).replaced == 1
    (track,) = catalogue.tracks("show")
    (music / "a").rename(music / "b")
    assert (catalogue.add(music, jobs=1).moved, catalogue.track(track.id).path) == (2, str(music / "b" / "show.m3u8"))

    pytest.importorskip("fastapi")  # The tests of the readers also run on the plain install.
    from fastapi.testclient import TestClient

    from songkin.cli.web.app import make_app

    with TestClient(make_app(catalogue), base_url="http://localhost") as client:
        sent = client.get(f"/api/audio/{track.id}").content
    with av.open(io.BytesIO(sent)) as flac:
        assert flac.duration / av.time_base == pytest.approx(SECONDS, abs=0.2)


def test_the_commands_take_a_stream(cli, indexed, music, tmp_path):
    playlist, options = save_stream(tmp_path, 2), ("--catalogue", indexed.folder, "--format", "json")
    assert [match["title"] for match in cli("scan", playlist, *options).json["matches"]] == ["Song 2"]
    assert [result["matches"][0]["title"] for result in cli("query", playlist, *options).json] == ["Song 2"]
    assert "same recording" in cli("compare", playlist, music / "originals" / "song2.flac").out
