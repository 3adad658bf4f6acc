"""The rhythm method of Marchand and Peeters (2014), as published. Covers are searched as by default."""

from ..arrays import Array
from ..features.description import Features
from ..features.groove import Rhythm
from .default import DefaultMethod


class MarchandMethod(DefaultMethod):
    """The modulation scale spectrum of the decoded waveform, in gammatone bands."""

    tasks = ("rhythm",)
    has_own_rhythm = True

    def onset_energy(self, features: Features) -> Array:
        """The rise of each band's level, (samples at `bands.RATE`, bands)."""
        from ..features.marchand import paper_onset_energy

        return paper_onset_energy(features)

    def rhythm(self, features: Features) -> Rhythm:
        from ..features.marchand import paper_rhythm

        return paper_rhythm(self.onset_energy(features))


METHOD = MarchandMethod()
