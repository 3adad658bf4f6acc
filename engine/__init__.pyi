# The public names. `lazy_loader` reads this file at run time, and type checkers read it too.

from .analysis.analyze import Analysis as Analysis
from .analysis.analyze import analyze as analyze
from .analysis.chords import Chord as Chord
from .analysis.genre import GenreModel as GenreModel
from .analysis.genre import GenrePrediction as GenrePrediction
from .errors import AudioError as AudioError
from .errors import SongkinError as SongkinError
from .errors import UnusableAudioError as UnusableAudioError
from .events.remix import RemixReport as RemixReport
from .events.remix import remix_compact as remix_compact
from .events.remix import remix_cross as remix_cross
from .events.remix import remix_reverse as remix_reverse
from .events.remix import remix_scramble as remix_scramble
from .events.segmentation import Event as Event
from .features.extract import Features as Features
from .features.extract import extract as extract
from .features.groove import Rhythm as Rhythm
from .match.compare import Comparison as Comparison
from .match.compare import compare as compare
from .sparse.codec import SparseReport as SparseReport
from .sparse.codec import sparse_decode as sparse_decode
from .sparse.codec import sparse_encode as sparse_encode
