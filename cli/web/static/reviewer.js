// Sending a decision, under the name that this browser keeps for whoever decides in it.
import { html, post } from "./common.js";

const STORED = "songkin reviewer", LONGEST_NAME = 200;

const describe = (made) =>
  `${made.first_title} and ${made.second_title}: ${made.decision}${made.by ? ` by ${made.by}` : ""}${made.note ? ` (${made.note})` : ""}`;

// `seen` has the states of the decisions that the page shows. If the pair has changed since, this throws an error
// whose `decisions` are the newer ones. Decisions that it would contradict are named first, and so are those that it
// would replace if we may `overrule` them. To decline throws an error that `report` passes over.
export async function decide(fields, seen = [], { overrule = false } = {}) {
  try {
    return await post("decisions", { by: localStorage.getItem(STORED)?.trim(), ...fields, seen: ["none", ...seen].join(" ") });
  } catch (error) {
    if (!error.decisions || (error.is_changed && !overrule)) throw error;
    const question = `This ${error.is_changed ? "replaces" : "contradicts"} what has been decided. Go on?`;
    if (!confirm([question, "", ...error.decisions.map(describe)].join("\n"))) throw new DOMException(question, "AbortError");
    return decide(fields, [...seen, ...error.decisions.map((made) => made.state)], { overrule });
  }
}

export const nameField = () => html("label", { class: "quiet reviewer" }, "Your name ", html("input", {
  type: "text", value: localStorage.getItem(STORED) ?? "", maxlength: LONGEST_NAME, size: 12, autocomplete: "name", placeholder: "optional",
  oninput: (event) => localStorage.setItem(STORED, event.target.value),
}));

export const mayUndo = (note) => !note || confirm(`Undo this decision? Its note will be only in the history.\n\n${note}`);
