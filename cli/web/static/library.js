// The list of all tracks, a page at a time.
import {
  address,
  artwork,
  byline,
  clock,
  fileStatusBadge,
  getJson,
  html,
  queryString,
  replaceAddress,
  reportError,
  setTitle,
  trackLink,
} from "./common.js";
import { rescanControls } from "./rescan.js";

const PAGE_ROWS = 50;
const COLUMNS = [
  ["title", "Title"],
  ["artist", "Artist"],
  ["album", "Album"],
  ["tempo", "BPM"],
  ["duration", "Length"],
];

const row = (track) =>
  html(
    "tr",
    {},
    html("td", { class: "picture" }, artwork(track)),
    html("td", { class: "title" }, fileStatusBadge(track), trackLink(track.id, track.title)),
    html("td", { class: "artist" }, html("bdi", {}, byline(track))),
    html("td", { class: "album" }, html("bdi", {}, track.album ?? "")),
    html("td", { class: "tempo" }, track.tempo ? Math.round(track.tempo) : ""),
    html("td", { class: "duration" }, clock(track.duration)),
  );

export async function showLibrary({ element, parameters, signal }) {
  const list = html("div", { id: "list" });
  let turn = 0;

  function heading([name, text]) {
    const { sort = "title", descending, search } = parameters;
    const isSorted = sort === name;
    const href = address("library", { search, sort: name, descending: isSorted && !descending });
    return html(
      "th",
      { class: name, ...(isSorted && { "aria-sort": descending ? "descending" : "ascending" }) },
      html("a", { href }, text),
    );
  }

  async function fill() {
    const own = ++turn;
    const { search, sort, descending } = parameters;
    const offset = Number(parameters.offset) || 0;
    const tracks = await getJson(`library?${queryString({ search, sort, descending, offset, limit: PAGE_ROWS + 1 })}`, {
      signal,
    });
    if (own !== turn) return;
    if (!tracks.length) return list.replaceChildren(html("p", { role: "status" }, "No track has these words."));
    const link = (text, to) =>
      html("a", { href: address("library", { ...parameters, offset: Math.max(0, to) || null }) }, text);
    list.replaceChildren(
      html(
        "table",
        { class: "card tracks" },
        html("thead", {}, html("tr", {}, html("td", { class: "picture" }), COLUMNS.map(heading))),
        html("tbody", {}, tracks.slice(0, PAGE_ROWS).map(row)),
      ),
      html(
        "p",
        { class: "buttons" },
        offset > 0 && link("Previous", offset - PAGE_ROWS),
        html(
          "span",
          { class: "quiet", role: "status" },
          `Tracks ${offset + 1} to ${offset + Math.min(PAGE_ROWS, tracks.length)}`,
        ),
        tracks.length > PAGE_ROWS && link("Next", offset + PAGE_ROWS),
      ),
    );
  }

  function typed(event) {
    replaceAddress("library", Object.assign(parameters, { search: event.target.value, offset: null }));
    fill().catch(reportError);
  }

  const [button, progress] = rescanControls(() => dispatchEvent(new Event("rescanned")) && fill(), signal);
  setTitle("Library");
  element.append(
    html(
      "div",
      { class: "tools" },
      html("input", {
        id: "filter",
        type: "search",
        value: parameters.search ?? "",
        maxlength: 500,
        autocomplete: "off",
        oninput: typed,
        placeholder: "Title, artist, album, field or path",
        "aria-label": "Search the library",
      }),
      button,
    ),
    progress,
    list,
  );
  await fill();
}
