// The record of what has been confirmed and rejected, the latest first.
import { address, call, downloads, facts, html, plural, report, setTitle, showTrouble, sideOf, trackName } from "./common.js";
import { decide, mayUndo, nameField } from "./reviewer.js";

const PAGE = 100, LONGEST_NOTE = 2000;

const when = (step) => new Date(step.time).toLocaleString();

function history(made) {
  const line = (step) => html("li", {}, facts(step.decision, step.by && `by ${step.by}`, when(step), step.note));
  return made.history.length > 0 && html("details", { class: "quiet" },
    html("summary", {}, plural(made.history.length, "earlier step")), html("ul", {}, made.history.toReversed().map(line)));
}

function row(first) {
  const side = (name) => trackName(sideOf(first, name), { linked: Boolean(first[`${name}_path`]) });
  const badge = html("span", { role: "status" }), record = html("span", { class: "lines" });
  let made, sending = Promise.resolve(), refusals = 0;

  function show(now) {
    made = now ?? { ...made, decision: "undone" };
    [badge.className, badge.textContent] = [`verdict ${made.decision}`, made.decision];
    record.replaceChildren(facts(made.by && `by ${made.by}`, when(made)), history(made) || "");
    [note.value, note.disabled] = [made.note ?? "", made.decision === "undone"];
    button.ariaDisabled = note.disabled || null;
  }

  // One at a time, because a click on Undo also ends the typing of a note. None is sent after a refusal, until the
  // newer decision is on the screen.
  function send(fields) {
    const askedAfter = refusals;
    sending = sending.then(async () => {
      if (askedAfter !== refusals) return;
      show(await decide({ first: made.first, second: made.second, ...fields }, [made.state]));
      showTrouble(null);
    }).catch((error) => {
      refusals += 1;
      if (error.is_changed) show(error.decisions[0]);
      report(error);
    });
  }

  // A note has no name, so the decision keeps its own. A form's empty field counts as missing.
  const note = html("input", {
    type: "text", class: "note", maxlength: LONGEST_NOTE, placeholder: "Add a note", "aria-label": "Note",
    onchange: () => send({ decision: made.decision, note: note.value || " ", by: null }),
  });
  const button = html("button", { onclick: () => !note.disabled && mayUndo(note.value) && send({ decision: "none" }) }, "Undo");
  show(first);
  return html("div", { class: "card row decision" }, html("span", { class: "lines" }, side("first"), side("second"), record, note), badge, button);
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
