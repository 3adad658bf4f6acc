"""What the user asks of one run of `index`, beside the files."""

from dataclasses import dataclass

from ..storage.records import Row

#: As an encoding: guess it again, where an earlier run has named one.
GUESS = "auto"


@dataclass(frozen=True, kw_only=True)
class Options:
    """See `Catalogue.add`."""

    retry: bool = False
    refresh: bool = False
    prefer_tags: bool = False
    chapters: bool | None = None
    encoding: str | None = None
    stream: int | None = None

    @property
    def named_encoding(self) -> str | None:
        """The code page that this run has been given."""
        return None if self.encoding == GUESS else self.encoding

    def encoding_for(self, track: Row | None) -> str | None:
        """A track keeps the code page that was named for it."""
        return self.named_encoding if self.encoding or not track else track.encoding

    def stream_for(self, track: Row | None) -> int | None:
        """A track keeps its audio stream."""
        return self.stream or (track.stream if track else None)
