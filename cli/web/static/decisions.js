// The record of what has been confirmed and rejected, the latest first.
import { address, call, downloads, facts, html, plural, report, setTitle, sideOf, trackName } from "./common.js";
import { decide, mayUndo, nameField } from "./reviewer.js";

const PAGE = 100, LONGEST_NOTE = 2000;

const when = (step) => new Date(step.time).toLocaleString();

function history(made) {
  const line = (step) => html("li", {}, facts(step.decision, step.by && `by ${step.by}`, when(step), step.note));
  return made.history.length > 0 && html("details", { class: "quiet" },
    html("summary", {}, `Replaced ${plural(made.history.length, "earlier step")}`), html("ul", {}, made.history.toReversed().map(line)));
}

function row(made) {
  const side = (name) => trackName(sideOf(made, name), { linked: Boolean(made[`${name}_path`]) });
  const badge = html("span", { class: `verdict ${made.decision}`, role: "status" }, made.decision);
  let sending = Promise.resolve();

  // One at a time, because a click on Undo also ends the typing of a note. A form's empty field counts as missing.
  function send(decision, done) {
    const fields = { first: made.first, second: made.second, decision, note: note.value || " " };
    sending = sending.then(() => decide(fields)).then(done, report);
  }

  function showUndone() {
    [badge.className, badge.textContent] = ["verdict", "undone"];
    note.disabled = true;
    button.setAttribute("aria-disabled", true);
  }

  const note = html("input", {
    type: "text", class: "note", value: made.note ?? "", maxlength: LONGEST_NOTE, placeholder: "Add a note", "aria-label": "Note",
    onchange: () => send(made.decision),
  });
  const button = html("button", { onclick: () => !note.disabled && mayUndo(note.value) && send("none", showUndone) }, "Undo");
  return html("div", { class: "card row decision" },
    html("span", { class: "lines" }, side("first"), side("second"), facts(made.by && `by ${made.by}`, when(made)), history(made), note), badge, button);
}

export async function showDecisions({ element, parameters, signal }) {
  setTitle("Decisions");
  const made = (await call("decisions", { signal })).reverse(), offset = Number(parameters.offset) || 0;
  if (!made.length) return element.append(html("p", { role: "status" }, "Nothing has been decided yet. Start with the ", html("a", { href: address("review") }, "review queue"), "."));
  element.append(
    html("div", { class: "heading" }, html("h2", {}, plural(made.length, "decision")), nameField(),
      downloads("decisions", ["csv"], () => ["decisions?format=csv&undone=true"])),
    ...made.slice(offset, offset + PAGE).map(row),
    made.length > offset + PAGE ? html("a", { href: address("decisions", { offset: offset + PAGE }) }, "Earlier ones") : "");
}
