"""The errors of `songkin.index`: its own, and the engine's, because `lazy_loader` finds names only within a package."""

from collections.abc import Sequence

from ..engine.errors import AudioError, SongkinError, UnusableAudioError
from .results import Decision

__all__ = ["AudioError", "DecisionConflictError", "SongkinError", "UnusableAudioError"]


class DecisionConflictError(SongkinError):
    """A decision was refused, because its author has not seen the `decisions` that it would replace or contradict.

    It `is_changed` if they are about its own pair.

    Example:
        >>> from songkin.index import Catalogue, DecisionConflictError
        >>> catalogue = Catalogue("disputed")
        >>> _ = catalogue.add([])
        >>> _ = catalogue.decide("drums.m4a", "hum.m4a", "confirmed", by="Licensing")
        >>> try:
        ...     catalogue.decide("drums.m4a", "hum.m4a", "rejected", seen=[])
        ... except DecisionConflictError as error:
        ...     error.decisions[0].by
        'Licensing'
    """

    def __init__(self, decisions: Sequence[Decision], is_changed: bool) -> None:
        super().__init__(decisions, is_changed)
        self.decisions, self.is_changed = tuple(decisions), is_changed

    def __str__(self) -> str:
        cause = "there is a newer decision" if self.is_changed else "it contradicts other decisions"
        return f"nothing was saved, because {cause}: {'; '.join(map(str, self.decisions))}"
