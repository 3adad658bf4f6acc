// The record of what has been confirmed and rejected, the latest first.
import { address, downloads, factList, getJson, html, plural, setTitle, sideOf, trackName } from "./common.js";
import { MAX_NOTE_CHARACTERS, decisionSender, mayUndo, nameField } from "./reviewer.js";

const PAGE_ROWS = 100;

const localTime = (step) => new Date(step.time).toLocaleString();

function history(made) {
  const line = (step) =>
    html("li", {}, factList(step.decision, step.by && `by ${step.by}`, localTime(step), step.note));
  return (
    made.history.length > 0 &&
    html(
      "details",
      { class: "quiet" },
      html("summary", {}, plural(made.history.length, "earlier step")),
      html("ul", {}, made.history.toReversed().map(line)),
    )
  );
}

function row(initial) {
  const side = (name) => trackName(sideOf(initial, name), { linked: Boolean(initial[`${name}_path`]) });
  const badge = html("span", { role: "status" });
  const record = html("span", { class: "lines" });
  let made;

  function show(now) {
    made = now ?? { ...made, decision: "undone" };
    [badge.className, badge.textContent] = [`verdict ${made.decision}`, made.decision];
    record.replaceChildren(factList(made.by && `by ${made.by}`, localTime(made)), history(made) || "");
    [note.value, note.disabled] = [made.note ?? "", made.decision === "undone"];
    button.ariaDisabled = note.disabled || null;
  }

  // A click on Undo also ends the typing of a note, so two changes can follow at once.
  const sendInTurn = decisionSender(show);
  const send = (fields) => sendInTurn(() => [{ first: made.first, second: made.second, ...fields }, [made.state]]);

  // A note is sent with no name, so the decision keeps its author. The server ignores an empty field, so a space clears
  // it.
  const note = html("input", {
    type: "text",
    class: "note",
    maxlength: MAX_NOTE_CHARACTERS,
    placeholder: "Add a note",
    "aria-label": "Note",
    onchange: () => send({ decision: made.decision, note: note.value || " ", by: null }),
  });
  const button = html(
    "button",
    { onclick: () => !note.disabled && mayUndo(note.value) && send({ decision: "none" }) },
    "Undo",
  );
  show(initial);
  return html(
    "div",
    { class: "card row decision" },
    html("span", { class: "lines" }, side("first"), side("second"), record, note),
    badge,
    button,
  );
}

export async function showDecisions({ element, parameters, signal }) {
  setTitle("Decisions");
  const made = (await getJson("decisions", { signal })).reverse();
  const offset = Number(parameters.offset) || 0;
  if (!made.length)
    return element.append(
      html(
        "p",
        { role: "status" },
        "Nothing has been decided yet. Start with the ",
        html("a", { href: address("review") }, "review queue"),
        ".",
      ),
    );
  element.append(
    html(
      "div",
      { class: "heading" },
      html("h2", {}, plural(made.length, "decision")),
      nameField(),
      downloads("decisions", ["csv"], () => ["decisions?format=csv&undone=true"]),
    ),
    ...made.slice(offset, offset + PAGE_ROWS).map(row),
    made.length > offset + PAGE_ROWS
      ? html("a", { href: address("decisions", { offset: offset + PAGE_ROWS }) }, "Earlier ones")
      : "",
  );
}
