// The addresses of the views, and the catalogue's size. A view's whole state is in its address.
import { byId, call, html, plural, showTrouble } from "./common.js";
import { showDecisions } from "./decisions.js";
import { showFamilies } from "./families.js";
import { showFamily } from "./family.js";
import { showLibrary } from "./library.js";
import { showQueue } from "./queue.js";
import { scanFile, showScan } from "./scan.js";
import { searchForFile, showSearch } from "./search.js";
import { showTrack } from "./track.js";

// Each view's function, and the tab that it belongs to. `groups` is an older address.
const VIEWS = new Map([
  ["search", [showSearch, "search"]],
  ["library", [showLibrary, "library"]],
  ["track", [showTrack, "library"]],
  ["families", [showFamilies, "families"]],
  ["groups", [showFamilies, "families"]],
  ["family", [showFamily, "families"]],
  ["scan", [showScan, "scan"]],
  ["review", [showQueue, "review"]],
  ["decisions", [showDecisions, "decisions"]],
]);
let tracks = null, leaving = null, tab = null;

async function showView() {
  const [, name, query] = location.hash.match(/^#?\/?([^?]*)\??(.*)$/s);
  const [show, ownTab] = VIEWS.get(name) ?? VIEWS.get("search");
  const isFirst = !leaving, element = html("div");
  leaving?.abort();
  const { signal } = (leaving = new AbortController());
  tab = ownTab;
  for (const link of document.querySelectorAll("nav a")) {
    if (link.hash === `#/${tab}`) link.setAttribute("aria-current", "page");
    else link.removeAttribute("aria-current");
  }
  document.title = "songkin";
  showTrouble(null);
  byId("view").replaceChildren(element);
  if (tracks === 0) return;
  if (!isFirst) byId("view").focus({ preventScroll: true });
  scrollTo(0, 0);
  try {
    await show({ element, parameters: Object.fromEntries(new URLSearchParams(query)), signal });
  } catch (error) {
    element.querySelectorAll(".waiting").forEach((notice) => notice.remove());
    if (!signal.aborted) showTrouble(error.message);
  }
}

async function countTracks() {
  const before = tracks;
  try {
    tracks = (await call("stats")).tracks;
  } catch (error) {
    if (error.message.includes("there is no catalogue here")) tracks = 0;
    else showTrouble(error.message);
  }
  byId("size").textContent = tracks ? plural(tracks, "track") : "";
  byId("empty").hidden = tracks !== 0;
  if ((before === 0) !== (tracks === 0)) showView();
}

async function watchCatalogue() {
  await countTracks();
  setTimeout(watchCatalogue, tracks === 0 ? 2000 : 10000);
}

for (const name of ["dragover", "dragleave", "drop"]) {
  document.addEventListener(name, (event) => {
    if (!event.dataTransfer.types.includes("Files")) return;
    event.preventDefault();
    document.body.classList.toggle("dragging", name === "dragover");
    if (name === "drop") (tab === "scan" ? scanFile : searchForFile)(event.dataTransfer.files[0]);
  });
}
// Only one thing sounds at a time.
document.addEventListener("play", (event) => {
  for (const audio of document.querySelectorAll("audio")) if (audio !== event.target) audio.pause();
}, true);
window.addEventListener("rescanned", countTracks);
window.addEventListener("hashchange", showView);
showView();
watchCatalogue();
