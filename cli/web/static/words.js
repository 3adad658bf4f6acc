// Searching for a line of a song. Each match quotes the track's own words, and plays from their moment.
import {
  artwork,
  audioUrl,
  clock,
  downloads,
  factList,
  formData,
  html,
  plural,
  post,
  progressNotice,
  reportError,
  setTitle,
  trackName,
} from "./common.js";
import { WORDS_LEAD_SECONDS, playFrom } from "./player.js";

const SOURCES = { tags: "from its tags", lrc: "from its .lrc file", transcript: "as transcribed" };

function row(match) {
  const playLabel = match.match_start === null ? "Play" : `Play from ${clock(match.match_start)}`;
  const audio = html("audio", { src: audioUrl(match), preload: "none", onplay: refresh, onpause: refresh });
  const toggle = () =>
    audio.paused
      ? playFrom(audio, Math.max(0, match.match_start - WORDS_LEAD_SECONDS)).catch(reportError)
      : audio.pause();
  const button = html("button", { class: "play", "aria-pressed": false, onclick: toggle }, playLabel);
  function refresh() {
    button.textContent = audio.paused ? playLabel : "Pause";
    button.setAttribute("aria-pressed", !audio.paused);
  }
  const nearness = match.score === 1 ? "every letter agrees" : `${Math.floor(100 * match.score)}% of the letters agree`;
  return html(
    "div",
    { class: "card row sung" },
    artwork(match),
    html(
      "span",
      { class: "lines" },
      trackName(match, { linked: true }),
      html("q", {}, html("bdi", {}, match.line)),
      factList(nearness, SOURCES[match.words_from]),
    ),
    button,
    audio,
  );
}

const noWords = () =>
  html(
    "section",
    { class: "card" },
    html("h2", { id: "status", role: "status" }, "No track has words yet"),
    html("p", {}, "Put lyrics in the tags or in .lrc files and index the music again, or have them transcribed:"),
    html("pre", {}, "songkin index --lyrics"),
  );

export async function showWords(place, words, signal) {
  setTitle(words);
  place.append(progressNotice("Searching the lyrics…"));
  const fields = { words, top: 30 };
  const { matches, note } = await post("query", fields, signal);
  if (note === "no words") return place.replaceChildren(noWords());
  const request = (format) => ["query", { method: "POST", body: formData({ ...fields, format }) }];
  const found = matches.length ? plural(matches.length, "match", "matches") : "No match";
  place.replaceChildren(
    html(
      "div",
      { class: "heading" },
      html("h2", { id: "status", role: "status" }, `${found} for `, html("q", {}, html("bdi", {}, words))),
      matches.length > 0 && downloads("words", ["csv", "m3u"], request),
    ),
    ...matches.map(row),
  );
}
