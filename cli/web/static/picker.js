// The search box over the catalogue's tracks: a combobox for mouse and keyboard.
import { call, html, showTrouble, trackName } from "./common.js";

export function picker(onPick) {
  const list = html("ul", { id: "choices", role: "listbox", "aria-label": "Tracks", hidden: "" });
  const box = html("input", {
    id: "pick", type: "search", placeholder: "Title, artist or file name", autocomplete: "off", maxlength: 500,
    role: "combobox", "aria-controls": "choices", "aria-expanded": false, "aria-autocomplete": "list",
  });
  let tracks = [], active = 0, asked = 0, timer;

  function show(open) {
    list.hidden = !open;
    box.setAttribute("aria-expanded", open);
    [...list.children].forEach((item, n) => item.setAttribute("aria-selected", n === active && n < tracks.length));
    box.setAttribute("aria-activedescendant", open && tracks.length ? `choice-${active}` : "");
  }

  function pick(track) {
    asked += 1;
    box.value = "";
    show(false);
    onPick(track);
  }

  async function suggest() {
    const turn = ++asked;
    const found = await call(`library?limit=8&search=${encodeURIComponent(box.value)}`)
      .catch((error) => showTrouble(error.message));
    if (!found || turn !== asked || document.activeElement !== box) return;
    [tracks, active] = [found, 0];
    const items = tracks.map((track, n) =>
      html("li", { id: `choice-${n}`, role: "option", onclick: () => pick(track) }, trackName(track)));
    list.replaceChildren(...(items.length ? items : [html("li", { class: "quiet" }, "No track has these words.")]));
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
    if (list.hidden) suggest();
    else if (tracks.length && !step) pick(tracks[active]);
    else if (tracks.length) {
      active = (active + step + tracks.length) % tracks.length;
      show(true);
    }
  });
  return html("div", { class: "picker" }, html("label", { for: "pick" }, "Or pick a track from the catalogue"), box, list);
}
