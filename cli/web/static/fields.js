// The user's own fields of one track, or of several side by side.
import { factList, fileFacts, html, trackName } from "./common.js";

export const conflictBadge = (conflicts) =>
  conflicts.length ? html("span", { class: "verdict conflict" }, `differs in ${conflicts.join(", ")}`) : null;

// A track's fields, or `only` some. Those among the `conflicts` are marked, and come first.
export function fieldList(track, { conflicts = [], only } = {}) {
  const isWanted = ([name]) => !only || only.includes(name) || conflicts.includes(name);
  const fields = Object.entries(track.fields)
    .filter(isWanted)
    .sort(([a], [b]) => conflicts.includes(b) - conflicts.includes(a));
  const entry = ([name, text]) =>
    html(
      "div",
      conflicts.includes(name) ? { class: "conflict" } : {},
      html("dt", {}, html("bdi", {}, name)),
      html("dd", {}, html("bdi", {}, text)),
    );
  return fields.length ? html("dl", { class: "fields" }, fields.map(entry)) : null;
}

// The fields that are shown where there is room for only a line or two.
export const BRIEF_FIELDS = ["composer", "isrc", "iswc", "year"];

// A track's name, file and path, and its fields as `fieldList` shows them with these `options`.
export const trackDetails = (track, options) =>
  html(
    "span",
    { class: "lines" },
    trackName(track, { linked: true }),
    fileFacts(track),
    factList(track.path),
    fieldList(track, options),
  );
