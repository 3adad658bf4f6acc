"""Giving tracks the ids, text and fields in the user's tables and in players' libraries.

A row names a path, but it is about the audio that lay there when it was first read. So the row is kept with that track,
and stays *bound* to it whatever happens to the files. A rescan applies only the cells that have changed since, and a
table that the user names is applied whole. A row is bound anew once it is about another song.

Here a `Line` is a row as the table has it now, and a `TableRow` is what a track has kept of it.
"""

import os
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import reduce
from itertools import chain
from operator import attrgetter

from ..storage.records import NO_TAGS, Rejected, Row, TableRow, as_fields
from ..storage.sources import SourceOptions
from ..storage.tables import Tables
from .discover import Line
from .journal import Journal
from .options import IndexOptions


def _as_one(lines: Sequence[Line], journal: Journal) -> Line:
    """Merge the `lines` that one table has about one track.

    There may be one for each composer, so their fields are joined. Of two ids or titles, the last one counts.
    """
    naming = [line for line in lines if line.id or any(line.tags.names)] or lines
    last = naming[-1]
    for line in naming:
        if (line.id, line.tags.names) != (last.id, last.tags.names):
            cause = f"is not used, because line {last.number} names the same file"
            remedy = "keep one, or give a song of an album its id from `songkin list`"
            journal.warn(line.table, f"line {line.number} {cause}; {remedy}")
    values: dict[str, list[str]] = defaultdict(list)
    for name, value in (field for line in lines for field in line.tags.fields):
        values[name].append(value)
    fields = as_fields({name: "; ".join(dict.fromkeys(texts)) for name, texts in values.items()})
    return last._replace(tags=last.tags._replace(fields=fields))


def _merged(journal: Journal, lines: Iterable[Line]) -> list[Line]:
    """One line for each track that a table names, in the order of the tables."""
    songs = set(journal.shards.collect(Tables.song_ids))
    by_track: dict[tuple[str | None, ...], list[Line]] = defaultdict(list)
    for line in lines:
        line = line._replace(is_song=True) if line.id in songs else line
        by_track[line.table, line.path or line.location, line.id if line.is_song else None].append(line)
    return [own[0] if len(own) == 1 else _as_one(own, journal) for own in by_track.values()]


def _is_same_song(before: TableRow, line: Line) -> bool:
    """Whether a row is about the song that it was about `before`.

    Its id decides, or else its ISRC, or else its title. A row with none of these must keep all its cells.
    """
    then, now = ((row.id, dict(row.tags.fields).get("isrc"), row.tags.title) for row in (before, line))
    for old, new in zip(then, now, strict=True):
        if old and new:
            return old == new
    return line.tags.over(before.tags) == before.tags.over(line.tags)


def _with_row_bound(row: Row, line: Line, now: int) -> Row:
    others = [one for one in row.table_rows if (one.table, one.place) != (line.table, line.place)]
    return replace(row, table_rows=(*others, TableRow(line.table, line.place, line.id, line.tags, now)))


def _last_path(line: Line) -> str:
    """The path that a line names, even if its file has gone."""
    return line.path or os.path.normpath(os.path.join(os.path.dirname(line.table), line.location))


def bind_earlier_rows(journal: Journal, lines: Sequence[Line], sources: Mapping[str, SourceOptions]) -> None:
    """Bind the rows of the tables that a catalogue was migrated with, to the tracks that were last seen at their paths.

    The rows of a table that has been edited since are bound with no cells, so that all of those count as new.
    """
    shards = journal.shards
    read = {path: own.read_before for path, own in sources.items() if own.read_before}
    if not (earlier := [line for line in lines if line.table in read]):
        return
    edited = {table for table in {line.table for line in earlier} if os.stat(table).st_mtime_ns > read[table]}
    by_id = {row.id: row for row in shards.among("id", {line.id for line in earlier if line.id})}
    by_path = {row.path: row for row in shards.among("path", set(map(_last_path, earlier)))}
    bound: dict[Row, Row] = {}  #: the new row of each track, by its stored one
    for line in _merged(Journal(shards), earlier):  # The warnings are dropped, since `TableRows` gives them too.
        if track := by_id.get(line.id) if line.id else by_path.get(_last_path(line)):
            known = line._replace(tags=NO_TAGS) if line.table in edited else line
            bound[track] = _with_row_bound(bound.get(track, track), known, read[line.table])
    for track, row in bound.items():
        journal.update(track, row)
    journal.commit()


class TableRows:
    """The `lines` that one `index` has to apply. The caller is the only writer.

    Args:
        remembered: The paths of the sources. The rows of any other table are bound anew.
    """

    def __init__(
        self, journal: Journal, lines: Sequence[Line], options: IndexOptions, remembered: Collection[str]
    ) -> None:
        self._shards = journal.shards
        self._journal = journal
        self._options = options
        #: One line for each track that a table names, in the order of the tables.
        self._lines = _merged(journal, lines) if lines else []
        #: The positions of those that are left to apply: by the id of their track, or else by their path.
        self._by_id: dict[str, list[int]] = defaultdict(list)
        self._by_path: dict[str, list[int]] = defaultdict(list)
        stored = sorted(self._shards.collect(Tables.table_rows) if lines else (), key=lambda pair: pair[1].read)
        latest = {(row.table, row.place): (id, row) for id, row in stored if row.table in remembered}
        for position, line in enumerate(self._lines):
            holder, before = latest.get((line.table, line.place), ("", None))
            if before and options.is_rescan and (before.id, before.tags) == (line.id, line.tags):
                continue
            if before and _is_same_song(before, line):
                self._by_id[holder].append(position)
            elif line.path and line.is_song:
                self._by_id[line.id or ""].append(position)
            elif line.path:
                self._by_path[line.path].append(position)
        self._look_up_owners()

    def _at(self, *positions: Iterable[int]) -> list[Line]:
        """The lines at some `positions`, in the order of the tables."""
        return [self._lines[position] for position in sorted(chain(*positions))]

    def _look_up_owners(self) -> None:
        ids = {line.id for line in self._at(*self._by_id.values(), *self._by_path.values()) if line.id}
        #: The track that has each id of the lines that are left, or is to get it.
        self._owners = {row.id: row for row in self._shards.among("id", ids)}

    def id_at(self, path: str) -> str | None:
        """The id that the user now gives the file at `path`, whatever its audio is."""
        return next((line.id for line in reversed(self._at(self._by_path.get(path, ()))) if line.id), None)

    def for_new_track(self, row: Row) -> Row | None:
        """A new track with what the tables say of its path. None if they give it another track's id.

        So it is never stored without them, even in a crash. Its lines stay for `apply`, because the track may yet
        inherit older rows from a former track, or be made to forget its text.
        """
        lines = self._at(self._by_path.get(row.path, ()))
        if not all(self._may_have_id(row, line) for line in lines):
            del self._by_path[row.path]
            return None
        return reduce(self._with_line, lines, row)

    def apply(self, paths: Collection[str], *, forget: bool = False) -> None:
        """Apply the lines about `paths` and the bound ones, and commit.

        With `forget`, the tracks at `paths` first lose what the options `prefer_tags` and `drop_fields` take away.
        """
        forgetting = paths if forget and (self._options.prefer_tags or self._options.drop_fields) else ()
        tracks = self._shards.among("path", {*forgetting, *(path for path in self._by_path if path in paths)})
        tracks += self._shards.among("part_of", [row.id for row in tracks if row.division and forgetting])
        tracks += self._shards.among("id", self._by_id.keys())
        self._look_up_owners()
        for track in dict.fromkeys(tracks):
            row = self._without_forgotten(track) if track.path in forgetting else track
            for line in self._lines_about(track):
                row = self._with_line(row, line) if self._may_have_id(row, line) else row
            self._journal.update(track, row)
        self._journal.commit()

    def _without_forgotten(self, row: Row) -> Row:
        """`row` without the user's text and fields that are to go. A field yields only to a tag of its name."""
        given, dropped = row.given, set(self._options.drop_fields)
        if self._options.prefer_tags:
            given = NO_TAGS
            dropped.update(dict(row.tags.fields))
        fields = tuple(field for field in row.given.fields if field[0] not in dropped)
        return replace(row, given=given._replace(fields=fields))

    def _lines_about(self, row: Row) -> Iterator[Line]:
        """The lines that are to be applied to a track. They are then no longer left."""
        at_path = [] if row.part_of else self._by_path.pop(row.path, [])
        for line in self._at(self._by_id.pop(row.id, []), at_path):
            if line.path in (None, row.path):
                yield line
            elif any((one.table, one.place) == (line.table, line.place) for one in row.table_rows):
                cause = f"stays with the track {row.id}, which was at its path and is now {row.path}"
                remedy = "correct the path, or have the table read anew by naming it to `songkin remove` and to `index`"
                self._journal.warn(line.table, f"line {line.number} {cause}; {remedy}")
                yield line
            else:
                self._warn_unused(line)

    def _may_have_id(self, row: Row, line: Line) -> bool:
        """Whether the id in a `line` is the track's own, or free. If not, the line is about another song, and fails."""
        if not line.id or line.id == row.id or (owner := self._owners.setdefault(line.id, row)).id == row.id:
            return True
        reason = f"its id {line.id!r} belongs to the track that was last seen at {owner.path}"
        self._journal.reject(row.path, Rejected("failed", f"{reason}; remove that track, or use another id"))
        return False

    def _with_line(self, row: Row, line: Line) -> Row:
        """`row` with what is new in a `line`, which is then bound to it."""
        read = sorted((one for one in row.table_rows if one.table == line.table), key=attrgetter("read"))
        # If the row's path has been corrected, it is compared with the latest row of that table.
        before = next((one for one in read if one.place == line.place), read[-1] if read else None)
        news = line.tags.without(before.tags) if before and self._options.is_rescan else line.tags
        news = news._replace(fields=tuple(field for field in news.fields if field[0] not in self._options.drop_fields))
        if row.part_of:  # Text that a song has anyway, as in the catalogue's own listing, goes on following the sheet.
            news = news.without(row.given.over(row.tags))
        elif line.id:
            row = replace(row, id=line.id, id_is_given=True)
        return _with_row_bound(replace(row, given=news.over(row.given)), line, self._journal.began)

    def _warn_unused(self, line: Line) -> None:
        cause = "the song that it was read for has left the catalogue; correct it or delete it"
        if line.is_song:
            cause = f"no song of {line.path} has the id {line.id or ''!r}; take the song's id from `songkin list`"
        self._journal.warn(line.table, f"line {line.number} is not used, because {cause}")

    def warn_of_unused(self) -> None:
        """Report the lines whose files are there, but whose tracks are not."""
        for line in self._at(*self._by_id.values()):
            if line.path:
                self._warn_unused(line)
