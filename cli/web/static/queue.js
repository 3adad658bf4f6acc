// The review queue: one pair at a time, to be heard and decided by a key.
import {
  address,
  artwork,
  audioUrl,
  getJson,
  html,
  plural,
  pollUntilReady,
  queryString,
  reportError,
  setTitle,
  showError,
  sideOf,
  trackName,
  verdictBadge,
} from "./common.js";
import { conflictBadge, trackDetails } from "./fields.js";
import { alignmentPicture } from "./pictures.js";
import { makePlayer } from "./player.js";
import { coverFacts } from "./results.js";
import { MAX_NOTE_CHARACTERS, decide, nameField } from "./reviewer.js";

const PREVIEWED_PAIRS = 5;
const LABELS = ["A", "B"];

const titles = (pair) => [html("bdi", {}, pair.first_title), " and ", html("bdi", {}, pair.second_title)];
const comingRow = (pair) =>
  html(
    "div",
    { class: "row" },
    html(
      "span",
      { class: "lines" },
      ["first", "second"].map((side) => trackName(sideOf(pair, side))),
    ),
    verdictBadge(pair),
  );

function sideCard(track, number, conflicts) {
  return html(
    "div",
    { class: "side" },
    html("strong", { class: ["query", "match"][number] }, LABELS[number]),
    artwork(track),
    trackDetails(track, { conflicts }),
  );
}

// The pair's card, and its player. The catalogue aligns the two anew, for the picture and for switching.
async function shownPair(pair, signal) {
  const [first, match] = await Promise.all([
    getJson(`track/${encodeURIComponent(pair.first)}`, { signal }),
    getJson(`compare?${queryString({ first: pair.first, second: pair.second })}`, { signal }),
  ]);
  const drawn = alignmentPicture(match, [first.title, match.title], [first.duration, match.duration], (number, time) =>
    player.play(number, time),
  );
  const player = makePlayer(
    [first, match].map(audioUrl),
    [match.query_start, match.match_start],
    match.alignment,
    drawn.mark,
    LABELS,
  );
  const card = html(
    "section",
    { class: "card pair", "aria-label": "The pair to decide" },
    html(
      "div",
      { class: "buttons" },
      verdictBadge(pair),
      conflictBadge(pair.conflicts),
      coverFacts({ ...match, reason: pair.reason }, "A"),
    ),
    html(
      "div",
      { class: "sides" },
      [first, match].map((track, number) =>
        sideCard(
          { ...track, file_status: [pair.first_file_status, pair.second_file_status][number] },
          number,
          pair.conflicts,
        ),
      ),
    ),
    drawn.element,
    player.element,
  );
  return { card, player };
}

export async function showQueue({ element, parameters, signal }) {
  const count = html("h2", { id: "status", role: "status" });
  const place = html("div");
  const last = html("p", { class: "quiet", role: "status" });
  // `made` has the decisions that U can take back, and `drafts` the note that was typed for each pair.
  const made = [];
  const drafts = new Map();
  const coming = html("div");
  const keyOf = (pair) => `${pair.first} ${pair.second}`;
  // `now` is the pair on the screen. Keys do nothing while the next is on its way, so none decides a pair unseen.
  let now = null;
  let isBusy = false;
  let skipped = 0;
  let keepsPlaying = false;

  async function load() {
    const path = () =>
      `pending?${queryString({ offset: skipped, limit: 1 + PREVIEWED_PAIRS, possible: parameters.possible })}`;
    const { left, pairs } = await pollUntilReady(path(), "queue", place, "Comparing tracks…", signal);
    if (!pairs.length && skipped && left) {
      skipped = 0;
      return load();
    }
    const shown = pairs.length ? await shownPair(pairs[0], signal) : null;
    count.textContent = left ? `${plural(left, "pair")} left to decide` : "Nothing is left to decide.";
    place.replaceChildren(shown?.card ?? "");
    coming.replaceChildren(
      ...(pairs.length > 1
        ? [html("h3", {}, "Coming next"), html("section", { class: "card members" }, pairs.slice(1).map(comingRow))]
        : []),
    );
    if (now) drafts.set(keyOf(now.pair), note.value);
    note.value = (shown && drafts.get(keyOf(pairs[0]))) ?? "";
    now = shown && { pair: pairs[0], player: shown.player };
    for (const button of choices.querySelectorAll("button"))
      button.hidden = button.dataset.key === "u" ? !made.length : !now;
    if (now && keepsPlaying) now.player.start(0);
  }

  // Someone else has decided about the pair meanwhile. Show that, and move on.
  function showNewer(error) {
    if (!error.is_changed) throw error;
    last.replaceChildren();
    reportError(error);
  }

  // Does some `work` on the current pair, and then shows the next. If one was playing, the next starts by itself.
  async function step(work) {
    if (isBusy) return;
    [isBusy, keepsPlaying] = [true, now?.player.isPlaying()];
    place.setAttribute("aria-busy", true);
    showError(null);
    note.readOnly = true;
    await work().catch(showNewer).then(load).catch(reportError);
    note.readOnly = false;
    place.removeAttribute("aria-busy");
    isBusy = false;
  }

  const settle = (decision) =>
    now &&
    step(async () => {
      const { pair } = now;
      const { state } = await decide({ first: pair.first, second: pair.second, decision, note: note.value });
      made.push([pair, skipped, state]);
      note.value = "";
      last.replaceChildren(decision === "confirmed" ? "Confirmed: " : "Rejected: ", ...titles(pair));
    });
  const undo = () =>
    made.length &&
    step(async () => {
      const [pair, offset, state] = made.at(-1);
      await decide({ first: pair.first, second: pair.second, decision: "none" }, [state]).catch((error) => {
        if (error.is_changed) made.pop();
        throw error;
      });
      made.pop();
      skipped = offset;
      last.replaceChildren("Undone: ", ...titles(pair));
    });
  const move = (by) => now && step(async () => (skipped = Math.max(0, skipped + by)));
  const actions = new Map([
    ["c", () => settle("confirmed")],
    ["r", () => settle("rejected")],
    ["j", () => move(1)],
    ["k", () => move(-1)],
    ["u", undo],
    ["a", () => now?.player.start(0)],
    ["b", () => now?.player.start(1)],
    ["s", () => now?.player.switchSides()],
    [" ", () => now?.player.toggle()],
    ["n", () => note.focus()],
  ]);

  const note = html("input", {
    type: "text",
    class: "note",
    maxlength: MAX_NOTE_CHARACTERS,
    placeholder: "A note for this pair",
    "aria-label": "Note",
    onkeydown: (event) => ["Enter", "Escape"].includes(event.key) && note.blur(),
  });
  const choices = html(
    "div",
    { class: "buttons choices" },
    [
      ["Confirm", "c"],
      ["Reject", "r"],
      ["Skip", "j"],
      ["Undo", "u"],
    ].map(([text, key]) =>
      html("button", { hidden: "", "data-key": key, "aria-keyshortcuts": key, onclick: actions.get(key) }, text),
    ),
    note,
  );

  function onKey(event) {
    const action = actions.get(event.key?.toLowerCase());
    const isForTarget = event.target.matches("input");
    if (!action || isForTarget || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    if (event.type === "keydown" && !event.repeat) action();
  }
  // Space pauses even while a button has the focus, which the release of that key would otherwise press.
  for (const type of ["keydown", "keyup"]) document.addEventListener(type, onKey, { signal, capture: true });

  const other = parameters.possible ? ["All pairs", {}] : ["Only the possible ones", { possible: true }];
  setTitle("Review");
  element.append(
    html(
      "div",
      { class: "heading" },
      count,
      html("span", { class: "downloads" }, html("a", { href: address("review", other[1]) }, other[0]), nameField()),
    ),
    place,
    choices,
    last,
    html(
      "p",
      { class: "quiet keys" },
      "A and B play, S switches at the same moment, and Space pauses. C confirms, R rejects and U undoes. J skips, K goes back, and N takes a note.",
    ),
    coming,
  );
  await load();
}
