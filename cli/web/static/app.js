// The addresses of the views, and the catalogue's size. A view's whole state is in its address.
import { byId, getJson, html, plural, showError } from "./common.js";
import { showDecisions } from "./decisions.js";
import { showFamilies } from "./families.js";
import { showFamily } from "./family.js";
import { showLibrary } from "./library.js";
import { showQueue } from "./queue.js";
import { scanFile, showScan } from "./scan.js";
import { searchForFile, showSearch } from "./search.js";
import { showTrack } from "./track.js";

// Each view's function, and the tab that it belongs to.
const VIEWS = new Map([
  ["search", [showSearch, "search"]],
  ["library", [showLibrary, "library"]],
  ["track", [showTrack, "library"]],
  ["families", [showFamilies, "families"]],
  ["family", [showFamily, "families"]],
  ["scan", [showScan, "scan"]],
  ["review", [showQueue, "review"]],
  ["decisions", [showDecisions, "decisions"]],
]);
let trackCount = null;
let viewAborter = null;
let tab = null;

async function showView() {
  const [, name, query] = location.hash.match(/^#?\/?([^?]*)\??(.*)$/s);
  const [show, ownTab] = VIEWS.get(name) ?? VIEWS.get("search");
  const isFirst = !viewAborter;
  const element = html("div");
  viewAborter?.abort();
  const { signal } = (viewAborter = new AbortController());
  tab = ownTab;
  for (const link of document.querySelectorAll("nav a")) {
    if (link.hash === `#/${tab}`) link.setAttribute("aria-current", "page");
    else link.removeAttribute("aria-current");
  }
  document.title = "songkin";
  showError(null);
  byId("view").replaceChildren(element);
  if (trackCount === 0) return;
  if (!isFirst) byId("view").focus({ preventScroll: true });
  scrollTo(0, 0);
  try {
    await show({ element, parameters: Object.fromEntries(new URLSearchParams(query)), signal });
  } catch (error) {
    element.querySelectorAll(".waiting").forEach((notice) => notice.remove());
    if (!signal.aborted) showError(error.message);
  }
}

async function countTracks() {
  const before = trackCount;
  try {
    trackCount = (await getJson("stats")).tracks;
  } catch (error) {
    if (error.message.includes("there is no catalogue here")) trackCount = 0;
    else showError(error.message);
  }
  byId("size").textContent = trackCount ? plural(trackCount, "track") : "";
  byId("empty").hidden = trackCount !== 0;
  if ((before === 0) !== (trackCount === 0)) showView();
}

async function watchCatalogue() {
  await countTracks();
  setTimeout(watchCatalogue, trackCount === 0 ? 2000 : 10000);
}

for (const name of ["dragover", "dragleave", "drop"]) {
  document.addEventListener(name, (event) => {
    if (!event.dataTransfer.types.includes("Files")) return;
    event.preventDefault();
    document.body.classList.toggle("dragging", name === "dragover");
    if (name === "drop") (tab === "scan" ? scanFile : searchForFile)(event.dataTransfer.files[0]);
  });
}
// Only one audio element plays at a time.
document.addEventListener(
  "play",
  (event) => {
    for (const audio of document.querySelectorAll("audio")) if (audio !== event.target) audio.pause();
  },
  true,
);
window.addEventListener("rescanned", countTracks);
window.addEventListener("hashchange", showView);
showView();
watchCatalogue();
