import numpy as np
import pytest
from helpers import ROOT, cover, ffmpeg_mix, song, wide, write

from songkin.engine import AudioError, extract, sparse_decode, sparse_encode
from songkin.engine.sparse import bitplanes
from songkin.engine.sparse.bases import FRAME, LEAD_IN, SIZES, analyse, interleaving, synthesise, synthesise_all
from songkin.engine.sparse.pursuit import Pursuit
from songkin.engine.synth import RATE


def snr(source, decoded):
    a, b = ffmpeg_mix(source) / 32768, ffmpeg_mix(decoded)
    assert len(a) == len(b)
    return 10 * np.log10(np.sum(a**2) / np.sum((a - b) ** 2))


@pytest.fixture(scope="module")
def encoded(tmp_path_factory):
    """A source, and its file at 128 kbps."""
    folder = tmp_path_factory.mktemp("sparse")
    source = write(folder / "a.wav", song(0)[: 7 * RATE + 1], 44100)
    assert 120 < sparse_encode(source, folder / "a.8mdct", kbps=128).kbps < 128.2
    return source, folder / "a.8mdct"


@pytest.mark.parametrize("size", SIZES)
def test_each_basis_is_an_orthonormal_sine_window_mdct(size):
    coefficients = np.random.default_rng(size).normal(size=(2, FRAME)).astype(np.float32)
    samples = synthesise(coefficients, size)
    assert np.sum(samples**2) == pytest.approx(np.sum(coefficients**2), rel=1e-4)
    np.testing.assert_allclose(analyse(samples, size), coefficients, atol=1e-4)
    one, n = np.zeros((2, FRAME), np.float32), np.arange(2 * size)
    one[1, 5] = 1
    atom = (
        np.sin(np.pi * (n + 0.5) / (2 * size)) * np.cos(np.pi / size * (n + 0.5 - size / 2) * 5.5) * np.sqrt(2 / size)
    )
    np.testing.assert_allclose(synthesise(one, size)[LEAD_IN + FRAME - size // 2 :][: 2 * size], atom, atol=1e-6)


def test_the_residual_never_grows_and_is_what_the_atoms_leave():
    signal = np.pad(song(0)[: 4 * FRAME], LEAD_IN)
    pursuit, energies = Pursuit(signal.copy()), []
    for _ in range(30):
        pursuit.take(0.85 * pursuit.strongest)
        energies.append(np.sum(pursuit.residual**2))
    assert np.all(np.diff(energies) < 0)
    np.testing.assert_allclose(synthesise_all(pursuit.atoms) + pursuit.residual, signal, atol=1e-5)


def test_a_tone_and_a_click_take_a_long_and_a_short_atom():
    atoms = np.zeros((2, 8, FRAME), np.float32)
    atoms[0, 7, 300], atoms[1, 0, 70] = 2, -1
    pursuit = Pursuit(synthesise_all(atoms))
    for _ in range(6):
        pursuit.take(np.full(2, max(0.85 * pursuit.strongest.max(), 0.01)))
    np.testing.assert_allclose(pursuit.atoms, atoms, atol=0.01)


@pytest.mark.parametrize("seed", range(6))
def test_a_whole_frame_is_exact_and_every_prefix_is_coarser(seed):
    random = np.random.default_rng(seed)
    values = (random.laplace(size=3000) * (random.random(3000) < random.choice([0.01, 0.2, 1]))).astype(np.float32)
    data, errors = bitplanes.encode_frame(values, 140), []
    for length in np.linspace(0, len(data), 12).astype(int):
        decoded, (places, found) = np.zeros(3000), bitplanes.decode_frame(data[:length], 3000)
        decoded[places] = found
        errors.append(np.sum((decoded - values) ** 2))
        assert length < 3 or bitplanes.encode_frame(values, 140, length) == data[:length]
    np.testing.assert_allclose(decoded, bitplanes.quantised(values, 140), rtol=1e-6)
    assert np.all(np.diff(errors) < 0)
    assert sorted(interleaving()) == list(range(8 * FRAME))


def test_snr_rises_with_every_step_of_bitrate(encoded, tmp_path):
    ratios = []
    for kbps in (2, 4, 8, 16, 32, 64, 128):
        sparse_decode(encoded[1], tmp_path / "a.wav", kbps=kbps, force=True)
        ratios.append(snr(encoded[0], tmp_path / "a.wav"))
    assert np.all(np.diff(ratios) > 0.5)


@pytest.mark.parametrize(("target", "samples"), [(10, 300_000), (25, 450_001), (50, 30_000), (30, 100), (30, FRAME)])
def test_the_target_snr_is_reached(tmp_path, target, samples):
    source = write(tmp_path / "a.wav", (song(1) * np.where(np.arange(len(song(1))) < 200_000, 1, 0.02))[:samples])
    sparse_encode(source, tmp_path / "a.8mdct", snr=target)
    assert sparse_decode(tmp_path / "a.8mdct", tmp_path / "b.wav").samples == samples
    assert target <= snr(source, tmp_path / "b.wav") < target + (2 if samples > FRAME else 8)


def test_the_command_says_when_it_mixes_down_and_overwrites_nothing(cli, tmp_path):
    arguments = ("sparse", "encode", write(tmp_path / "a.flac", wide(1)), tmp_path / "a.8mdct", "--kbps", 8)
    assert "mixed down to mono" in cli(*arguments).err
    assert "already exists" in cli(*arguments).err
    assert (
        cli("sparse", "decode", tmp_path / "a.8mdct", tmp_path / "b.flac", "--format", "json").json["samples"] == RATE
    )
    assert "not an .8mdct file" in cli("sparse", "decode", tmp_path / "a.flac", tmp_path / "c.wav").err
    assert "not a format" in cli("sparse", "decode", tmp_path / "a.8mdct", tmp_path / "c.txt").err
    assert sparse_encode(write(tmp_path / "0.wav", np.zeros(9000)), tmp_path / "0.8mdct", snr=40).samples == 9000


def test_a_sparse_cover_is_searched_and_indexed_like_any_other(catalogue, tmp_path):
    sparse_encode(write(tmp_path / "a.flac", cover(0), tags={"title": "Sparse"}), tmp_path / "set.8mdct", kbps=32)
    best = catalogue.query(tmp_path / "set.8mdct").matches[0]
    assert (best.title, best.codec, best.is_match) == ("Song 0", "aac", True)
    catalogue.add(tmp_path / "set.8mdct")
    assert catalogue.query(best.path).matches[0].title == "Sparse"


def test_damage_gives_a_clear_error_or_a_warning(encoded, tmp_path):
    data, random, outcomes = encoded[1].read_bytes(), np.random.default_rng(0), set()
    for n in range(60):
        hurt, place = bytearray(data), random.integers(60 if n % 4 == 0 else len(data))
        hurt[place] ^= 1 << random.integers(8)
        (tmp_path / "a.8mdct").write_bytes(hurt if n % 3 else data[:place])
        try:
            report = sparse_decode(tmp_path / "a.8mdct", tmp_path / "a.wav", kbps=4, force=True)
            outcomes.add(report.warning.split()[-1])
        except AudioError as error:
            outcomes.add("error")
            assert "\n" not in str(error)
    assert outcomes == {"error", "silence", "decoded"}
    for _ in range(3000):  # Garbage that no checksum has stopped.
        places, values = bitplanes.decode_frame(
            bytes([160, random.integers(33)]) + random.bytes(random.integers(200)), 500
        )
        assert np.all((places >= 0) & (places < 500)) and np.isfinite(values).all()


def test_a_stored_file_of_each_version_opens(tmp_path):
    """Written by the release that introduced the format. Never make it anew."""
    stored = ROOT / "tests" / "stored" / "song-1.8mdct"
    sparse_decode(stored, tmp_path / "b.wav")
    assert snr(write(tmp_path / "a.wav", song(0, groove=None)[: 6 * RATE]), tmp_path / "b.wav") > 15
    (tmp_path / "new.8mdct").write_bytes(stored.read_bytes().replace(b"8MDCT\0\1", b"8MDCT\0\2"))
    with pytest.raises(AudioError, match="upgrade songkin"):
        extract(tmp_path / "new.8mdct")
