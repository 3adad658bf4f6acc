// One family of versions: its members, with a player that switches between them, and decisions about them.
import {
  artwork,
  audioUrl,
  clock,
  factList,
  getJson,
  html,
  isMissing,
  plural,
  queryString,
  replaceAddress,
  reportError,
  setTitle,
  trackName,
  verdictBadge,
} from "./common.js";
import { allGroups, familySummary, recordingsOf } from "./families.js";
import { BRIEF_FIELDS, conflictBadge, trackDetails } from "./fields.js";
import { correspondingTime, playFrom } from "./player.js";
import { searchAllMatches } from "./results.js";
import { decide } from "./reviewer.js";

// While one member plays, another member's button switches to the same musical moment in that track.
function familyPlayer(signal) {
  const members = new Map();
  const alignments = new Map();
  let wanted = null;
  const playing = () => [...members.keys()].find((track) => !members.get(track).audio.paused);

  function refresh() {
    const now = playing();
    for (const [track, { audio, button }] of members) {
      const action = track === now ? "Pause" : now ? "Switch" : "Play";
      button.textContent = track === now ? `Pause at ${clock(audio.currentTime)}` : action;
      button.setAttribute("aria-label", `${action === "Switch" ? "Switch to" : action} ${track.title}`);
      button.setAttribute("aria-pressed", track === now);
    }
  }

  async function press(track) {
    const now = playing();
    const { audio } = members.get(track);
    wanted = track;
    if (now === track) return audio.pause();
    let time = audio.ended ? 0 : audio.currentTime;
    if (now) {
      const path = `compare?${queryString({ first: now.id, second: track.id })}`;
      audio.preload = "auto";
      if (!alignments.has(path)) alignments.set(path, (await getJson(path, { signal })).alignment);
      time = Math.min(
        correspondingTime(alignments.get(path), 0, members.get(now).audio.currentTime),
        track.duration - 1,
      );
    }
    await playFrom(audio, time, () => wanted === track);
  }

  return function controls(track) {
    const audio = html("audio", {
      src: audioUrl(track),
      preload: "none",
      onplay: refresh,
      onpause: refresh,
      ontimeupdate: refresh,
    });
    members.set(track, {
      audio,
      button: html("button", { class: "play", onclick: () => press(track).catch(reportError) }),
    });
    refresh();
    return [members.get(track).button, audio];
  };
}

function memberBadge(group, track, isCopy) {
  if (isCopy) return isMissing(track) ? null : html("span", { class: "verdict" }, "copy");
  const links = linksOf(
    group,
    group.tracks.filter((other) => other.recording === track.recording),
  );
  if (!links.length) return null;
  if (links.some((link) => link.decision)) return html("span", { class: "verdict confirmed" }, "confirmed");
  return verdictBadge(links[0]);
}

// A family is not simply one track's matches. This lists the tracks that are in only one of the two, and says why.
async function differences(id, group, signal) {
  const [{ matches }] = await searchAllMatches({ track: id }, signal);
  const inGroup = new Set([...(group?.tracks ?? []), ...(group?.contains ?? [])].map((track) => track.id));
  const undecided = matches.filter((match) => !match.decision);
  const row = (match) =>
    html(
      "div",
      { class: "row" },
      artwork(match),
      html("span", { class: "lines" }, trackName(match, { linked: true })),
      verdictBadge(match),
    );
  const note = (title, why, own) =>
    own.length > 0 && [
      html("h3", {}, title),
      html("p", { class: "quiet" }, why),
      html("section", { class: "card members" }, own.map(row)),
    ];
  return html(
    "div",
    { id: "differences" },
    note(
      "Found by a search, but not in the family",
      "One link never joins two families, and a mix that holds a song is no version of it. To settle it, confirm or reject the match on the track's page.",
      undecided.filter((match) => match.is_match && !inGroup.has(match.id)),
    ),
    note(
      "In the family, but no match in a search",
      "These are linked through another member.",
      undecided.filter((match) => !match.is_match && inGroup.has(match.id)),
    ),
  );
}

// The last decisions about a family. They are kept until the next view has offered to undo them.
let latest = null;

const sidesOf = (pairs) => ({ first: pairs.map((pair) => pair.first), second: pairs.map((pair) => pair.second) });

function showAgain(id) {
  replaceAddress("family", { id });
  dispatchEvent(new Event("hashchange"));
}

function undoBar({ made, id }) {
  async function undo() {
    await decide(
      { ...sidesOf(made), decision: "none" },
      made.map((one) => one.state),
    );
    showAgain(id);
  }
  return html(
    "p",
    { class: "buttons", role: "status" },
    `${plural(made.length, "pair")} ${made[0].decision}.`,
    html("button", { onclick: () => undo().catch(reportError) }, "Undo"),
  );
}

export async function showFamily({ element: view, parameters, signal }) {
  const element = html("div");
  view.append(latest ? undoBar(latest) : "", element);
  latest = null;
  const group = (await allGroups(element, signal)).find((one) =>
    one.tracks.some((track) => track.id === parameters.id),
  );
  if (group) showMembers(group, { element, parameters, signal });
  else element.replaceChildren(html("p", { role: "status" }, "This track is in no family of versions or copies."));
  element.append(await differences(parameters.id, group, signal));
}

// The links between one recording's `copies` and the rest of their family, the surest first.
function linksOf(group, copies) {
  const own = new Set(copies.map((track) => track.id));
  return group.links
    .filter((link) => own.has(link.first) !== own.has(link.second))
    .sort((a, b) => b.probability - a.probability);
}

// The fewest links that hold a family together, confirmed and sure ones first. To confirm them settles all its pairs.
function spanningLinks(group) {
  const parts = new Map(group.tracks.map((track) => [track.id, track.id]));
  const partOf = (id) => (parts.get(id) === id ? id : partOf(parts.get(id)));
  const ranked = group.links.toSorted(
    (a, b) => Boolean(b.decision) - Boolean(a.decision) || b.probability - a.probability,
  );
  return ranked.filter(
    (link) => partOf(link.first) !== partOf(link.second) && parts.set(partOf(link.first), partOf(link.second)),
  );
}

function showMembers(group, { element, parameters, signal }) {
  const controls = familyPlayer(signal);
  const { title } = group.tracks.find((track) => track.id === parameters.id);
  const recordings = recordingsOf(group);
  const fields = { conflicts: group.conflicts, only: BRIEF_FIELDS };

  // A button that decides some `links` at once, and then shows the family of the track with the id `staying`.
  function button(text, links, decision, staying = parameters.id) {
    async function send({ target }) {
      target.disabled = true;
      const made = await decide({ ...sidesOf(links), decision }, [], { overrule: true }).finally(
        () => (target.disabled = false),
      );
      latest = { made: [made].flat(), id: parameters.id };
      showAgain(staying);
    }
    return links.length > 0 && html("button", { onclick: (event) => send(event).catch(reportError) }, text);
  }

  function choices(copies) {
    const links = linksOf(group, copies);
    const isShown = copies.some((track) => track.id === parameters.id);
    const staying = isShown ? group.tracks.find((track) => !copies.includes(track))?.id : parameters.id;
    return (
      links.length > 0 &&
      html(
        "div",
        { class: "buttons row" },
        button("Confirm", links.some((link) => link.decision) ? [] : links.slice(0, 1), "confirmed"),
        button("Not this song", links, "rejected", staying),
      )
    );
  }

  const member = (track, badge, isCopy) =>
    html(
      "div",
      { class: `row member ${isCopy ? "copy" : ""}` },
      artwork(track),
      trackDetails(track, fields),
      badge,
      controls(track),
    );
  const contained = (track) =>
    member(track, html("span", { class: "verdict" }, `heard from ${clock(track.within_start)}`));
  setTitle(`The family of ${title}`);
  element.replaceChildren(
    html(
      "div",
      {},
      html(
        "div",
        { class: "heading" },
        html("h2", {}, "The family of ", html("bdi", {}, title)),
        html(
          "span",
          { class: "downloads" },
          factList(familySummary(group)),
          conflictBadge(group.conflicts),
          button(
            "Confirm the family",
            spanningLinks(group).filter((link) => !link.decision),
            "confirmed",
          ),
        ),
      ),
      html(
        "p",
        { class: "quiet" },
        "Each box is one recording, with its copies. While one plays, Switch goes on from the same moment in another.",
      ),
      recordings.map((copies) =>
        html(
          "section",
          { class: "card members" },
          copies.map((track, n) => member(track, memberBadge(group, track, n > 0), n > 0)),
          choices(copies),
        ),
      ),
      group.contains.length
        ? [html("h3", {}, "It contains"), html("section", { class: "card members" }, group.contains.map(contained))]
        : null,
    ),
  );
}
