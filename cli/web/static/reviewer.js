// Sending a decision, under the name that this browser keeps for whoever decides in it.
import { html, post } from "./common.js";

const STORED = "songkin reviewer", LONGEST_NAME = 200;

export const decide = (fields) => post("decisions", { ...fields, by: localStorage.getItem(STORED)?.trim() });

export const nameField = () => html("label", { class: "quiet reviewer" }, "Your name ", html("input", {
  type: "text", value: localStorage.getItem(STORED) ?? "", maxlength: LONGEST_NAME, size: 12, autocomplete: "name", placeholder: "optional",
  oninput: (event) => localStorage.setItem(STORED, event.target.value),
}));

export const mayUndo = (note) => !note || confirm(`Undo this decision? Its note will be only in the history.\n\n${note}`);
