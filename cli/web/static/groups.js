// The catalogue's families of versions.
import { byId, call, clock, html, plural, showTrouble, trackName } from "./common.js";

const PAGE = 50;
let timer;

function card(group, onPick) {
  const copies = (track) => group.tracks.filter((other) => other.recording === track.recording).length > 1;
  const members = group.tracks.map((track) => html("li", {}, trackName(track),
    copies(track) && html("span", { class: "verdict" }, `copy of recording ${track.recording}`),
    html("span", { class: "facts", title: track.path }, `${clock(track.duration)} · ${track.codec} · ${track.bitrate} kbps`),
    html("button", { "aria-label": `Compare ${track.title} with the others`, onclick: () => onPick(track) }, "Compare")));
  const contained = group.contains.map((track) => html("li", {}, trackName(track),
    html("span", { class: "verdict" }, `contained, from ${clock(track.within_start)}`)));
  return html("section", { class: "card" }, html("h2", {}, group.tracks[0].title), html("ul", { class: "members" }, members, contained));
}

function list(groups, count, onPick) {
  const more = html("button", { onclick: () => list(groups, count + PAGE, onPick) }, "Show more");
  byId("group-list").replaceChildren(...groups.slice(0, count).map((group) => card(group, onPick)), groups.length > count ? more : "");
}

export async function showGroups(onPick) {
  clearTimeout(timer);
  const state = await call("groups").catch((error) => showTrouble(error.message));
  if (!state) return byId("groups-status").replaceChildren();
  if (state.groups) {
    byId("groups-status").textContent = state.groups.length
      ? `${plural(state.groups.length, "group")} of versions and duplicates.`
      : "No two tracks in this catalogue are versions or copies of each other.";
    return list(state.groups, PAGE, onPick);
  }
  byId("groups-status").replaceChildren(html("progress", { value: state.done, max: state.total }),
    `Comparing tracks: ${state.done} of ${state.total}`);
  if (!byId("groups-view").hidden) timer = setTimeout(showGroups, 500, onPick);
}
