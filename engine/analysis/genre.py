"""Genre: an SVM classifies each texture window of a track, and the windows vote (section IV-A.2).

scikit-learn trains the SVM. Prediction is written out here, so that a model is plain arrays.
"""

import os
import zipfile
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations, pairwise

import numpy as np

from ..arrays import Array, squared_distances
from ..errors import PathLike, SongkinError, UnusableAudioError, require
from ..files import replacing
from ..methods import ANALYSIS_METHODS
from .methods import analysis_method
from .midlevel import TEXTURE_SECONDS, TIMBRE, texture_windows

MODEL_VERSION = 1
#: Our choices from here on. The SVM's ``C``: what a training window pays for lying on the wrong side of the margin.
_SVM_PENALTY = 10.0
#: The windows that one track gives to training, and that all give. An SVM's cost grows with their square.
_MAX_WINDOWS_PER_TRACK = 30
_MAX_TRAINING_WINDOWS = 30_000
#: Windows are classified this many at a time, which bounds the size of the kernel matrix.
_BATCH_WINDOWS = 256
#: An archive that would unpack to more than this is not read.
_MAX_MODEL_BYTES = 1 << 30
#: What reading a file that is no model, or a damaged one, can raise.
_BAD_MODEL_ERRORS = (OSError, ValueError, KeyError, IndexError, TypeError, EOFError, MemoryError, zipfile.BadZipFile)


def file_textures(path: PathLike, method: str) -> Array:
    """The texture windows of a file, (windows, features).

    Raises:
        UnusableAudioError: The file has no window with sound.
        AudioError: The file is unreadable or too long.
        SongkinError: There is no such method.
    """
    parts = analysis_method(method)
    windows = texture_windows(parts.read(path, {TIMBRE}).series[TIMBRE], parts.texture_statistics)
    if not len(windows):
        raise UnusableAudioError(path, f"silent or too short; genre needs {TEXTURE_SECONDS:.0f} s of sound")
    return windows


@dataclass(frozen=True)
class GenrePrediction:
    """The genre of a track, from `GenreModel.predict`.

    Attributes:
        path: The file, as it was given.
        genre: The genre with the most votes.
        votes: The share of the track's texture windows that voted for each genre, the winner first. Genres with no
            vote are left out.

    Example:
        >>> from songkin.engine import GenrePrediction
        >>> prediction = GenrePrediction("a.mp3", "jazz", {"jazz": 0.8, "blues": 0.2})
        >>> prediction.votes[prediction.genre]
        0.8
    """

    path: str
    genre: str
    votes: dict[str, float]


@dataclass(frozen=True, eq=False)
class GenreModel:
    """A trained genre classifier: an SVM with an RBF kernel, which decides between each pair of genres.

    Make one with `songkin.index.train_genre`. It is plain arrays, so loading one runs no code and needs no
    scikit-learn.

    Attributes:
        method: The analysis method whose texture windows it takes.
        genres: The names of the genres, in sorted order.
        mean: The mean of each feature in training, (features,).
        scale: The standard deviation of each, (features,).
        support: The standardised support vectors, genre by genre, (vectors, features).
        counts: How many of them each genre has, (genres,).
        dual: Their weights against each of the other genres, as in libsvm, (genres - 1, vectors).
        intercepts: One for each pair of genres, in the order of `itertools.combinations`, (pairs,).

    Example:
        >>> from pathlib import Path
        >>> from songkin.index import train_genre
        >>> rows = ["path,genre", "drums.m4a,drums", "music/originals/amber-road.m4a,song"]
        >>> _ = Path("model-genres.csv").write_text("\\n".join(rows))
        >>> model, left_out = train_genre("model-genres.csv")
        >>> model.method, model.genres, model.mean.shape
        ('default', ('drums', 'song'), (60,))
    """

    method: str
    genres: tuple[str, ...]
    mean: Array
    scale: Array
    support: Array
    counts: Array
    dual: Array
    intercepts: Array

    @classmethod
    def fit(cls, tracks: Sequence[Array], labels: Sequence[str], method: str) -> "GenreModel":
        """Train on texture windows. A track gives at most 30, evenly spaced, and fewer in a very large set.

        Args:
            tracks: The texture windows of each track, (windows, features).
            labels: The genre of each track. There must be at least two genres.
            method: The analysis method that made the windows, which `predict` will use.

        Raises:
            SongkinError: scikit-learn is not installed.

        Example:
            >>> import numpy as np
            >>> from songkin.engine import GenreModel
            >>> GenreModel.fit([np.ones((5, 60)), np.zeros((5, 60))], ["loud", "calm"], "default").genres
            ('calm', 'loud')
        """
        svm = require("sklearn.svm", "analysis", "training a genre model")
        windows_per_track = max(1, min(_MAX_WINDOWS_PER_TRACK, _MAX_TRAINING_WINDOWS // len(tracks)))
        sampled_tracks = [_evenly_spaced(track, windows_per_track) for track in tracks]
        windows = np.concatenate(sampled_tracks)
        genres, genre_of_track = np.unique(labels, return_inverse=True)
        genre_of_window = np.repeat(genre_of_track, [len(track) for track in sampled_tracks])

        mean = windows.mean(axis=0)
        scale = windows.std(axis=0) + 1e-9
        classifier = svm.SVC(C=_SVM_PENALTY, gamma="auto").fit((windows - mean) / scale, genre_of_window)
        sign = -1 if len(genres) == 2 else 1  # scikit-learn flips libsvm's signs for two classes.
        return cls(
            method=method,
            genres=tuple(genres.tolist()),
            mean=mean,
            scale=scale,
            support=classifier.support_vectors_,
            counts=classifier.n_support_,
            dual=sign * classifier.dual_coef_,
            intercepts=sign * classifier.intercept_,
        )

    def tallies(self, windows: Array) -> Array:
        """Count, for each texture window, how many of its one-against-one contests each genre wins.

        Args:
            windows: (windows, features).

        Returns:
            Integers, (windows, genres).

        Example:
            >>> import numpy as np
            >>> from songkin.engine import GenreModel
            >>> model = GenreModel.fit([np.zeros((5, 60)), np.ones((5, 60))], ["calm", "loud"], "default")
            >>> model.tallies(np.ones((1, 60))).tolist()
            [[0, 1]]
        """
        # The RBF kernel, (windows, vectors). Its gamma is 1 / features, as in training.
        kernel = np.exp(-squared_distances((windows - self.mean) / self.scale, self.support) / len(self.mean))
        # For each genre, what its support vectors add to its contest with each other genre: (windows, genres - 1).
        boundaries = [0, *np.cumsum(self.counts)]
        contributions = [kernel[:, start:end] @ self.dual[:, start:end].T for start, end in pairwise(boundaries)]

        wins = np.zeros((len(windows), len(self.genres)), int)
        pairs = combinations(range(len(self.genres)), 2)
        for (first, second), intercept in zip(pairs, self.intercepts, strict=True):
            # A genre has no column for itself, so among the opponents of `first`, `second` is one place earlier.
            decision = contributions[first][:, second - 1] + contributions[second][:, first] + intercept
            winners = np.where(decision > 0, first, second)
            wins[np.arange(len(windows)), winners] += 1
        return wins

    def vote(self, windows: Array) -> dict[str, float]:
        """Let each texture window of a track vote for the genre that wins most of its contests.

        Args:
            windows: (windows, features), with at least one window.

        Returns:
            Each genre's share of the votes, the winner first. Of genres with equal votes, the one that won more
            contests comes first. Genres with no vote are left out.

        Example:
            >>> import numpy as np
            >>> from songkin.engine import GenreModel
            >>> model = GenreModel.fit([np.zeros((5, 60)), np.ones((5, 60))], ["calm", "loud"], "default")
            >>> model.vote(np.vstack([np.zeros((1, 60)), np.ones((3, 60))]))
            {'loud': 0.75, 'calm': 0.25}
        """
        batches = np.split(windows, range(_BATCH_WINDOWS, len(windows), _BATCH_WINDOWS))
        wins = np.concatenate([self.tallies(batch) for batch in batches])
        shares = np.bincount(wins.argmax(axis=1), minlength=len(self.genres)) / len(windows)
        ranking = np.lexsort((-wins.sum(axis=0), -shares))  # The last key sorts first.
        return {self.genres[genre]: round(float(shares[genre]), 3) for genre in ranking if shares[genre]}

    def predict(self, path: PathLike) -> GenrePrediction:
        """Name the genre of an audio file.

        Raises:
            UnusableAudioError: The file does not have 3 s of sound.
            AudioError: The file is unreadable or too long.
            SongkinError: The model was trained on other features than those of its `method`.

        Example:
            >>> from pathlib import Path
            >>> from songkin.index import train_genre
            >>> rows = ["path,genre", "drums.m4a,drums", "music/originals/amber-road.m4a,song"]
            >>> _ = Path("predict-genres.csv").write_text("\\n".join(rows))
            >>> model, left_out = train_genre("predict-genres.csv")
            >>> model.predict("music/originals/cedar-lane.m4a").genre
            'song'
        """
        windows = file_textures(path, self.method)
        if windows.shape[1] != len(self.mean):
            raise SongkinError("the genre model does not fit its own method's features; train it again")
        votes = self.vote(windows)
        winner = next(iter(votes))
        return GenrePrediction(os.fspath(path), winner, votes)

    def save(self, path: PathLike) -> None:
        """Write the model as a NumPy ``.npz`` archive, which replaces any file at `path`.

        The archive holds an array for each attribute, and the format's version.

        Example:
            >>> import numpy as np
            >>> from songkin.engine import GenreModel
            >>> model = GenreModel.fit([np.zeros((5, 60)), np.ones((5, 60))], ["calm", "loud"], "default")
            >>> model.save("saved-genres.npz")
        """
        with replacing(path) as file:
            np.savez(file, songkin_genre_version=MODEL_VERSION, **vars(self))

    @classmethod
    def load(cls, path: PathLike) -> "GenreModel":
        """Read a model that `save` wrote.

        Raises:
            SongkinError: The file is missing, is no model, is damaged, or has a format that this release lacks.

        Example:
            >>> import numpy as np
            >>> from songkin.engine import GenreModel
            >>> model = GenreModel.fit([np.zeros((5, 60)), np.ones((5, 60))], ["calm", "loud"], "default")
            >>> model.save("loaded-genres.npz")
            >>> GenreModel.load("loaded-genres.npz").genres
            ('calm', 'loud')
        """
        if not os.path.isfile(path):
            raise SongkinError(f"{os.fspath(path)}: there is no genre model here; make one with `songkin genre train`")
        try:
            arrays = _stored_arrays(os.fspath(path))
            numbers = {name: arrays[name].astype(float) for name in ("mean", "scale", "support", "dual", "intercepts")}
            genres = tuple(map(str, arrays["genres"]))
            model = cls(str(arrays["method"]), genres, counts=arrays["counts"].astype(int), **numbers)
            if model.method not in ANALYSIS_METHODS or len(model.counts) != len(genres):
                raise ValueError("unknown method, or not one count for each genre")
            model.vote(model.mean[None])  # A trial vote fails unless all the shapes agree.
        except _BAD_MODEL_ERRORS:
            reason = "not a genre model, or damaged; make one with `songkin genre train`"
            raise SongkinError(f"{os.fspath(path)}: {reason}") from None
        return model


def _stored_arrays(path: str) -> dict[str, Array]:
    """The arrays of a model's archive. One that is too large is not unpacked, and one of another version is refused."""
    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > _MAX_MODEL_BYTES:
            raise ValueError("too large for a model")
    with np.load(path, allow_pickle=False) as stored:
        version = int(stored["songkin_genre_version"])
        if version != MODEL_VERSION:
            raise SongkinError(f"{path}: the model has format {version}, which this release lacks; upgrade songkin")
        return dict(stored)


def _evenly_spaced(windows: Array, most: int) -> Array:
    """At most `most` rows of `windows`, (windows, features): the middle one of each of that many equal stretches."""
    count = min(most, len(windows))
    middles = (np.arange(count) + 0.5) * len(windows) / count
    return windows[middles.astype(int)]
