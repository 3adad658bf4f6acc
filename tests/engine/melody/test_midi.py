"""MIDI files as the standard allows them, and the choice of the part that has the melody."""

import struct

import numpy as np
import pytest

from songkin.engine.melody.midi import melody_notes

#: Ticks. A beat lasts half a second, unless a track sets a tempo.
BEAT = 48
TUNE = [67, 69, 71, 67, 74, 72, 71, 69, 76, 74, 67, 71]


def chunk(kind, data):
    return kind + len(data).to_bytes(4) + data


def meta(kind, data, ticks=0):
    return bytes([ticks, 0xFF, kind, len(data)]) + data


def played(pitches, channel=0, within=b""):
    """Notes of a beat each. `within` is an event in each, whose delta time takes half of that."""
    rest = BEAT // 2 if within else BEAT
    return b"".join(
        bytes([0, 0x90 + channel, pitch, 90]) + within + bytes([rest, 0x80 + channel, pitch, 0]) for pitch in pitches
    )


def track(*events):
    return chunk(b"MTrk", b"".join(events) + meta(0x2F, b""))


def melody(tmp_path, chunks, format=1, division=BEAT):
    header = struct.pack(">HHh", format, sum(one.startswith(b"MTrk") for one in chunks), division)
    (tmp_path / "a.mid").write_bytes(chunk(b"MThd", header) + b"".join(chunks))
    return melody_notes(tmp_path / "a.mid")


SLOW_DRUMS = track(meta(0x51, (800_000).to_bytes(3)), played([36] * 8, 9))


@pytest.mark.parametrize(
    ("chunks", "header"),
    [
        ([chunk(b"XFIH", bytes(12)), track(played(TUNE))], {}),
        ([track(meta(0x59, bytes([9, 0])), played(TUNE))], {}),
        ([track(played(TUNE, within=meta(0x4B, b"\1", BEAT // 2)))], {}),
        ([track(played(TUNE)), SLOW_DRUMS], {"format": 2}),
        ([track(played(TUNE)), SLOW_DRUMS], {"division": -24 * 256 + 4}),
    ],
    ids=["an unknown chunk", "a key out of range", "an unknown meta event", "patterns", "SMPTE time"],
)
def test_what_changes_no_note(tmp_path, chunks, header):
    expected = [[number / 2, (number + 1) / 2, pitch] for number, pitch in enumerate(TUNE)]
    np.testing.assert_allclose(melody(tmp_path, chunks, **header), expected, atol=1e-5)


@pytest.mark.parametrize("name", ["Lead 8 (bass + lead)", "Lead 1 (square)", "Voice Oohs", "Backing Vocals", "Closing"])
def test_a_name_that_only_seems_to_mark_the_melody(tmp_path, name):
    tracks = [track(meta(3, b"Flute"), played(TUNE)), track(meta(3, name.encode()), played([62, 69] * 10, 1))]
    assert melody(tmp_path, tracks)[:, 2].tolist() == TUNE


def test_a_tune_of_repeated_notes_comes_before_a_broken_chord(tmp_path):
    chant = [pitch for pitch in TUNE[:6] for _ in range(4)]
    assert melody(tmp_path, [track(played([64, 67, 71, 67] * 16, 1)), track(played(chant))])[:, 2].tolist() == chant
