// The button that rescans the catalogue's folders and lists, with its progress and its report.
import { getJson, html, plural, post, progressNotice, reportError } from "./common.js";

const SHOWN_PROBLEMS = 20;

function rescanOutcome({ report: done, summary, error }) {
  if (error) return [html("p", { class: "error", role: "alert" }, error)];
  const problems = ["failed", "skipped", "warnings"].flatMap((kind) => done[kind]);
  const line = ({ path, reason }) => html("li", {}, html("bdi", {}, path), `: ${reason}`);
  return [
    html("p", { role: "status" }, `Rescanned: ${summary}.`),
    problems.length
      ? html(
          "details",
          { class: "quiet" },
          html("summary", {}, plural(problems.length, "message")),
          html("ul", {}, problems.slice(0, SHOWN_PROBLEMS).map(line)),
          problems.length > SHOWN_PROBLEMS && html("p", {}, "Run songkin index in a terminal to see them all."),
        )
      : "",
  ];
}

// Gives the button, and the element that shows its progress. A run that is already under way is followed too.
export function rescanControls(onDone, signal) {
  const place = html("div", { id: "rescan" });
  const button = html(
    "button",
    { title: "Index what is new or changed in the catalogue's folders and lists", onclick: start },
    "Rescan",
  );

  async function follow(state) {
    button.setAttribute("aria-disabled", true);
    for (; state.running; state = await getJson("index", { signal })) {
      const text = state.stage ? "Transcribing" : "Rescanning";
      const known = state.total > 0;
      place.replaceChildren(
        progressNotice(
          known ? `${text}: ${state.done} of ${state.total}` : `${text}…`,
          known ? { value: state.done, max: state.total } : {},
        ),
      );
      await new Promise((resolve) => setTimeout(resolve, 300));
    }
    place.replaceChildren(...rescanOutcome(state));
    await onDone();
  }

  const followed = (state) =>
    follow(state)
      .catch(reportError)
      .finally(() => button.removeAttribute("aria-disabled"));
  function start() {
    if (!button.hasAttribute("aria-disabled")) post("index", {}, signal).then(followed, reportError);
  }
  getJson("index", { signal }).then((state) => state.running && followed(state), reportError);
  return [button, place];
}
