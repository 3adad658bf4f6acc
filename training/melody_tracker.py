"""Fits ``engine/melody/tracker.json``: the two networks that pick the melody among a frame's candidate pitches.

They learn from made-up songs alone, and so from no hum, no tune of `hums` and no track of the mixed library.
New weights need a new version of the stored melody.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch.nn import functional

from songkin.engine.arrays import Array
from songkin.engine.features.chroma import ChromaAnalyser
from songkin.engine.melody import tracker
from songkin.engine.melody.line import HOP_SECONDS

from .fitted_files import write_json
from .material.arrangements import practice_hymn, practice_song
from .material.data import in_threads, reusable
from .material.singer import RATE

#: The seeds of the made-up songs and hymns.
_SONGS = range(1100)
_HYMNS = range(1100, 1480)
#: One in this many is kept out of the fit, to test the networks on.
_HELD_OUT_EVERY = 10
#: A candidate is the melody if it lies this near.
_TOLERANCE_SEMITONES = 0.7
#: The hidden units of the network that sees the spectrum, and of the one that sees its outputs in context.
_SPECTRAL_UNITS = 32
_CONTEXT_UNITS = 16
_EPOCHS = 12
_BATCH_FRAMES = 256
_PEAK_LEARNING_RATE = 8e-3
_WEIGHT_DECAY = 0.02
#: What the loss of the onsets counts for beside that of the pitch.
_ONSET_WEIGHT = 0.5


class Example(NamedTuple):
    """A made-up song as the tracker sees it, with the right answers."""

    peaks: Array  #: of the spectrum: float16, (frames, bins)
    pitches: Array  #: of the melody, (frames,); NaN in a rest
    is_onset: Array  #: whether a note starts, (frames,)


def _example(seed: int) -> Example:
    song = practice_hymn(seed) if seed in _HYMNS else practice_song(seed)
    pieces: list[Array] = []
    analyser = ChromaAnalyser(RATE, on_spectrum=lambda peaks, _: pieces.append(peaks))
    analyser.push(song.samples)
    analyser.finish()
    peaks = np.concatenate(pieces).astype(np.float16)

    frames = np.arange(len(peaks))
    times = (frames + 0.5) * HOP_SECONDS
    # A note is heard from 20 ms after its start until 30 ms after its end.
    latest_notes = np.maximum(np.searchsorted(song.notes[:, 0], times - 0.02) - 1, 0)
    starts, ends, pitches = song.notes[latest_notes].T
    is_sounding = (times >= starts) & (times < ends + 0.03)
    is_onset = np.isin(frames, np.round(song.notes[:, 0] / HOP_SECONDS))
    return Example(peaks, np.where(is_sounding, pitches, np.nan), is_onset)


def _fit_network(inputs: Array, is_melody: Array, is_onset: Array, units: int) -> tracker.Network:
    """Fit one network with this many hidden `units`.

    Args:
        inputs: (frames, candidates, inputs).
        is_melody: (frames, candidates).
        is_onset: (frames,).
    """
    torch.manual_seed(0)
    torch.set_num_threads(1)
    features = torch.tensor(inputs)
    onsets = torch.tensor(is_onset, dtype=torch.float32)
    is_right = torch.tensor(np.c_[is_melody, ~is_melody.any(axis=1)])  # The last choice is "none of them".
    network = torch.nn.Sequential(torch.nn.Linear(inputs.shape[2], units), torch.nn.ReLU(), torch.nn.Linear(units, 2))
    batches = len(features) // _BATCH_FRAMES
    optimiser = torch.optim.AdamW(network.parameters(), weight_decay=_WEIGHT_DECAY, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, _PEAK_LEARNING_RATE, total_steps=_EPOCHS * batches)
    for _ in range(_EPOCHS):
        for batch in torch.randperm(len(features)).split(_BATCH_FRAMES)[:batches]:
            melody_logits, onset_logits = network(features[batch]).unbind(2)
            log_choices = functional.pad(melody_logits, (0, 1)).log_softmax(1)
            pitch_loss = -log_choices.masked_fill(~is_right[batch], -1e9).logsumexp(1)
            # Only the candidates that are the melody learn whether a note starts.
            onset_targets = onsets[batch, None].expand_as(onset_logits)
            onset_losses = functional.binary_cross_entropy_with_logits(onset_logits, onset_targets, reduction="none")
            onset_loss = (onset_losses * is_right[batch, :-1]).sum(1)
            optimiser.zero_grad()
            (_ONSET_WEIGHT * onset_loss + pitch_loss).mean().backward()
            optimiser.step()
            schedule.step()
    hidden_weights, *others = (parameter.detach().numpy().round(3) for parameter in network.parameters())
    return tracker.Network(np.ascontiguousarray(hidden_weights.T), *others)


def _fit(examples: list[Example]) -> list[tracker.Network]:
    """The spectral network, and then the one that reads its outputs in the neighbouring frames."""
    silence = ((tracker.CONTEXT_FRAMES, tracker.CONTEXT_FRAMES), (0, 0))
    found = [tracker.spectral_inputs(np.pad(example.peaks.astype(np.float32), silence)) for example in examples]
    candidates, spectral_inputs = map(np.concatenate, zip(*found, strict=True))
    true_pitches = np.concatenate([example.pitches for example in examples])
    is_melody = np.abs(candidates - true_pitches[:, None]) < _TOLERANCE_SEMITONES
    is_onset = np.concatenate([example.is_onset for example in examples])
    spectral = _fit_network(spectral_inputs, is_melody, is_onset, _SPECTRAL_UNITS)

    contexts = []
    for pitches, inputs in found:
        log_odds = spectral(inputs)
        contexts.append(tracker.context_inputs(pitches, log_odds, tracker.probabilities(log_odds), range(len(inputs))))
    return [spectral, _fit_network(np.concatenate(contexts), is_melody, is_onset, _CONTEXT_UNITS)]


def _accuracy(examples: list[Example]) -> float:
    """The share of the melody's frames in which the engine's likeliest pitch is right."""
    errors = []
    for example in examples:
        melody_tracker = tracker.MelodyTracker()
        melody_tracker.push(example.peaks.astype(np.float32))
        errors += list(np.abs(melody_tracker.finish().pitches[:, 0] - example.pitches)[~np.isnan(example.pitches)])
    return float(np.mean(np.less(errors, _TOLERANCE_SEMITONES)))


def train() -> None:
    examples = reusable("practice", lambda: in_threads(_example, [*_SONGS, *_HYMNS]))
    networks = _fit([example for number, example in enumerate(examples) if number % _HELD_OUT_EVERY])
    write_json(tracker.WEIGHTS_FILE, [network._asdict() for network in networks], decimals=3)
    print(f"The pitch is right in {_accuracy(examples[::_HELD_OUT_EVERY]):.0%} of the held-out frames")
