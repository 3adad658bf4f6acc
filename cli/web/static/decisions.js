// The record of what has been confirmed and rejected, the latest first.
import { address, call, downloads, facts, html, plural, post, report, setTitle, trackLink } from "./common.js";

const PAGE = 100;

function row(made) {
  const side = (name) => html("span", { class: "name" },
    made[`${name}_path`] ? trackLink(made[name], made[`${name}_title`]) : html("bdi", {}, made[`${name}_title`]),
    html("bdi", { class: "quiet" }, made[`${name}_artist`] ?? ""));
  const badge = html("span", { class: `verdict ${made.decision}`, role: "status" }, made.decision);
  let isUndone = false;

  async function undo() {
    if (isUndone) return;
    await post("decisions", { first: made.first, second: made.second, decision: "none" });
    isUndone = true;
    [badge.className, badge.textContent] = ["verdict", "undone"];
    button.setAttribute("aria-disabled", true);
  }
  const button = html("button", { onclick: () => undo().catch(report) }, "Undo");
  return html("div", { class: "card row" },
    html("span", { class: "lines" }, side("first"), side("second"), facts(new Date(made.time).toLocaleString(), made.note)), badge, button);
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
