"""A track's title, artist, album and fields, as its file and its cue sheet give them."""

from dataclasses import replace

from ..storage.records import BORROWED, MIXED_TAGS, TAGS_VERSION, Contents, Cut, Description, Row, Tags


def _came_from(stored: str | None, tag: str | None) -> bool:
    """Whether text in a format 1 track is the file's `tag`. That format dropped the bytes that are not UTF-8."""
    if stored is None or stored == tag:
        return True
    return tag is not None and stored == tag.encode("ascii", "ignore").decode().strip()


def unexplained_text(row: Row, tags: Tags) -> Tags:
    """The text of a format 1 track that its file's `tags` do not hold, and that may therefore be the user's."""
    if row.tags_version != MIXED_TAGS:
        return Tags()
    return Tags.of(None if _came_from(*both) else both[0] for both in zip(row.tags.names, tags.names, strict=True))


def has_user_data(row: Row) -> bool:
    """Whether a track has, or in format 1 may have, something that the user has given it."""
    return row.is_named or bool(row.table_rows) or any(unexplained_text(row, Tags()))


def with_tags(row: Row, tags: Tags, *, prefer_tags: bool) -> Row:
    """`row` with the `tags` that its file has now. Unless we are to `prefer_tags`, no text of the user's is lost."""
    rescued = Tags() if prefer_tags else unexplained_text(row, tags)
    return replace(row, tags=tags, tags_version=TAGS_VERSION, given=row.given.over(rescued))


def with_description(row: Row, said: Description, *, prefer_tags: bool) -> Row:
    """`row` with the tags, bitrate, songs and code page that its file has now. `prefer_tags` is as in `with_tags`."""
    bitrate = said.bitrate or round(8 * row.stamp.size / row.duration)
    return replace(
        with_tags(row, said.tags, prefer_tags=prefer_tags),
        bitrate=bitrate,
        contents=said.contents,
        encoding=said.encoding,
    )


def text_of(song: Contents) -> Tags:
    """The title, the artist and the album that a sheet gives a file of one song."""
    return Tags(song.cuts[0].title, song.cuts[0].artist, song.album)


def with_sheet_text(row: Row, song: Contents | None) -> Row:
    """`row` with the gaps in its file's tags filled from a sheet's one `song`, and no longer from an earlier sheet."""
    tags, contents = row.tags, row.contents
    if contents and contents.kind == BORROWED:
        pairs = zip(tags.names, text_of(contents).names, strict=True)
        tags = Tags.of((None if borrowed else tag for tag, borrowed in pairs), tags.fields)
        contents = None
    if song:
        new = Tags.of(None if tag else text for tag, text in zip(tags.names, text_of(song).names, strict=True))
        tags = tags.over(new)
        if any(new) and not contents:
            contents = Contents(BORROWED, (Cut(1, 0.0, new.title, new.artist),), new.album)
    return replace(row, tags=tags, contents=contents)
