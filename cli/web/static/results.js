// Matches as rows that open to show their evidence, and that can be confirmed or rejected.
// A `source` is the query: its `name`, `url` and `seconds`, and a `track`, a `file` or the id of a `scan`.
import {
  address,
  artwork,
  audioUrl,
  bpm,
  downloads,
  factList,
  formData,
  html,
  isMissing,
  plural,
  post,
  trackLink,
  trackName,
  verdictBadge,
} from "./common.js";
import { BRIEF_FIELDS, fieldList } from "./fields.js";
import { SIDES, alignmentPicture, patternPictures, pitchPicture } from "./pictures.js";
import { WORDS_LEAD_SECONDS, makePlayer } from "./player.js";
import { decisionSender, mayUndo } from "./reviewer.js";

const DECISION_KEYS = new Map([
  ["c", "confirmed"],
  ["r", "rejected"],
  ["u", "none"],
]);
const MOVE_KEYS = new Map([
  ["j", 1],
  ["arrowdown", 1],
  ["k", -1],
  ["arrowup", -1],
]);

export const isAccepted = (match) => (match.decision ? match.decision === "confirmed" : match.is_match !== false);
export const hasVerdicts = (result) => "decisions" in result;
export const isCopy = (match) => match.verdict === "same recording";
const isPossible = (match) => !match.decision && match.verdict === "possible";

// The reason for a match, and the track's key and tempo compared with the query, which `against` names.
export function coverFacts(match, against) {
  if (match.shared_words && !match.agrees_in) return factList(match.reason); // Words say nothing of the key.
  const shift = match.transposition;
  const change = Math.round(100 * (match.tempo_ratio - 1));
  const key = shift && `${plural(Math.abs(shift), "semitone")} ${shift > 0 ? "higher" : "lower"}`;
  const tempo = change && `${Math.abs(change)}% ${change > 0 ? "faster" : "slower"}`;
  const changes = [key, tempo].filter(Boolean).join(" and ");
  if (!changes) return factList(match.reason, "same key and tempo");
  return factList(match.reason, `${changes} than ${against}`);
}

function plainFacts(match) {
  if (!match.pattern) return factList(`score ${match.score.toFixed(2)}`);
  const oneIn = match.chance < 0.001 ? "over 1000" : Math.round((1 / match.chance).toPrecision(2));
  const rarity = match.chance !== null && match.chance < 0.5 && `as near as 1 track in ${oneIn}`;
  return factList(bpm(match.tempo), `similarity ${match.score.toFixed(2)}`, rarity);
}

const verdict = (match) =>
  match.decision ? html("span", { class: `verdict ${match.decision}` }, match.decision) : verdictBadge(match);

function evidence(source, result, match, labels) {
  const urls = [source.url, audioUrl(match)];
  if (!match.alignment) {
    const captions = [`${source.name}, ${bpm(result.tempo)}`, `${match.title}, ${bpm(match.tempo)}`];
    return [
      match.pattern && patternPictures([result.pattern, match.pattern], captions),
      makePlayer(urls, [0, 0]).element,
    ];
  }
  const seek = (side, time) => player.play(side, time);
  const drawn = (match.pitches ? pitchPicture : alignmentPicture)(
    match,
    [source.name, match.title],
    [source.seconds, match.duration],
    seek,
  );
  const player = makePlayer(
    urls,
    [match.query_start, match.match_start],
    match.alignment,
    drawn.mark,
    match.pitches ? ["hum", "passage"] : labels,
  );
  return [drawn.element, player.element, match.shared_words ? sharedWords(match, player, labels) : null];
}

// The quoted words, with a button for each side that knows when it has them.
function sharedWords(match, player, labels = SIDES) {
  const button = (time, side) =>
    time === null
      ? null
      : html(
          "button",
          { onclick: () => player.play(side, Math.max(0, time - WORDS_LEAD_SECONDS)) },
          `Hear in the ${labels[side]}`,
        );
  return html(
    "div",
    { class: "buttons shared-words" },
    html("q", {}, html("bdi", {}, match.shared_words)),
    [match.query_words_start, match.match_words_start].map(button),
  );
}

const shownRows = () => [...document.querySelectorAll(".match-row > summary")].filter((one) => one.checkVisibility());

function moveFocus(summary, step) {
  const shown = shownRows();
  shown[shown.indexOf(summary) + step]?.focus();
}

// Outside the rows, J goes to the next one in the page and K to the one before. The arrows still scroll there.
document.addEventListener("keydown", (event) => {
  const { target } = event;
  const step = event.key?.length === 1 && MOVE_KEYS.get(event.key.toLowerCase());
  const isTyping = target.matches("textarea, select, input:not([type=file], [type=radio], [type=checkbox])");
  if (!step || isTyping || event.defaultPrevented || event.ctrlKey || event.metaKey || event.altKey) return;
  const shown = shownRows();
  const isAhead = (row) => target.compareDocumentPosition(row) & Node.DOCUMENT_POSITION_FOLLOWING;
  (step > 0 ? (shown.find(isAhead) ?? shown[0]) : (shown.findLast((row) => !isAhead(row)) ?? shown[0]))?.focus();
});

// For each result, the functions that reword its headings. After a decision the row stays in its place, so that U can
// undo it, and the headings change instead.
const headings = new WeakMap();

function heading(result, tag, attributes, wording) {
  const element = html(tag, attributes, wording());
  headings.set(result, [...(headings.get(result) ?? []), () => (element.textContent = wording())]);
  return element;
}

// `options` has `open`, the key of the row that starts open, and `onOpen`. A scan adds `keyOf`, `lead` and `labels`.
export function matchRow(source, result, match, { open, onOpen, keyOf = () => match.id, lead, labels } = {}) {
  const key = keyOf(match);
  const isReviewed = match.alignment && hasVerdicts(result);
  let badge = match.verdict && verdict(match);
  // A row of a scan is decided by itself, at a moment within it. An earlier decision about it keeps its own moment.
  const momentOf = (made) => Number(made.first.split("#t=")[1] ?? NaN);
  const isInRow = (made) => !source.scan || (match.query_start <= momentOf(made) && momentOf(made) <= match.query_end);
  const earlier = result.decisions?.findLast((made) => made.second === match.id && isInRow(made));
  const query = source.scan
    ? { scan: source.scan, at: earlier ? momentOf(earlier) : (match.query_start + match.query_end) / 2 }
    : { first: source.track?.id, file: source.file };
  let note = earlier?.note;
  let seen = result.decisions?.map((made) => made.state);
  const summary = html(
    "summary",
    {},
    lead?.(match),
    artwork(match),
    html(
      "span",
      { class: "lines" },
      trackName(match),
      match.alignment ? coverFacts(match, result.unmatched ? "this play" : "the query") : plainFacts(match),
    ),
    badge,
  );

  function show(made) {
    match.decision = made && made.decision !== "undone" ? made.decision : null;
    [note, seen] = [made?.note, made ? [made.state] : []];
    badge.replaceWith((badge = verdict(match)));
    badge.setAttribute("role", "status");
    headings.get(result)?.forEach((reword) => reword());
  }

  const send = decisionSender(show);
  function decide(decision) {
    if (decision !== "none" || mayUndo(note)) send(() => [{ ...query, second: match.id, decision }, seen]);
  }

  function onKey(event) {
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    const pressed = event.key.toLowerCase();
    if (isReviewed && DECISION_KEYS.has(pressed)) decide(DECISION_KEYS.get(pressed));
    else if (MOVE_KEYS.has(pressed)) moveFocus(summary, MOVE_KEYS.get(pressed));
    else return;
    event.preventDefault();
  }

  const choices = () =>
    [
      ["Confirm", "c"],
      ["Reject", "r"],
      ["Undo", "u"],
    ].map(([text, letter]) =>
      html("button", { "aria-keyshortcuts": letter, onclick: () => decide(DECISION_KEYS.get(letter)) }, text),
    );
  const detail = () =>
    html(
      "div",
      { class: "detail" },
      evidence(source, result, match, labels),
      fieldList(match, { only: BRIEF_FIELDS }),
      html(
        "div",
        { class: "buttons" },
        isReviewed ? choices() : null,
        html("a", { href: address("track", { id: match.id }) }, "Open this track"),
        match.alignment &&
          factList(
            `score ${match.score.toFixed(1)}`,
            match.probability !== null && `probability ${match.probability.toFixed(2)}`,
          ),
      ),
    );

  // Closing a match removes its players, which stops them.
  function toggled() {
    if (row.open) row.append(detail());
    else row.querySelector(".detail")?.remove();
    if (row.isConnected) onOpen?.(document.querySelector(".match-row[open]")?.dataset.key);
  }
  const row = html(
    "details",
    { class: "card match-row", name: "match", "data-key": key, ontoggle: toggled, onkeydown: onKey },
    summary,
  );
  row.open = String(key) === open;
  return row;
}

export const section = (title, rows) => (rows.length ? html("section", {}, html("h3", {}, title), rows) : null);

function confirmedElsewhere(result) {
  const shown = new Set(result.matches.map((match) => match.id));
  return (result.decisions ?? []).filter(
    (one) => one.decision === "confirmed" && one.second_path && !shown.has(one.second),
  );
}

function restTitle(matches) {
  const accepted = matches.filter(isAccepted).length;
  if (!accepted) return plural(matches.length, "other track, which is no match", "other tracks, which are no match");
  return `${plural(matches.length, "other track")}, with ${plural(accepted, "match", "matches")} by your decision`;
}

export const rowKeys = () =>
  html("p", { class: "quiet keys" }, "On a row, Enter opens it, C confirms, R rejects and U undoes. J and K move.");

// Copies, versions and possible versions, and the rest folded away.
export function coverSections(source, result, options) {
  const rowsOf = (matches) => matches.map((match) => matchRow(source, result, match, options));
  // A section with the matches that pass a `test`. Its title also counts the decisions that go `against` it.
  function titled(title, test, ...against) {
    const matches = result.matches.filter(test);
    const count = (decision) => matches.filter((match) => match.decision === decision).length;
    const wording = () =>
      [title, ...against.filter(count).map((decision) => `${count(decision)} ${decision}`)].join(" · ");
    return matches.length ? html("section", {}, heading(result, "h3", {}, wording), rowsOf(matches)) : null;
  }
  const others = result.matches.filter((match) => !isAccepted(match) && !isPossible(match));
  const rest = rowsOf(others);
  const folded = html(
    "details",
    { class: "rest" },
    heading(result, "summary", {}, () => restTitle(others)),
    rest,
  );
  folded.open = rest.some((row) => row.open);
  const elsewhere = confirmedElsewhere(result).map((one) =>
    html("p", { class: "card" }, html("a", { href: address("track", { id: one.second }) }, one.second_title)),
  );
  return [
    titled("Copies", (match) => isAccepted(match) && isCopy(match), "rejected"),
    titled("Versions", (match) => isAccepted(match) && !isCopy(match), "rejected"),
    section("Confirmed, but not found by this search", elsewhere),
    titled("Possible, and worth a listen", isPossible, "confirmed", "rejected"),
    rest.length ? folded : null,
    result.matches.length ? rowKeys() : null,
  ];
}

// The recordings of a hummed tune, and then the nearest others. The first starts open, to show the two melodies.
export function humSections(source, result, options) {
  const open = options.open ?? result.matches[0]?.id;
  const rowsOf = (test) =>
    result.matches.filter(test).map((match) => matchRow(source, result, match, { ...options, open }));
  return [
    section("Recordings of this tune", rowsOf(isAccepted)),
    section("Possible, and worth a listen", rowsOf(isPossible)),
    section(
      "The nearest others",
      rowsOf((match) => !isAccepted(match) && !isPossible(match)),
    ),
  ];
}

// A search for the nearest ten, or for more if nearly all of those match.
export async function searchAllMatches(fields, signal) {
  const result = await post("query", { ...fields, detail: true }, signal);
  if (result.matches.filter((match) => match.is_match).length < 8) return [result, fields];
  return [await post("query", { ...fields, top: 100, detail: true }, signal), { ...fields, top: 100 }];
}

export function summarise(source, result) {
  const isCounted = (match) => match.is_match !== null && isAccepted(match);
  const missing = result.matches.filter(isCounted).filter(isMissing).length;
  const found = result.matches.filter(isCounted).length + confirmedElsewhere(result).length;
  let text = `${plural(found, "match", "matches")} for ${source.name}${missing ? `, with ${plural(missing, "missing file")}` : ""}.`;
  if (result.note === "no pulse") text = `No pulse: ${source.name} has no steady beat to search for.`;
  else if (result.note === "speech") text = "That sounds like speech, and not like a tune. Hum, sing or whistle it.";
  else if (result.note === "no tune")
    text = "No tune was heard, only noise or one pitch. Hum near the microphone, with no music.";
  else if (result.tempo && found) text = `Nearest rhythms to ${source.name} (${bpm(result.tempo)}).`;
  else if (result.matches.length && (result.matches[0].is_match ?? null) === null)
    text = `Nearest tracks to ${source.name}.`;
  else if (!found && result.matches.some(isPossible)) text = `Only a possible match for ${source.name}.`;
  else if (!found) text = `No match for ${source.name}.`;
  return text;
}

// What was found, with its downloads. `fields` are those that the search was sent with.
export function resultHeading(source, result, fields) {
  const request = (format) => ["query", { method: "POST", body: formData({ ...fields, format }) }];
  return [
    html(
      "div",
      { class: "heading" },
      heading(result, "h2", { id: "status", role: "status" }, () => summarise(source, result)),
      downloads(source.name, ["csv", "m3u"], request),
    ),
    result.itself && source.file
      ? html(
          "p",
          { class: "quiet" },
          "Your file is in the catalogue as ",
          trackLink(result.itself.id, result.itself.title),
          result.matches.some((match) => match.id === result.itself.id) ? "." : ", which is left out.",
        )
      : null,
    result.warning && html("p", { class: "error" }, `Warning: ${result.warning}.`),
  ];
}
