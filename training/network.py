"""Trains ``engine/features/network.json``, the network that makes the learned chroma. It takes two core-minutes.

A batch has excerpts of aligned versions, each transposed, equalised and perhaps mixed with other music. The network's
outputs are read at points along their path. The loss is InfoNCE: a window of points must find its own partner among
the windows of the other works, in all twelve keys.

The data is the limit, and not the model. None of these did better on popular songs that it had not seen: twice the
channels, three times the steps, more parts, a song's own repeats as pairs, or tunes that were rendered from MIDI in
several arrangements. To teach it those tunes' pitches as well, as hums need, made it worse.
"""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor, nn
from torch.nn import functional

from songkin.engine.arrays import Array
from songkin.engine.features import network
from songkin.engine.features.chroma import HOP_SECONDS, STEADY_RADIUS_FRAMES, fine_chroma, peaks_of
from songkin.engine.features.network import HARMONICS, MAP_SEMITONES, NEIGHBOURS, ROOT_FLOOR, SURROUNDINGS, Taps
from songkin.engine.features.segments import BINS_PER_SEMITONE, PITCH_CLASS_OF_A, to_semitones

from .fitted_files import write_json
from .material.data import ROOT
from .material.library import CLIPS, recordings
from .material.spectra import pitch_spectra
from .material.versions import PIANO, Versions, aligned_versions

_PLANES = 12
_FIRST_CHANNELS = 8
_CHANNELS = 16
_BOTTLENECK_CHANNELS = 4
_MAPS = 4
#: The bias for the register is linear between this many pitches.
_REGISTER_KNOTS = 8
#: The share that the harmony and the melody have in the output at the start.
_FIRST_SHARE = 0.3

_STEPS = 400
_PAIRS_PER_BATCH = 16
_PEAK_LEARNING_RATE = 0.02
#: That of the circular filter, which is noisy at a higher one.
_PEAK_MIX_RATE = 0.005
#: How often each source is drawn.
_SOURCE_ODDS = {"covers40": 4, "anthems": 2, "hymns": 1.5, "indonesian": 1, PIANO: 5}
#: An excerpt has this many frames, about 19 s.
_FRAMES = 208
#: It is read at this many points, which lie this far apart unless the path is too short for that.
_POINTS = 44
_POINT_SECONDS = 0.37
#: Their span leaves out the excerpt's ends, which the convolutions spoil.
_MOST_SPAN_SECONDS = 17.5
#: The lengths of the windows, in points.
_WINDOWS = (5, 13)
#: The points lose this share of their mean, much as in the alignment.
_MEAN_SHARE = 0.9

_MOST_SEMITONES = 3
#: The equaliser's gain is linear between this many pitches, and its logarithm has this standard deviation.
_EQUALISER_KNOTS = 6
_EQUALISER_DEVIATION = 0.5
#: This share of the excerpts is mixed with a clip, at a gain in this range.
_MIXED_SHARE = 0.35
_MIXED_GAINS = (0.2, 0.8)


class _ShiftedCopies(torch.autograd.Function):
    """A copy of (channels, semitones * frames) for each tap, so that a convolution is one product.

    PyTorch's own slices would double the time of a step.
    """

    @staticmethod
    def forward(context: Any, channels: Tensor, taps: Taps, frames: int, semitones: int) -> Tensor:
        count = semitones * frames
        context.shape = channels.shape
        context.slices = []
        copies = np.zeros((len(taps), len(channels), count), np.float32)
        for copy, (later, higher) in zip(copies, taps, strict=True):
            offset = higher * frames + later
            first, stop = max(0, -offset), min(count, channels.shape[1] - offset)
            target, source = slice(first, stop), slice(first + offset, stop + offset)
            copy[:, target] = channels.detach().numpy()[:, source]
            context.slices.append((target, source))
        return torch.from_numpy(copies).flatten(0, 1)

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor, None, None, None]:
        total = np.zeros(context.shape, np.float32)
        for copy, (target, source) in zip(gradient.split(len(total)), context.slices, strict=True):
            total[:, source] += copy.numpy()[:, target]
        return torch.from_numpy(total), None, None, None


def _layer(outputs: int, inputs: int) -> nn.Parameter:
    return nn.Parameter(torch.empty(outputs, inputs).uniform_(-1, 1) / inputs**0.5)


class _Network(nn.Module):
    """The engine's network, with the names of its `Weights`."""

    def __init__(self) -> None:
        super().__init__()
        self.neighbours = _layer(_FIRST_CHANNELS, len(NEIGHBOURS) * _PLANES)
        self.neighbour_bias = nn.Parameter(torch.zeros(_FIRST_CHANNELS, 1))
        self.harmonics = _layer(_CHANNELS, len(HARMONICS) * _FIRST_CHANNELS)
        self.knots = nn.Parameter(torch.zeros(1, _CHANNELS, _REGISTER_KNOTS))
        self.bottleneck = _layer(_BOTTLENECK_CHANNELS, _CHANNELS)
        self.surroundings = _layer(_CHANNELS, len(SURROUNDINGS) * _BOTTLENECK_CHANNELS)
        self.frame = _layer(_CHANNELS, 2 * _CHANNELS)
        self.frame_bias = nn.Parameter(torch.zeros(_CHANNELS, 1))
        self.maps = _layer(_MAPS, _CHANNELS)
        # At first, every other map goes into each part, with a little of the harmony or of the melody.
        mix = torch.zeros(3, _MAPS + 2, 2, 12)
        mix[1, :, :, 0] = torch.cat([torch.eye(2).repeat(_MAPS // 2, 1), _FIRST_SHARE * torch.eye(2)])
        self.mix = nn.Parameter(mix.flatten(0, 1))
        self.log_sharpness = nn.Parameter(torch.tensor([2.5, 2.8]))  #: of the loss, for each of `_WINDOWS`

    @property
    def register(self) -> Tensor:
        """The second layer's bias."""
        return functional.interpolate(self.knots, MAP_SEMITONES, mode="linear", align_corners=True)[0, :, :, None]

    def _logits(self, planes: Tensor, register: Tensor) -> Tensor:
        """From one excerpt's `input_planes` to (maps, semitones, frames). One at a time, they stay in the cache."""
        _, semitones, frames = planes.shape
        by_semitone = (-1, MAP_SEMITONES, frames)
        copies = _ShiftedCopies.apply
        first = torch.addmm(
            self.neighbour_bias, self.neighbours, copies(planes.flatten(1), NEIGHBOURS, frames, semitones)
        )
        sums = self.harmonics @ copies(first.relu_(), HARMONICS, frames, MAP_SEMITONES)
        hidden = (sums.view(by_semitone) + register).relu_()
        rms = (hidden.square().mean(1) + ROOT_FLOOR).sqrt()
        of_frame = self.frame @ torch.cat([hidden.mean(1), rms]) + self.frame_bias
        sums = self.surroundings @ copies(self.bottleneck @ hidden.flatten(1), SURROUNDINGS, frames, MAP_SEMITONES)
        hidden = hidden + (sums.view(by_semitone) + of_frame[:, None]).relu_()
        return (self.maps @ hidden.flatten(1)).view(by_semitone)

    def forward(self, planes: Tensor, chroma: Tensor) -> Tensor:
        """From the `_inputs` of some excerpts to their learned chroma: (excerpts, frames, 2, 12)."""
        register = self.register
        shares = torch.stack([self._logits(one, register) for one in planes]).softmax(2)
        maps = (shares.unflatten(2, (-1, 12)).sum(2) + ROOT_FLOOR).sqrt().roll(PITCH_CLASS_OF_A, 2)
        parts = torch.cat([maps.permute(0, 3, 1, 2), chroma], 2)
        parts = torch.cat([parts.roll(1, 1), parts, parts.roll(-1, 1)], 2)
        intervals = (torch.arange(12)[:, None] - torch.arange(12)) % 12
        learned = torch.einsum("efic,iocd->efod", parts, self.mix[..., intervals])
        return functional.normalize(learned - learned.mean(3, True), dim=3)


def _cut(file: str, first: int, semitones: int) -> Array:
    """`_FRAMES` of a file's pitch spectrum from the `first`, raised by some `semitones`."""
    pitches = torch.from_numpy(pitch_spectra()[file][first : first + _FRAMES]).float().numpy()  # numpy is slower at it.
    bins = np.arange(pitches.shape[1]) - BINS_PER_SEMITONE * semitones
    return np.pad(pitches, ((0, _FRAMES - len(pitches)), (0, 0))).take(bins, axis=1, mode="clip")


def _inputs(pitches: Array, tuning: float) -> tuple[Array, Array]:
    """The two arguments of the network for one excerpt's `pitches`, which have this `tuning` offset."""
    peaks = peaks_of(pitches)
    chroma = to_semitones(fine_chroma(np.pad(peaks, ((STEADY_RADIUS_FRAMES,), (0,)))), tuning)
    return network.input_planes(peaks, pitches, tuning), (chroma[0::2] + chroma[1::2]) / 2


def _excerpt(file: str, tuning: float, seconds: Array, semitones: int, random: Generator) -> tuple[Array, Array, Array]:
    """The altered excerpt around some `seconds` of a file: its `_inputs`, and those times in frames of the output."""
    first = int(np.clip(seconds.mean() / HOP_SECONDS - _FRAMES / 2, 0, max(0, len(pitch_spectra()[file]) - _FRAMES)))
    pitches = _cut(file, first, semitones)
    if random.random() < _MIXED_SHARE:
        clip = random.choice(recordings().paths_in(CLIPS))
        other = _cut(clip, random.integers(_FRAMES // 2), random.integers(-_MOST_SEMITONES, _MOST_SEMITONES + 1))
        pitches = np.sqrt(pitches**2 + np.float32(random.uniform(*_MIXED_GAINS) * pitches.mean()) ** 2 * other**2)
    knots = random.normal(0, _EQUALISER_DEVIATION, _EQUALISER_KNOTS)
    log_gains = np.interp(np.linspace(0, len(knots) - 1, pitches.shape[1]), range(len(knots)), knots)
    pitches *= np.exp(log_gains, dtype=np.float32)
    return *_inputs(pitches, tuning), ((seconds / HOP_SECONDS - first) / 2 - 0.5).astype(np.float32)


def _points(net: _Network, pairs: Sequence[Versions], random: Generator) -> tuple[Tensor, Tensor]:
    """The learned chroma at the points of both sides of some `pairs`, in one key: each (pairs, points, 2, 12)."""
    excerpts, shifts = [], []
    for pair in pairs:
        lengths = np.ptp(pair.path, axis=0)
        ratio = lengths[1] / lengths[0]
        span = min(_POINTS * _POINT_SECONDS / ratio**0.5, _MOST_SPAN_SECONDS / max(1, ratio), lengths[0])
        ours = random.uniform(0, lengths[0] - span) + pair.path[0, 0] + np.linspace(0, span, _POINTS)
        times = ours, np.interp(ours, *pair.path.T)
        semitones = random.integers(-_MOST_SEMITONES, _MOST_SEMITONES + 1, 2)
        excerpts += [_excerpt(*side, random) for side in zip(pair.files, pair.tunings, times, semitones, strict=True)]
        shifts.append(int(pair.shift + semitones[1] - semitones[0]))
    planes, chroma, frames = (torch.from_numpy(np.stack(arrays)) for arrays in zip(*excerpts, strict=True))
    triangles = (1 - (frames[..., None] - torch.arange(_FRAMES // 2)).abs() / 2).clamp(min=0)
    points = functional.normalize(torch.einsum("enf,efpc->enpc", triangles, net(planes, chroma)), dim=3)
    points = functional.normalize(points - _MEAN_SHARE * points.mean(1, True), dim=3)
    return points[0::2], torch.stack([one.roll(-shift, 2) for one, shift in zip(points[1::2], shifts, strict=True)])


def _loss(ours: Tensor, theirs: Tensor, works: Array, size: int, sharpness: Tensor) -> Tensor:
    """InfoNCE in both directions, for the windows of one `size` among the `_points` of some `works`, (pairs,)."""
    first, second = (side.unfold(1, size, max(2, size // 3)).flatten(0, 1) for side in (ours, theirs))
    first = functional.normalize(first.flatten(1))
    in_all_keys = functional.normalize(torch.stack([second.roll(key, 2) for key in range(12)]).flatten(2), dim=2)
    true = sharpness * (first * in_all_keys[0]).sum(1)
    works = works.repeat(len(first) // len(works))
    odds = (sharpness * first @ in_all_keys.transpose(1, 2)).exp().sum(0) * torch.from_numpy(works[:, None] != works)
    return (functional.softplus(odds.sum(0).log() - true) + functional.softplus(odds.sum(1).log() - true)).mean() / 2


def _shares(pairs: Sequence[Versions]) -> Array:
    """How often each pair is drawn, (pairs,). Long paths count for more, and works with many pairs for less."""
    pairs_of_work = Counter(pair.work for pair in pairs)
    shares = np.sqrt([np.ptp(pair.path[:, 0]) / pairs_of_work[pair.work] for pair in pairs])
    sources = np.array([pair.source for pair in pairs])
    for source in set(sources):
        shares[sources == source] *= _SOURCE_ODDS[source] / shares[sources == source].sum()
    return shares / shares.sum()


def _trained(is_allowed: Array) -> _Network:
    torch.set_num_threads(1)
    torch.manual_seed(0)
    random = np.random.default_rng(0)
    left_out = set(recordings().works[~is_allowed])
    pairs = [pair for pair in aligned_versions() if pair.work not in left_out]
    shares = _shares(pairs)
    net = _Network()
    others = [parameter for parameter in net.parameters() if parameter is not net.mix]
    optimiser = torch.optim.AdamW([{"params": others}, {"params": [net.mix]}])
    schedule = torch.optim.lr_scheduler.OneCycleLR(
        optimiser, [_PEAK_LEARNING_RATE, _PEAK_MIX_RATE], _STEPS, pct_start=0.1
    )
    for _ in range(_STEPS):
        batch = [pairs[number] for number in random.choice(len(pairs), _PAIRS_PER_BATCH, p=shares)]
        works = np.array([pair.work for pair in batch])
        points = _points(net, batch, random)
        losses = [_loss(*points, works, *window) for window in zip(_WINDOWS, net.log_sharpness.exp(), strict=True)]
        optimiser.zero_grad()
        torch.stack(losses).sum().backward()
        nn.utils.clip_grad_norm_(net.parameters(), 2)
        optimiser.step()
        schedule.step()
    return net.requires_grad_(False)


def _weights(net: _Network) -> dict[str, Array]:
    return {name: getattr(net, name).numpy() for name in network.Weights._fields}


def fit(is_allowed: Array) -> dict[str, Array]:
    """The weights, trained on `piano` and on the recordings that are allowed, (recordings,)."""
    return _weights(_trained(is_allowed))


def train() -> None:
    """It also saves what PyTorch makes of some random peaks, for the tests of the engine."""
    net = _trained(np.ones(len(recordings().paths), bool))
    write_json(network.FILE, _weights(net))
    pitches = np.random.default_rng(0).random((60, 198), np.float32) ** 8
    learned = net(*(torch.from_numpy(array[None]) for array in _inputs(pitches, 0.1)))
    write_json(ROOT / "tests" / "stored" / "network-output.json", learned[0, 6:-6].numpy(), decimals=3)
