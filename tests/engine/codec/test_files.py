"""Every kind of file gives the same features, or one clear line."""

import os
import socket

import av
import numpy as np
import pytest
from helpers import DATA, mean_cosine, needs, read_all, song, write

from songkin.engine import AudioError, UnusableAudioError, extract
from songkin.engine.analysis.frontend import reduced_rate
from songkin.engine.analysis.midlevel import ONSETS, SEARCH_FEATURES
from songkin.engine.codec.container import KEEP_TAG_BYTES
from songkin.engine.codec.spectra import BETWEEN
from songkin.engine.features.extract import default_features
from songkin.engine.source import read_audio
from songkin.engine.synth import RATE
from songkin.index import Catalogue


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    return extract(write(tmp_path_factory.mktemp("reference") / "a.wav", song(0, form="A")))


@pytest.mark.parametrize(
    ("name", "rate", "codec", "channels", "reader"),
    [
        ("a.m4a", 16000, "aac", 1, "aac"),
        ("a.m4a", 44100, "aac", 2, "aac"),
        ("a.m4a", 48000, "aac", 2, "aac"),
        ("a.m4a", 96000, "aac", 1, "aac"),
        ("a.m4a", 48000, "aac", 6, "decoded"),
        ("a.m4a", 44100, "alac", 2, "decoded"),
        ("a.mp3", 16000, "libmp3lame", 1, "mp3"),
        ("a.mp3", 32000, "libmp3lame", 2, "mp3"),
        ("a.mp3", 44100, "libmp3lame", 2, "mp3"),
        ("a.flac", 44100, "flac", 2, "decoded"),
        ("a.wav", 192000, "pcm_f32le", 1, "decoded"),
        ("a.wav", 48000, "pcm_s24le", 8, "decoded"),
        ("a.aiff", 44100, "pcm_s16be", 2, "decoded"),
        ("a.opus", 48000, "libopus", 2, "decoded"),
        ("a.ogg", 44100, "vorbis", 2, "decoded"),
        ("a.wma", 44100, "wmav2", 2, "decoded"),
    ],
)
def test_one_track_in_any_format(tmp_path, reference, name, rate, codec, channels, reader):
    samples, options = np.tile(song(0, form="A"), (channels, 1)), {"strict": "-2"} if codec == "vorbis" else None
    path = write(tmp_path / name, samples, rate, codec=codec, kbps=64 * channels, options=options)
    found = extract(path)
    assert (found.reader, found.warning) == (reader, None)
    assert found.duration == pytest.approx(reference.duration, abs=0.15)
    if codec != "wmav2":  # WMA does not state its delay, so its frames are out of step.
        assert mean_cosine(found.chroma.values[:, 0], reference.chroma.values[:, 0]) > 0.98
    assert mean_cosine(*(f.chroma.segments(0.5).values for f in (found, reference))) > 0.97
    assert np.vdot(found.rhythm.pattern, reference.rhythm.pattern) > (0.99 if rate > 16000 else 0.97)
    assert found.rhythm.similarity(reference.rhythm) > 0.75  # Unrelated music has 0.25.


def remux(source, target, **options):
    with av.open(source) as sound, av.open(target, "w", options=options) as out:
        audio = out.add_stream_from_template(sound.streams.audio[0])
        for packet in filter(lambda packet: packet.size, sound.demux()):
            packet.stream = audio
            out.mux(packet)
    return target


def test_a_videos_sound(tmp_path, reference):
    with av.open(tmp_path / "a.mp4", "w") as video, av.open(write(tmp_path / "a.m4a", song(0, form="A"))) as sound:
        pictures = video.add_stream("mpeg4", rate=5, width=32, height=32)
        audio = video.add_stream_from_template(sound.streams.audio[0])
        for _ in range(75):
            video.mux(pictures.encode(av.VideoFrame.from_ndarray(np.zeros((32, 32, 3), np.uint8))))
        for packet in filter(lambda packet: packet.size, sound.demux()):
            packet.stream = audio
            video.mux(packet)
    np.testing.assert_array_equal(extract(tmp_path / "a.mp4").chroma.values, extract(tmp_path / "a.m4a").chroma.values)


def test_a_fragmented_file_longer_than_ffmpegs_buffer(tmp_path):
    plain = write(tmp_path / "a.aac", song(0))
    remux(write(tmp_path / "b.m4a", song(0)), tmp_path / "a.mp4", movflags="empty_moov", frag_duration="2000000")
    found = extract(tmp_path / "a.mp4")
    assert (found.reader, found.warning) == ("aac", None)
    assert mean_cosine(found.chroma.values, extract(plain).chroma.values) > 0.9999


@pytest.mark.parametrize("suffix", [".m4a", ".mp3"])
def test_one_channel_stands_for_the_mix_only_above_the_exact_band(tmp_path, suffix):
    path = write(tmp_path / f"a{suffix}", np.array([song(number)[: 6 * RATE] for number in (0, 1)]), 44100, kbps=256)
    reader, whole = read_all(path, 10_000)
    whole, quick = (
        np.concatenate([run.coefficients for run in runs]) for runs in (whole, read_all(path, 10_000, 2700)[1])
    )
    low = int(2700 / reader.bin_hz)
    np.testing.assert_allclose(quick[:, :low], whole[:, :low], atol=1e-6)
    assert not np.allclose(quick[:, 2 * low :], whole[:, 2 * low :], atol=1e-4)
    assert 0.5 < np.linalg.norm(quick[:, 2 * low :]) / np.linalg.norm(whole[:, 2 * low :]) < 2


def exact(reader):
    """The `reader`, made to give the true mix in every band."""
    spectra = reader.spectra
    reader.spectra = lambda max_hz, _: spectra(max_hz)
    return reader


@pytest.mark.parametrize("suffix", [".m4a", ".mp3"])
@pytest.mark.parametrize("side", [0, 1])
def test_a_hi_hat_panned_hard_to_one_side_is_heard(tmp_path, suffix, side):
    time = np.arange(10 * 44100) / 44100
    hiss = np.diff(np.random.default_rng(0).normal(0, 0.02, len(time) + 2), 2)
    samples = np.array([0.2 * np.sin(2 * np.pi * hertz * time) for hertz in (220, 330)])
    samples[side] += hiss * np.exp(-20 * (time % 0.5))
    path = write(tmp_path / f"a{suffix}", samples, 44100, source_rate=44100, kbps=256)
    found = extract(path)
    from_both, _ = read_audio(path, lambda container, reader: default_features(container, exact(reader), 0, 99, True))
    assert np.corrcoef(found.onset_energy[:, -1], from_both.onset_energy[:, -1])[0, 1] > 0.95
    assert round(found.rhythm.tempo) in (60, 120)


@pytest.mark.parametrize(("rate", "spares"), [(32000, False), (44100, True), (48000, True)])
def test_only_steady_short_granules_leave_their_highs_to_their_neighbours(tmp_path, rate, spares):
    path = write(tmp_path / "a.mp3", song(0)[: 8 * RATE], rate, kbps=128)
    windows = np.concatenate([run.window for run in read_all(path, 10_000, 2700)[1]])
    is_between = windows & BETWEEN > 0
    assert (0.3 < is_between.mean() <= 0.5) if spares else not is_between.any()
    assert not (is_between[1:] & is_between[:-1]).any() and (windows[is_between] == BETWEEN).all()
    assert not any((run.window & BETWEEN).any() for run in read_all(path, 10_000)[1])
    whole, _ = read_audio(path, lambda container, reader: default_features(container, exact(reader), 0, 99, True))
    assert extract(path).rhythm.similarity(whole.rhythm) > 0.9


@pytest.mark.parametrize("suffix", [".m4a", ".mp3", ".flac"])
def test_analysis_reads_a_stereo_files_rhythm_as_search_does(tmp_path, suffix):
    path = write(tmp_path / f"a{suffix}", np.array([song(number)[: 8 * RATE] for number in (0, 1)]), 44100, kbps=256)
    found = reduced_rate(str(path), {ONSETS, SEARCH_FEATURES}).search_features
    np.testing.assert_array_equal(found.onset_energy, extract(path).onset_energy)


@pytest.mark.parametrize("suffix", [".m4a", ".mp3", ".flac"])
def test_a_melody_panned_hard_right_is_heard(tmp_path, suffix):
    time = np.arange(6 * RATE) / RATE
    path = write(tmp_path / f"a{suffix}", np.array([0 * time, 0.4 * np.sin(2 * np.pi * 440 * time)]), 44100, kbps=128)
    assert extract(path).chroma.values[:, 0].mean(axis=0).argmax() == 9


def test_an_excerpt_is_that_part_of_the_whole(music):
    for path in (music / "originals").iterdir():
        whole = extract(path).chroma
        part = extract(path, start=100 * whole.hop, duration=10)
        assert part.duration == pytest.approx(10)
        assert mean_cosine(part.chroma.values[:, 0], whole.between(part.start, part.start + 10).values[:, 0]) > 0.995
        with pytest.raises(AudioError, match=r"it ends at (29|30)\.\d s; start earlier"):
            extract(path, start=500)


def bad_files(folder):
    good = write(folder.parent / "good.m4a", song(0)).read_bytes()
    folder.mkdir()
    (folder / "empty.mp3").touch()
    (folder / "text.mp3").write_text("This is no music.\n" * 500)
    (folder / "random.flac").write_bytes(np.random.default_rng(0).bytes(100_000))
    (folder / "cut.m4a").write_bytes(good[: len(good) // 2])
    (folder / "bought.m4p").write_bytes(good.replace(b"mp4a", b"drms"))
    (folder / "stream.m4a").write_bytes(good.replace(b"mp4a", b"enca"))
    (folder / "stub.mp3").write_bytes(write(folder.parent / "good.mp3", song(0)).read_bytes()[:9000])
    write(folder / "silent.m4a", np.zeros(8 * RATE))
    write(folder / "short.mp3", song(0)[: 2 * RATE])
    return {
        "empty.mp3": "is empty",
        "text.mp3": "not an audio file",
        "random.flac": "not an audio file",
        "cut.m4a": "truncated",
        "bought.m4p": "DRM-protected",
        "stream.m4a": "DRM-protected",
        "stub.mp3": "truncated",
        "silent.m4a": "silent",
        "short.mp3": "too short (2.",
    }


def test_each_bad_file_gets_one_clear_line(tmp_path, cli, indexed):
    reasons = bad_files(tmp_path / "bad")
    done = cli("index", tmp_path / "bad", tmp_path / "good.m4a", tmp_path / "nowhere", "--format", "json")
    assert (done.status, done.json["added"], len(done.errors)) == (1, 1, len(reasons) + 1)
    assert {os.path.basename(p["path"]) for p in done.json["skipped"]} == {"silent.m4a", "short.mp3"}
    for name, reason in (reasons | {"nowhere": "no such file"}).items():
        assert sum(name in line and reason in line for line in done.errors) == 1, name
        asked = cli("query", tmp_path / "bad" / name, "--catalogue", indexed.folder)
        assert (asked.status, len(asked.errors)) == (1, 1)
        assert name in asked.err and reason in asked.err


@pytest.mark.parametrize("suffix", [".mp3", ".aac", ".flac", ".wav", ".m4a"])
def test_what_is_whole_of_a_cut_file_is_used_with_a_warning(tmp_path, suffix):
    path = write(tmp_path / f"a{suffix}", song(0))
    if suffix == ".m4a":
        path = remux(path, tmp_path / "b.m4a", movflags="faststart")
    os.truncate(path, path.stat().st_size // 2)
    found = extract(path)
    assert found.duration == pytest.approx(15, abs=1)
    assert "truncated" in found.warning


@pytest.mark.parametrize("suffix", [".m4a", ".mp3", ".flac", ".wav", ".mka"])
def test_damage_anywhere_in_a_file_gives_features_or_our_error(tmp_path, suffix):
    data, random = write(tmp_path / f"a{suffix}", song(0)[: 6 * RATE]).read_bytes(), np.random.default_rng(0)
    for _ in range(60):
        hurt = bytearray(data)
        for place in random.choice([random.integers(100, size=3), -random.integers(1, 1500, size=3)]):
            hurt[place] = random.choice([0, 255, random.integers(256)])
        (tmp_path / f"b{suffix}").write_bytes(hurt)
        try:
            assert np.isfinite(extract(tmp_path / f"b{suffix}").chroma.values).all()
        except AudioError as error:
            assert "\n" not in str(error)


def test_samples_that_are_not_numbers(tmp_path):
    samples = song(0).copy()
    samples[1000], samples[9000] = np.nan, np.inf
    found = extract(write(tmp_path / "a.wav", samples, codec="pcm_f32le"))
    assert np.isfinite(found.chroma.values).all() and found.rhythm.tempo


def test_no_file_makes_ffmpeg_open_anything_else(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(tmp_path / "real.mp3", song(0))
    with socket.create_server(("127.0.0.1", 0)) as server:
        url = f"http://127.0.0.1:{server.getsockname()[1]}/a.mp3"
        scripts = [
            f"#EXTM3U\n#EXT-X-TARGETDURATION:30\n#EXTINF:30,\n{name}\n#EXT-X-ENDLIST\n" for name in (url, "real.mp3")
        ]
        for script in [*scripts, "ffconcat version 1.0\nfile real.mp3\n"]:
            for name in ("list.m3u8", "list.mp3"):
                (tmp_path / name).write_text(script)
                if name == "list.m3u8" and script == scripts[1]:  # songkin itself opens a local segment.
                    assert extract(name).codec == "mp3"
                    continue
                with pytest.raises(AudioError, match=r"not an audio file|is remote"):
                    extract(name)
        with pytest.raises(AudioError, match="no such file"):
            extract(url)
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()
    os.rename("real.mp3", "concat:a|b.mp3")
    assert extract("concat:a|b.mp3").reader == "mp3"


def test_a_pipe_and_an_endless_file_are_refused_at_once(tmp_path):
    os.mkfifo(tmp_path / "pipe.mp3")
    with pytest.raises(AudioError, match="pipe or a device"):
        extract(tmp_path / "pipe.mp3")
    data = bytearray(write(tmp_path / "a.flac", song(0)).read_bytes())
    data[22:26] = (13 * 3600 * RATE).to_bytes(4)  # STREAMINFO's count of samples.
    (tmp_path / "a.flac").write_bytes(data)
    with pytest.raises(AudioError, match="limit of 12 hours") as refused:
        extract(tmp_path / "a.flac")
    assert not isinstance(refused.value, UnusableAudioError)


@needs("codecs")
def test_every_codec_sample_is_indexed_or_skipped_for_a_true_reason(tmp_path):
    rows = [line.split(",") for line in (DATA / "codecs" / "manifest.csv").read_text().splitlines()[1:]]
    report = Catalogue(tmp_path).add(DATA / "codecs")
    assert (report.failed, report.added + len(report.skipped)) == ((), len(rows))
    for problem in report.skipped:
        with av.open(problem.path, **KEEP_TAG_BYTES) as container:
            frames = list(container.decode(audio=0))
        if "too short" in problem.reason:
            assert sum(frame.samples / frame.sample_rate for frame in frames) < 5
        else:
            assert "silent" in problem.reason
            assert max(np.abs(frame.to_ndarray()).max() for frame in frames) < 1e-3, problem
