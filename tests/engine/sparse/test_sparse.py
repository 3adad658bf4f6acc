"""The 8xMDCT codec: its bases, the pursuit, the embedded code, and whole files."""

import numpy as np
import pytest
from helpers import ROOT, cover, ffmpeg_mix, song, wide, write

from songkin.engine import AudioError, extract, sparse_decode, sparse_encode
from songkin.engine.sparse import bitplanes
from songkin.engine.sparse.bases import CODED_ORDER, FRAME, LEAD_IN, SIZES, analyse, synthesise, synthesise_all
from songkin.engine.sparse.encoder import Pursuit
from songkin.engine.synth import RATE


def snr(source, decoded):
    """The signal-to-noise ratio, in decibels, of a decoded float file against its 16-bit source."""
    signal = ffmpeg_mix(source) / 32768
    approximation = ffmpeg_mix(decoded)
    assert len(signal) == len(approximation)
    return 10 * np.log10(np.sum(signal**2) / np.sum((signal - approximation) ** 2))


@pytest.fixture(scope="module")
def encoded(tmp_path_factory):
    """A source, and its file at 128 kbps."""
    folder = tmp_path_factory.mktemp("sparse")
    source = write(folder / "a.wav", song(0)[: 7 * RATE + 1], 44100)
    assert 127 < sparse_encode(source, folder / "a.8mdct", kbps=128).kbps < 128.2
    return source, folder / "a.8mdct"


@pytest.mark.parametrize("size", SIZES)
def test_each_basis_is_an_orthonormal_sine_window_mdct(size):
    coefficients = np.random.default_rng(size).normal(size=(2, FRAME)).astype(np.float32)
    samples = synthesise(coefficients, size)
    assert np.sum(samples**2) == pytest.approx(np.sum(coefficients**2), rel=1e-4)
    np.testing.assert_allclose(analyse(samples, size), coefficients, atol=1e-4)

    line = 5
    one_atom = np.zeros((2, FRAME), np.float32)
    one_atom[1, line] = 1
    n = np.arange(2 * size)
    window = np.sin(np.pi * (n + 0.5) / (2 * size))
    cosine = np.cos(np.pi / size * (n + 0.5 - size / 2) * (line + 0.5))
    start = LEAD_IN + FRAME - size // 2
    atom = synthesise(one_atom, size)[start : start + 2 * size]
    np.testing.assert_allclose(atom, window * cosine * np.sqrt(2 / size), atol=1e-6)


def test_the_residual_never_grows_and_is_what_the_atoms_leave():
    signal = np.pad(song(0)[: 4 * FRAME], LEAD_IN)
    pursuit = Pursuit(signal.copy())
    energies = []
    for _ in range(30):
        pursuit.run_pass(0.85 * pursuit.strongest)
        energies.append(np.sum(pursuit.residual**2))
    assert np.all(np.diff(energies) < 0)
    np.testing.assert_allclose(synthesise_all(pursuit.amplitudes) + pursuit.residual, signal, atol=1e-5)


def test_a_tone_and_a_click_take_a_long_and_a_short_atom():
    amplitudes = np.zeros((2, 8, FRAME), np.float32)
    amplitudes[0, 7, 300] = 2  # The tone, in the longest window.
    amplitudes[1, 0, 70] = -1  # The click, in the shortest.
    pursuit = Pursuit(synthesise_all(amplitudes))
    for _ in range(6):
        pursuit.run_pass(np.full(2, max(0.85 * pursuit.strongest.max(), 0.01)))
    np.testing.assert_allclose(pursuit.amplitudes, amplitudes, atol=0.01)


@pytest.mark.parametrize("seed", range(6))
def test_a_whole_frame_is_exact_and_every_prefix_is_coarser(seed):
    random = np.random.default_rng(seed)
    place_count = 3000
    scale = 140
    amplitudes = random.laplace(size=place_count).astype(np.float32)
    unused = random.random(place_count) >= random.choice([0.01, 0.2, 1])
    amplitudes[unused] = 0
    frame = bitplanes.encode_frame(amplitudes, scale)

    errors = []
    for length in np.linspace(0, len(frame), 12).astype(int):
        places, decoded_amplitudes = bitplanes.decode_frame(frame[:length], place_count)
        decoded = np.zeros(place_count)
        decoded[places] = decoded_amplitudes
        errors.append(np.sum((decoded - amplitudes) ** 2))
        if length > 2:  # A frame with room for only its header is empty.
            assert bitplanes.encode_frame(amplitudes, scale, length) == frame[:length]
    np.testing.assert_allclose(decoded, bitplanes.quantised(amplitudes, scale), rtol=1e-6)
    assert np.all(np.diff(errors) < 0)


def test_a_frame_is_coded_as_the_format_specifies():
    amplitudes = np.zeros(100, np.float32)
    amplitudes[[3, 70]] = -3.2, 1.4
    # Plane 1: a negative atom at place 3, then empty runs of 32 and 64 places.
    high_plane = ["1", "000011", "1", "0", "0"]
    # Plane 0: an empty run of 64 places, a positive atom 6 further on, an empty run, and the first atom's low bit.
    low_plane = ["0", "1", "000110", "0", "0", "1"]
    bits = "".join(high_plane + low_plane).ljust(24, "0")
    frame = bytes([160, 2]) + int(bits, 2).to_bytes(3, "big")

    assert bitplanes.encode_frame(amplitudes, scale=160) == frame
    places, decoded = bitplanes.decode_frame(frame, 100)
    assert places.tolist() == [3, 70]
    assert decoded.tolist() == [-3.5, 1.5]


def test_the_coded_order_is_that_of_the_format():
    atoms = [
        (16 * line // size, -size, line, window, basis * FRAME + window * size + line)
        for basis, size in enumerate(SIZES)
        for window in range(FRAME // size)
        for line in range(size)
    ]
    assert CODED_ORDER.tolist() == [atom[-1] for atom in sorted(atoms)]


def test_snr_rises_with_every_step_of_bitrate(encoded, tmp_path):
    source, sparse = encoded
    ratios = []
    for kbps in (2, 4, 8, 16, 32, 64, 128):
        sparse_decode(sparse, tmp_path / "a.wav", kbps=kbps, force=True)
        ratios.append(snr(source, tmp_path / "a.wav"))
    assert np.all(np.diff(ratios) > 2.5)
    assert ratios[0] > 7
    assert ratios[-1] > 45.5


@pytest.mark.parametrize(("target", "samples"), [(10, 300_000), (25, 450_001), (50, 30_000), (30, 100), (30, FRAME)])
def test_the_target_snr_is_reached(tmp_path, target, samples):
    gains = np.where(np.arange(len(song(1))) < 200_000, 1, 0.02)  # The longer cases end in a quiet passage.
    source = write(tmp_path / "a.wav", (song(1) * gains)[:samples])
    sparse_encode(source, tmp_path / "a.8mdct", snr=target)
    assert sparse_decode(tmp_path / "a.8mdct", tmp_path / "b.wav").samples == samples
    assert target <= snr(source, tmp_path / "b.wav") < target + 1.5


def test_the_command_says_when_it_mixes_down_and_overwrites_nothing(cli, tmp_path):
    arguments = ("sparse", "encode", write(tmp_path / "a.flac", wide(1)), tmp_path / "a.8mdct", "--kbps", 8)
    assert "mixed down to mono" in cli(*arguments).err
    assert "already exists" in cli(*arguments).err
    decoded = cli("sparse", "decode", tmp_path / "a.8mdct", tmp_path / "b.flac", "--format", "json")
    assert decoded.json["samples"] == RATE
    assert "not an .8mdct file" in cli("sparse", "decode", tmp_path / "a.flac", tmp_path / "c.wav").err
    assert "not a format" in cli("sparse", "decode", tmp_path / "a.8mdct", tmp_path / "c.txt").err


def test_silence_encodes_to_a_target_snr(tmp_path):
    silence = write(tmp_path / "0.wav", np.zeros(9000))
    assert sparse_encode(silence, tmp_path / "0.8mdct", snr=40).samples == 9000


def test_a_sparse_cover_is_searched_and_indexed_like_any_other(catalogue, tmp_path):
    sparse_encode(write(tmp_path / "a.flac", cover(0), tags={"title": "Sparse"}), tmp_path / "set.8mdct", kbps=32)
    best = catalogue.query(tmp_path / "set.8mdct").matches[0]
    assert (best.title, best.codec, best.is_match) == ("Song 0", "aac", True)
    catalogue.add(tmp_path / "set.8mdct")
    assert catalogue.query(best.path).matches[0].title == "Sparse"


def test_damage_gives_a_clear_error_or_a_warning(encoded, tmp_path):
    _, sparse = encoded
    data = sparse.read_bytes()
    random = np.random.default_rng(0)
    outcomes = set()  # "error", or the last word of a warning.
    for trial in range(60):
        near_header = trial % 4 == 0
        truncate = trial % 3 == 0
        offset = random.integers(60 if near_header else len(data))
        flipped = bytearray(data)
        flipped[offset] ^= 1 << random.integers(8)
        (tmp_path / "a.8mdct").write_bytes(data[:offset] if truncate else flipped)
        try:
            report = sparse_decode(tmp_path / "a.8mdct", tmp_path / "a.wav", kbps=4, force=True)
            outcomes.add(report.warning.split()[-1])
        except AudioError as error:
            outcomes.add("error")
            assert "\n" not in str(error)
    assert outcomes == {"error", "silence", "decoded"}


def test_a_damaged_packet_is_silence_and_what_follows_keeps_its_time(encoded, tmp_path):
    _, sparse = encoded
    data = bytearray(sparse.read_bytes())
    data[len(data) // 2] ^= 1  # In the second of three packets, which holds frames 16 to 31.
    (tmp_path / "a.8mdct").write_bytes(data)
    report = sparse_decode(tmp_path / "a.8mdct", tmp_path / "damaged.wav")
    sparse_decode(sparse, tmp_path / "whole.wav")
    damaged = ffmpeg_mix(tmp_path / "damaged.wav")
    whole = ffmpeg_mix(tmp_path / "whole.wav")

    assert report.warning == "16 damaged frames were decoded as silence"
    assert not damaged[16 * FRAME : 31 * FRAME].any()
    np.testing.assert_array_equal(damaged[: 15 * FRAME], whole[: 15 * FRAME])
    np.testing.assert_array_equal(damaged[32 * FRAME :], whole[32 * FRAME :])


def test_garbage_that_no_checksum_has_stopped_decodes_within_bounds():
    random = np.random.default_rng(0)
    frames = (bytes([160, random.integers(33)]) + random.bytes(random.integers(200)) for _ in range(3000))
    places, amplitudes = np.hstack([bitplanes.decode_frame(frame, 500) for frame in frames])
    assert (places.min(), places.max()) == (0, 499)
    assert np.isfinite(amplitudes).all()


def test_a_stored_file_of_each_version_opens(tmp_path):
    """Written by the release that introduced the format. Never make it anew."""
    stored = ROOT / "tests" / "stored" / "song-1.8mdct"
    sparse_decode(stored, tmp_path / "b.wav")
    source = write(tmp_path / "a.wav", song(0, groove=None)[: 6 * RATE])
    assert snr(source, tmp_path / "b.wav") == pytest.approx(17.94, abs=0.02)
    (tmp_path / "new.8mdct").write_bytes(stored.read_bytes().replace(b"8MDCT\0\1", b"8MDCT\0\2"))
    with pytest.raises(AudioError, match="upgrade songkin"):
        extract(tmp_path / "new.8mdct")
