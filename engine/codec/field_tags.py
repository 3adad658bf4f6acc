"""The tags that identify a recording and its work: ISRC, ISWC, composer, year and MusicBrainz ids."""

import re

from .container import Container
from .tags import joined

#: A MusicBrainz id is named as in Vorbis comments, where ``musicbrainz_trackid`` is that of the recording.
_IDENTIFIER_KEY = re.compile(r"isrc|iswc|musicbrainz[a-z]+id")
#: ID3 keeps the recording's id in a ``UFID`` frame, as the value after the name of this owner.
_RECORDING_ID = re.compile(r"http://musicbrainz\.org ([\w-]+)")
_YEAR = re.compile(r"(?<![0-9])[12][0-9]{3}")


def tagged_fields(container: Container, encoding: str | None = None) -> dict[str, str]:
    """Those of the fields that a file's tags hold, by name. The `encoding` is as for `tags.decoded`."""
    tags = container.raw_tags
    fields = {
        "composer": tags.get("composer", []),
        "year": _YEAR.findall(" ".join(tags.get("year") or tags.get("datereleased", [])))[:1],
        "musicbrainz_trackid": _RECORDING_ID.findall(" ".join(tags.get("ufid") or tags.get("ufi", []))),
    }
    for key in filter(_IDENTIFIER_KEY.fullmatch, tags):
        # ID3v2.3 has no way to hold several values but to join them with slashes.
        fields[key.replace("musicbrainz", "musicbrainz_")] = "/".join(tags[key]).split("/")
    texts = joined(list(fields.values()), encoding)
    return {name: text for name, text in zip(fields, texts, strict=True) if text}
