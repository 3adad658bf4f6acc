"""Genre: an SVM on texture windows of MFCC, with a vote for each track (sections III-C.4 and IV-A.2)."""

import os
import zipfile
from collections.abc import Sequence
from dataclasses import dataclass, fields
from itertools import combinations, pairwise

import numpy as np

from ..arrays import Array
from ..errors import SongkinError, UnusableAudioError, require
from ..files import replacing
from ..methods import ANALYSIS_METHODS, DEFAULT
from .frontend import represent
from .midlevel import TIMBRE, Series

MODEL_VERSION = 1
TEXTURE_SECONDS = 3.0
_PENALTY = 10.0
#: Windows that one track gives to training, and that all give: an SVM's cost grows with their square.
_MOST_PER_TRACK, MOST_WINDOWS = 30, 30_000
_LARGEST_MODEL_BYTES = 1 << 30


def texture_windows(timbre: Series, *, motion: bool = False) -> Array:
    """The mean and spread of the finite MFCC rows in each 3 s. With `motion`, also how fast they change."""
    size, windows = round(TEXTURE_SECONDS / timbre.hop), []
    for first in range(0, len(timbre.values) - size * 9 // 10 + 1, size):
        rows = timbre.values[first : first + size]
        rows = rows[np.isfinite(rows[:, 0])]
        if len(rows) > 3 and rows[:, 1:].std(axis=0).max() > 1e-4:  # Silence has no genre.
            spread = [rows.std(axis=0), (rows[3:] - rows[:-3]).std(axis=0)] if motion else [rows.var(axis=0)]
            windows.append(np.concatenate([rows.mean(axis=0), *spread]))
    return np.array(windows, float)


def file_textures(path: str | os.PathLike[str], method: str) -> Array:
    """The texture windows of a file, (windows, features)."""
    windows = texture_windows(represent(path, method, TIMBRE).series[TIMBRE], motion=method == DEFAULT)
    if not len(windows):
        raise UnusableAudioError(path, f"silent or too short; genre needs {TEXTURE_SECONDS:.0f} s of sound")
    return windows


@dataclass(frozen=True)
class GenrePrediction:
    """A track's genre, and the share of its texture windows that voted for each."""

    path: str
    genre: str
    votes: dict[str, float]


@dataclass(frozen=True, eq=False)
class GenreModel:
    """A trained classifier: plain arrays, so that loading one runs no code and needs no scikit-learn."""

    method: str
    genres: tuple[str, ...]
    mean: Array
    scale: Array
    support: Array  #: support vectors, genre by genre
    counts: Array  #: of each genre's support vectors
    dual: Array  #: their weights, laid out as in libsvm
    intercepts: Array

    @classmethod
    def fit(cls, tracks: Sequence[Array], labels: Sequence[str], method: str) -> "GenreModel":
        """Train on each track's texture windows."""
        svm = require("sklearn.svm", "analysis", "training a genre model")
        most = max(1, min(_MOST_PER_TRACK, MOST_WINDOWS // len(tracks)))
        tracks = [
            windows[((np.arange(n := min(most, len(windows))) + 0.5) * len(windows) / n).astype(int)]
            for windows in tracks
        ]
        genres, codes = np.unique(labels, return_inverse=True)
        windows = np.concatenate(tracks)
        mean, scale = windows.mean(axis=0), windows.std(axis=0) + 1e-9
        fitted = svm.SVC(C=_PENALTY, gamma="auto").fit(
            (windows - mean) / scale, np.repeat(codes, list(map(len, tracks)))
        )
        sign = -1 if len(genres) == 2 else 1  # scikit-learn flips libsvm's signs for two classes.
        parts = fitted.support_vectors_, fitted.n_support_, sign * fitted.dual_coef_, sign * fitted.intercept_
        return cls(method, tuple(genres.tolist()), mean, scale, *parts)

    def tallies(self, windows: Array) -> Array:
        """For each window, how many of its one-against-one contests each genre wins."""
        x, ends = (windows - self.mean) / self.scale, np.r_[0, np.cumsum(self.counts)]
        distances = (x**2).sum(axis=1)[:, None] - 2 * x @ self.support.T + (self.support**2).sum(axis=1)
        kernel = np.exp(-distances / x.shape[1])
        sums = [kernel[:, a:b] @ self.dual[:, a:b].T for a, b in pairwise(ends)]
        wins = np.zeros((len(x), len(self.genres)), int)
        for (i, j), intercept in zip(combinations(range(len(self.genres)), 2), self.intercepts, strict=True):
            wins[np.arange(len(x)), np.where(sums[i][:, j - 1] + sums[j][:, i] + intercept > 0, i, j)] += 1
        return wins

    def vote(self, windows: Array) -> dict[str, float]:
        """Each genre's share of the windows, the winner first. The contests break ties."""
        wins = np.concatenate([self.tallies(windows[first : first + 256]) for first in range(0, len(windows), 256)])
        votes = np.bincount(wins.argmax(axis=1), minlength=len(self.genres))
        order = np.lexsort((-wins.sum(axis=0), -votes))
        return {self.genres[n]: round(float(votes[n] / len(windows)), 3) for n in order if votes[n]}

    def predict(self, path: str | os.PathLike[str]) -> GenrePrediction:
        """The genre of an audio file."""
        windows = file_textures(path, self.method)
        if windows.shape[1] != len(self.mean):
            raise SongkinError("the genre model does not fit its own method's features; train it again")
        votes = self.vote(windows)
        return GenrePrediction(os.fspath(path), next(iter(votes)), votes)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write it as a NumPy ``.npz`` archive."""
        with replacing(path) as file:
            np.savez(file, songkin_genre_version=MODEL_VERSION, **{f.name: getattr(self, f.name) for f in fields(self)})

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "GenreModel":
        """Read what `save` wrote."""
        name = os.fspath(path)
        if not os.path.isfile(path):
            raise SongkinError(f"{name}: there is no genre model here; make one with `songkin genre train`")
        try:
            with zipfile.ZipFile(path) as archive:
                if sum(item.file_size for item in archive.infolist()) > _LARGEST_MODEL_BYTES:
                    raise ValueError
            with np.load(path, allow_pickle=False) as stored:
                if (version := int(stored["songkin_genre_version"])) != MODEL_VERSION:
                    raise SongkinError(
                        f"{name}: the model has format {version}, which this release lacks; upgrade songkin"
                    )
                arrays = (stored[f.name].astype(int if f.name == "counts" else float) for f in fields(cls)[2:])
                model = cls(str(stored["method"]), tuple(map(str, stored["genres"])), *arrays)
            if model.method not in ANALYSIS_METHODS or len(model.counts) != len(model.genres):
                raise ValueError
            model.vote(model.mean[None])  # Fails unless all the shapes agree.
        except (OSError, ValueError, KeyError, IndexError, TypeError, EOFError, MemoryError, zipfile.BadZipFile):
            raise SongkinError(f"{name}: not a genre model, or damaged; make one with `songkin genre train`") from None
        return model
