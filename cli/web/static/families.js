// All families of versions, to be searched and sorted.
import {
  address,
  artwork,
  downloads,
  factList,
  html,
  isMissing,
  plural,
  pollUntilReady,
  replaceAddress,
  setTitle,
  trackName,
} from "./common.js";
import { conflictBadge } from "./fields.js";

const PAGE_ROWS = 50;
const NAMED_MEMBERS = 3;

export const allGroups = (element, signal) => pollUntilReady("groups", "groups", element, "Comparing tracks…", signal);
export const recordingsOf = (group) => [...Map.groupBy(group.tracks, (track) => track.recording).values()];

export function familySummary(group) {
  const versions = recordingsOf(group).length;
  const missing = group.tracks.filter(isMissing).length;
  const kept = group.tracks.filter((track) => !isMissing(track));
  const copies = kept.length - recordingsOf({ tracks: kept }).length;
  return [
    versions > 1 && plural(versions, "version"),
    copies && plural(copies, "extra copy", "extra copies"),
    missing && plural(missing, "missing file"),
    group.contains.length && `contains ${plural(group.contains.length, "song")}`,
  ]
    .filter(Boolean)
    .join(", ");
}

const withoutAccents = (text) => text.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase();
const textOf = (group) =>
  withoutAccents(
    group.tracks
      .flatMap((track) => [
        track.id,
        track.title,
        track.artist,
        track.album,
        track.path,
        ...Object.values(track.fields),
      ])
      .join(" "),
  );
const weakestProbability = (group) =>
  group.links.reduce((least, link) => Math.min(least, link.decision ? 1 : link.probability), 1);
const collator = new Intl.Collator();
// Each order's name and its comparison. The server gives the largest first, and ties stay so.
const SORTS = new Map([
  ["size", ["Largest first", () => 0]],
  ["title", ["By title", (a, b) => collator.compare(a.tracks[0].title, b.tracks[0].title)]],
  ["doubt", ["Least sure first", (a, b) => weakestProbability(a) - weakestProbability(b)]],
  ["conflicts", ["Conflicts first", (a, b) => b.conflicts.length - a.conflicts.length]],
]);

function familyLink(group) {
  const [first, ...others] = group.tracks;
  const names = others.slice(0, NAMED_MEMBERS).map((track) => track.title);
  return html(
    "a",
    { class: "card row", href: address("family", { id: first.id }) },
    artwork(first),
    html(
      "span",
      { class: "lines" },
      trackName(first),
      factList(...names, others.length > NAMED_MEMBERS && `and ${others.length - NAMED_MEMBERS} more`),
    ),
    conflictBadge(group.conflicts),
    html("span", { class: "verdict" }, familySummary(group)),
  );
}

export async function showFamilies({ element, parameters, signal }) {
  setTitle("Families");
  const groups = await allGroups(element, signal);
  const title = html("h2", { role: "status" });
  const list = html("div");
  if (!groups.length)
    return element.replaceChildren(
      html("h2", { role: "status" }, "No two tracks are versions or copies of each other."),
    );
  const texts = new Map(groups.map((group) => [group, textOf(group)]));

  function fill() {
    const words = withoutAccents(parameters.search ?? "").split(/\s+/);
    const offset = Number(parameters.offset) || 0;
    const found = groups
      .filter((group) => words.every((word) => texts.get(group).includes(word)))
      .sort((SORTS.get(parameters.sort) ?? SORTS.get("size"))[1]);
    const link = (text, to) =>
      html("a", { href: address("families", { ...parameters, offset: Math.max(0, to) || null }) }, text);
    title.textContent = `${found.length < groups.length ? `${found.length} of ` : ""}${plural(groups.length, "family", "families")} of versions and copies`;
    list.replaceChildren(
      ...found.slice(offset, offset + PAGE_ROWS).map(familyLink),
      html(
        "p",
        { class: "buttons" },
        offset > 0 && link("Previous", offset - PAGE_ROWS),
        found.length > offset + PAGE_ROWS && link("Next", offset + PAGE_ROWS),
      ),
    );
  }

  const changed = (name) => (event) => {
    replaceAddress("families", Object.assign(parameters, { [name]: event.target.value, offset: null }));
    fill();
  };
  const option = ([value, [text]]) =>
    html("option", { value, ...(value === parameters.sort && { selected: "" }) }, text);
  element.replaceChildren(
    html(
      "div",
      { class: "heading" },
      title,
      downloads("families", ["csv", "m3u"], (format) => [`groups?format=${format}`]),
    ),
    html(
      "div",
      { class: "tools" },
      html("input", {
        id: "filter",
        type: "search",
        value: parameters.search ?? "",
        autocomplete: "off",
        oninput: changed("search"),
        placeholder: "Title, artist, field or path",
        "aria-label": "Search the families",
      }),
      html("select", { "aria-label": "Order", onchange: changed("sort") }, [...SORTS].map(option)),
    ),
    list,
  );
  fill();
}
