// One track, with its copies, its versions and similar grooves.
import {
  address,
  artwork,
  bpm,
  factList,
  fileFacts,
  fileStatusBadge,
  getJson,
  html,
  progressNotice,
  replaceAddress,
  reportError,
  setTitle,
} from "./common.js";
import { fieldList } from "./fields.js";
import { coverSections, matchRow, resultHeading, searchAllMatches, section, summarise } from "./results.js";
import { trackSource } from "./search.js";

const SHOWN_GROOVES = 5;

function header(source, key) {
  const { track } = source;
  const artist = html("a", { href: address("library", { search: track.artist }) }, html("bdi", {}, track.artist));
  return html(
    "div",
    { class: "card about" },
    artwork(track),
    html(
      "div",
      { class: "lines" },
      html("h2", {}, fileStatusBadge(track), html("bdi", {}, track.title)),
      html("span", {}, track.artist && artist, track.artist && track.album && " · ", html("bdi", {}, track.album)),
      html("span", { id: "music" }, bpm(track.tempo), key),
      fileFacts(track),
      factList(track.path),
      fieldList(track),
      html(
        "div",
        { class: "buttons" },
        html("audio", { src: source.url, controls: "", preload: "none" }),
        html("a", { href: address("search", { track: track.id }) }, "Search with an excerpt"),
        html("a", { href: address("family", { id: track.id }) }, "Its family"),
      ),
    ),
  );
}

export async function showTrack({ element, parameters, signal }) {
  const id = encodeURIComponent(parameters.id);
  const source = trackSource(await getJson(`track/${id}`, { signal }));
  const key = html("span");
  const versions = html("div", { id: "results" }, progressNotice("Looking for versions…"));
  const grooves = html("div", { id: "grooves" });
  const options = { open: parameters.open, onOpen: (open) => replaceAddress("track", { ...parameters, open }) };
  setTitle(source.name);
  element.append(header(source, key), versions, grooves);

  const [covers, fields] = await searchAllMatches({ track: parameters.id }, signal);
  getJson(`key/${id}`, { signal }).then((found) => found.key && key.append(` · ${found.key}`), reportError);
  versions.replaceChildren(
    html("div", {}, resultHeading(source, covers, fields), coverSections(source, covers, options)),
  );

  const [rhythms] = await searchAllMatches({ track: parameters.id, by: "rhythm", top: SHOWN_GROOVES }, signal);
  const asGroove = { ...options, keyOf: (match) => `groove ${match.id}` };
  const rows = rhythms.matches.map((match) => matchRow(source, rhythms, match, asGroove));
  grooves.append(
    section("Similar grooves", rows.length ? rows : [html("p", { class: "quiet" }, summarise(source, rhythms))]),
  );
}
