// The record of what has been confirmed and rejected, the latest first.
import { address, call, downloads, facts, html, plural, post, report, setTitle, trackLink } from "./common.js";

const PAGE = 100, LONGEST_NOTE = 2000;

export const mayUndo = (note) => !note || confirm(`Undo this decision, and delete its note?\n\n${note}`);

function row(made) {
  const side = (name) => html("span", { class: "name" },
    made[`${name}_path`] ? trackLink(made[name], made[`${name}_title`]) : html("bdi", {}, made[`${name}_title`]),
    html("bdi", { class: "quiet" }, made[`${name}_artist`] ?? ""));
  const badge = html("span", { class: `verdict ${made.decision}`, role: "status" }, made.decision);
  let sending = Promise.resolve();

  // One at a time, because a click on Undo also ends the typing of a note. A form's empty field counts as missing.
  function send(decision, done) {
    const fields = { first: made.first, second: made.second, decision, note: note.value || " " };
    sending = sending.then(() => post("decisions", fields)).then(done, report);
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
    html("span", { class: "lines" }, side("first"), side("second"), facts(new Date(made.time).toLocaleString()), note), badge, button);
}

export async function showDecisions({ element, parameters, signal }) {
  setTitle("Decisions");
  const made = (await call("decisions", { signal })).reverse(), offset = Number(parameters.offset) || 0;
  if (!made.length) return element.append(html("p", { role: "status" }, "Nothing has been decided yet. Open a match to confirm or reject it."));
  element.append(
    html("div", { class: "heading" }, html("h2", {}, plural(made.length, "decision")), downloads("decisions", ["csv"], () => ["decisions?format=csv"])),
    ...made.slice(offset, offset + PAGE).map(row),
    made.length > offset + PAGE ? html("a", { href: address("decisions", { offset: offset + PAGE }) }, "Earlier ones") : "");
}
