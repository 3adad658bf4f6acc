// Sending decisions, under the reviewer's name that this browser keeps.
import { html, post, reportError, showError } from "./common.js";

const NAME_KEY = "songkin reviewer";
const MAX_NAME_CHARACTERS = 200;
export const MAX_NOTE_CHARACTERS = 2000;

const describe = (made) =>
  `${made.first_title} and ${made.second_title}: ${made.decision}${made.by ? ` by ${made.by}` : ""}${made.note ? ` (${made.note})` : ""}`;

// `seen` has the states of the decisions that the page shows. If the pair has changed since, this throws an error whose
// `decisions` are the newer ones. Before it contradicts other decisions, or replaces those that it may `overrule`, it
// asks the user. If the user declines, it throws an AbortError, which `reportError` ignores.
export async function decide(fields, seen = [], { overrule = false } = {}) {
  try {
    return await post("decisions", {
      by: localStorage.getItem(NAME_KEY)?.trim(),
      ...fields,
      seen: ["none", ...seen].join(" "),
    });
  } catch (error) {
    if (!error.decisions || (error.is_changed && !overrule)) throw error;
    const question = `This ${error.is_changed ? "replaces" : "contradicts"} what has been decided. Go on?`;
    if (!confirm([question, "", ...error.decisions.map(describe)].join("\n")))
      throw new DOMException(question, "AbortError");
    return decide(fields, [...seen, ...error.decisions.map((made) => made.state)], { overrule });
  }
}

// Gives a function that sends the decisions about one pair in turn, so that the last one asked for counts.
// It takes a `request`, which is called at its turn and gives the arguments of `decide`. `show` gets the decision that
// then holds. After a refusal it gets the newer decision, and those that were already waiting are dropped, because
// their author had not seen that.
export function decisionSender(show) {
  let sending = Promise.resolve();
  let refusals = 0;
  return (request) => {
    const refusalsWhenAsked = refusals;
    sending = sending
      .then(async () => {
        if (refusals !== refusalsWhenAsked) return;
        show(await decide(...request()));
        showError(null);
      })
      .catch((error) => {
        refusals += 1;
        if (error.is_changed) show(error.decisions[0]);
        reportError(error);
      });
  };
}

export const nameField = () =>
  html(
    "label",
    { class: "quiet reviewer" },
    "Your name ",
    html("input", {
      type: "text",
      value: localStorage.getItem(NAME_KEY) ?? "",
      maxlength: MAX_NAME_CHARACTERS,
      size: 12,
      autocomplete: "name",
      placeholder: "optional",
      oninput: (event) => localStorage.setItem(NAME_KEY, event.target.value),
    }),
  );

export const mayUndo = (note) =>
  !note || confirm(`Undo this decision? Its note will be only in the history.\n\n${note}`);
