"""A track's id, title, artist and album: what the user gives is kept apart from what the file says."""

from dataclasses import replace

from ..storage.records import MIXED_TAGS, TAGS_VERSION, Description, Row, Tags


def _came_from(stored: str | None, tag: str | None) -> bool:
    """Whether text in a format 1 track is the file's `tag`. That format dropped the bytes that are not UTF-8."""
    if stored is None or stored == tag:
        return True
    return tag is not None and stored == tag.encode("ascii", "ignore").decode().strip()


def unexplained_text(row: Row, tags: Tags) -> Tags:
    """The text of a format 1 track that its file's `tags` do not hold, and that may therefore be the user's."""
    if row.tags_version != MIXED_TAGS:
        return Tags()
    return Tags(*(None if _came_from(stored, tag) else stored for stored, tag in zip(row.tags, tags, strict=True)))


def with_tags(row: Row, tags: Tags, *, prefer_tags: bool) -> Row:
    """`row` with the `tags` that its file has now. Unless we are to `prefer_tags`, no text of the user's is lost."""
    rescued = Tags() if prefer_tags else unexplained_text(row, tags)
    return replace(row, tags=tags, tags_version=TAGS_VERSION, given=row.given.over(rescued))


def with_description(row: Row, said: Description, *, prefer_tags: bool) -> Row:
    """As `with_tags`, with all else that the file says of itself."""
    bitrate = said.bitrate or round(8 * row.stamp.size / row.duration)
    return replace(
        with_tags(row, said.tags, prefer_tags=prefer_tags),
        bitrate=bitrate,
        contents=said.contents,
        encoding=said.encoding,
    )
