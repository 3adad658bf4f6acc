"""`songkin stats`."""

from ..options import CatalogueOption, Format, FormatOption
from ..output import clock, show

_WORDS = {"tags": "from tags", "lrc": "from .lrc files", "transcript": "transcribed", "unsung": "where nobody sings"}


def stats(catalogue: CatalogueOption = None, format: FormatOption = Format.table) -> None:
    """Show what the catalogue holds, and how its files were read."""
    from ...index import Catalogue

    found = Catalogue(catalogue).stats()
    words = [f"{found.words[source]} {text}" for source, text in _WORDS.items() if found.words[source]]
    waiting = found.words["waiting"]
    lines = {
        "Catalogue": found.catalogue,
        "Made from": ", ".join(found.sources) or None,
        "Tracks": found.tracks,
        "Playing time": clock(found.duration),
        "From the AAC bitstream": found.readers["aac"],
        "From the MP3 bitstream": found.readers["mp3"],
        "Decoded": found.readers["decoded"],
        "Codecs": ", ".join(f"{name} {count}" for name, count in found.codecs.items()) or None,
        "Skipped files": found.skipped,
        "Failed files": found.failed,
        "Stored features": ", ".join(f"{name} {count}" for name, count in found.features.items()),
        "Missing or old features": f"{found.outdated} tracks; run `songkin index`" if found.outdated else None,
        "Tracks with words": found.features["words"],
        "Words": ", ".join(words) or None,
        "Waiting for a transcript": f"{waiting} tracks; run `songkin index --lyrics`" if waiting else None,
        "Transcribes with": found.lyrics_model if found.transcribes else None,
        "Method": found.method,
        "Shards": found.shards,
        "Vector index": found.vector_index,
        "Size": f"{found.bytes / 1e6:,.1f} MB",
        "Format version": found.format_version,
    }
    show(format, found, lines)
