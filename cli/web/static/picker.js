// The search box over the catalogue's tracks and their words: a combobox for mouse and keyboard.
import { getJson, html, showError, trackName } from "./common.js";

export function picker(onTrack, onWords, words = "") {
  const list = html("ul", { id: "choices", role: "listbox", "aria-label": "Tracks", hidden: "" });
  const box = html("input", {
    id: "pick",
    type: "search",
    value: words,
    placeholder: "Title, artist or a line of a song",
    autocomplete: "off",
    maxlength: 500,
    role: "combobox",
    "aria-controls": "choices",
    "aria-expanded": false,
    "aria-autocomplete": "list",
  });
  // Each choice has its `content` and what to do to `pick` it. The last searches the lyrics for what was typed.
  let choices = [];
  let listed = null;
  let active = 0;
  let asked = 0;
  let timer;

  function show(open) {
    list.hidden = !open;
    box.setAttribute("aria-expanded", open);
    [...list.children].forEach((item, n) => item.setAttribute("aria-selected", n === active && n < choices.length));
    box.setAttribute("aria-activedescendant", open && choices.length ? `choice-${active}` : "");
  }

  function pick(choice) {
    asked += 1;
    show(false);
    choice.pick();
  }

  // With `isEntered`, words that name no track are searched for at once.
  async function suggest(isEntered = false) {
    const turn = ++asked;
    const typed = box.value.trim();
    const found = await getJson(`library?limit=8&search=${encodeURIComponent(typed)}`).catch((error) =>
      showError(error.message),
    );
    if (!found || turn !== asked || document.activeElement !== box) return;
    [listed, active] = [typed, 0];
    choices = found.map((track) => ({ content: trackName(track), pick: () => onTrack(track) }));
    if (typed) choices.push({ content: "Search the lyrics for these words", pick: () => onWords(typed) });
    if (isEntered && typed && !found.length) return pick(choices[0]);
    list.replaceChildren(
      ...choices.map((choice, n) =>
        html("li", { id: `choice-${n}`, role: "option", onclick: () => pick(choice) }, choice.content),
      ),
    );
    show(true);
  }

  box.addEventListener("input", () => {
    clearTimeout(timer);
    timer = setTimeout(suggest, 150);
  });
  box.addEventListener("blur", () => show(false));
  list.addEventListener("mousedown", (event) => event.preventDefault()); // The box keeps the focus.
  box.addEventListener("keydown", (event) => {
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (event.key === "Escape") show(false);
    if (!step && event.key !== "Enter") return;
    event.preventDefault();
    clearTimeout(timer);
    if (list.hidden || listed !== box.value.trim()) suggest(!step);
    else if (choices.length && !step) pick(choices[active]);
    else if (choices.length) {
      active = (active + step + choices.length) % choices.length;
      show(true);
    }
  });
  return html(
    "div",
    { class: "picker" },
    html("label", { for: "pick" }, "Or pick a track, or type some of its words"),
    box,
    list,
  );
}
