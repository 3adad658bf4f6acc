// One track, with its copies, its versions and similar grooves.
import { absence, address, artwork, bpm, call, facts, fileFacts, html, report, restate, setTitle, waiting } from "./common.js";
import { fieldList } from "./fields.js";
import { coverSections, matchRow, resultHeading, searchWidely, section, summarise } from "./results.js";
import { trackSource } from "./search.js";

const GROOVES = 5;

function header(source, key) {
  const { track } = source, artist = html("a", { href: address("library", { search: track.artist }) }, html("bdi", {}, track.artist));
  return html("div", { class: "card about" }, artwork(track), html("div", { class: "lines" },
    html("h2", {}, absence(track), html("bdi", {}, track.title)),
    html("span", {}, track.artist && artist, track.artist && track.album && " · ", html("bdi", {}, track.album)),
    html("span", { id: "music" }, bpm(track.tempo), key),
    fileFacts(track), facts(track.path), fieldList(track),
    html("div", { class: "buttons" }, html("audio", { src: source.url, controls: "", preload: "none" }),
      html("a", { href: address("search", { track: track.id }) }, "Search with an excerpt"),
      html("a", { href: address("family", { id: track.id }) }, "Its family"))));
}

export async function showTrack({ element, parameters, signal }) {
  const id = encodeURIComponent(parameters.id), source = trackSource(await call(`track/${id}`, { signal }));
  const key = html("span"), versions = html("div", { id: "results" }, waiting("Looking for versions…")), grooves = html("div", { id: "grooves" });
  const options = { open: parameters.open, onOpen: (open) => restate("track", { ...parameters, open }) };
  setTitle(source.name);
  element.append(header(source, key), versions, grooves);

  const [covers, fields] = await searchWidely({ track: parameters.id }, signal);
  call(`key/${id}`, { signal }).then((found) => found.key && key.append(` · ${found.key}`), report);
  versions.replaceChildren(html("div", {}, resultHeading(source, covers, fields), coverSections(source, covers, options)));

  const [rhythms] = await searchWidely({ track: parameters.id, by: "rhythm", top: GROOVES }, signal);
  const asGroove = { ...options, keyOf: (match) => `groove ${match.id}` };
  const rows = rhythms.matches.map((match) => matchRow(source, rhythms, match, asGroove));
  grooves.append(section("Similar grooves", rows.length ? rows : [html("p", { class: "quiet" }, summarise(source, rhythms))]));
}
