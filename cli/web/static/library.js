// The list of all tracks, a page at a time.
import { absence, address, artwork, byline, call, clock, html, queryString, report, restate, setTitle, trackLink } from "./common.js";
import { rescanning } from "./rescan.js";

const PAGE = 50;
const COLUMNS = [["title", "Title"], ["artist", "Artist"], ["album", "Album"], ["tempo", "BPM"], ["duration", "Length"]];

const row = (track) => html("tr", {},
  html("td", { class: "picture" }, artwork(track)),
  html("td", { class: "title" }, absence(track), trackLink(track.id, track.title)),
  html("td", { class: "artist" }, html("bdi", {}, byline(track))),
  html("td", { class: "album" }, html("bdi", {}, track.album ?? "")),
  html("td", { class: "tempo" }, track.tempo ? Math.round(track.tempo) : ""),
  html("td", { class: "duration" }, clock(track.duration)));

export async function showLibrary({ element, parameters, signal }) {
  const list = html("div", { id: "list" });
  let turn = 0;

  function heading([name, text]) {
    const { sort = "title", descending, search } = parameters, isSorted = sort === name;
    const href = address("library", { search, sort: name, descending: isSorted && !descending });
    return html("th", { class: name, ...(isSorted && { "aria-sort": descending ? "descending" : "ascending" }) }, html("a", { href }, text));
  }

  async function fill() {
    const own = ++turn, { search, sort, descending } = parameters, offset = Number(parameters.offset) || 0;
    const tracks = await call(`library?${queryString({ search, sort, descending, offset, limit: PAGE + 1 })}`, { signal });
    if (own !== turn) return;
    if (!tracks.length) return list.replaceChildren(html("p", { role: "status" }, "No track has these words."));
    const link = (text, to) => html("a", { href: address("library", { ...parameters, offset: Math.max(0, to) || null }) }, text);
    list.replaceChildren(
      html("table", { class: "card tracks" }, html("thead", {}, html("tr", {}, html("td", { class: "picture" }), COLUMNS.map(heading))),
        html("tbody", {}, tracks.slice(0, PAGE).map(row))),
      html("p", { class: "buttons" }, offset > 0 && link("Previous", offset - PAGE),
        html("span", { class: "quiet", role: "status" }, `Tracks ${offset + 1} to ${offset + Math.min(PAGE, tracks.length)}`),
        tracks.length > PAGE && link("Next", offset + PAGE)));
  }

  function typed(event) {
    restate("library", Object.assign(parameters, { search: event.target.value, offset: null }));
    fill().catch(report);
  }

  const [button, progress] = rescanning(() => dispatchEvent(new Event("rescanned")) && fill(), signal);
  setTitle("Library");
  element.append(html("div", { class: "tools" }, html("input", {
    id: "filter", type: "search", value: parameters.search ?? "", maxlength: 500, autocomplete: "off", oninput: typed,
    placeholder: "Title, artist, album, field or path", "aria-label": "Search the library",
  }), button), progress, list);
  await fill();
}
