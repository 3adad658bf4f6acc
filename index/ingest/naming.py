"""A track's title, artist and album, as its file and a cue sheet beside it give them.

Format 1 stored the user's text in the same columns as the tags. So where the text of such a track differs from its
file's tags, it may be the user's, and it is kept as theirs.
"""

from dataclasses import replace

from ..storage.records import BORROWED, MIXED_TAGS, NO_TAGS, TAGS_VERSION, Contents, Cut, Row, Tags


def _unless_from_tag(stored: str | None, tag: str | None) -> str | None:
    """The text `stored` in format 1, or None if it is the file's `tag`. That format dropped invalid UTF-8."""
    return None if tag is not None and stored in (tag, tag.encode("ascii", "ignore").decode().strip()) else stored


def unexplained_text(row: Row, tags: Tags) -> Tags:
    """The text of a format 1 track that its file's `tags` do not hold, and that may therefore be the user's."""
    return Tags.of(map(_unless_from_tag, row.tags.names, tags.names)) if row.tags_version == MIXED_TAGS else NO_TAGS


def has_user_data(row: Row) -> bool:
    """Whether a track has, or in format 1 may have, something that the user has given it."""
    return row.is_named or bool(row.table_rows) or any(unexplained_text(row, NO_TAGS))


def with_tags(row: Row, tags: Tags, *, prefer_tags: bool) -> Row:
    """`row` with the `tags` that its file has now. Unless we are to `prefer_tags`, no text of the user's is lost."""
    rescued = NO_TAGS if prefer_tags else unexplained_text(row, tags)
    return replace(row, tags=tags, tags_version=TAGS_VERSION, given=row.given.over(rescued))


def text_of(song: Contents) -> Tags:
    """The title, the artist and the album that a sheet gives a file of one song."""
    return Tags(song.cuts[0].title, song.cuts[0].artist, song.album)


def _unless_in(tags: Tags, other: Tags) -> Tags:
    """`tags` without the title, the artist or the album wherever the `other` has one."""
    names = (None if theirs else ours for ours, theirs in zip(tags.names, other.names, strict=True))
    return Tags.of(names, tags.fields)


def with_sheet_text(row: Row, song: Contents | None) -> Row:
    """`row` with the gaps in its file's tags filled from a sheet's one `song`, and not from an earlier sheet."""
    tags, contents = row.tags, row.contents
    if contents and contents.kind == BORROWED:
        tags = _unless_in(tags, text_of(contents))
        contents = None
    if song:
        borrowed = _unless_in(text_of(song), tags)
        tags = tags.over(borrowed)
        if any(borrowed) and not contents:
            contents = Contents(BORROWED, (Cut(1, 0.0, borrowed.title, borrowed.artist),), borrowed.album)
    return replace(row, tags=tags, contents=contents)
