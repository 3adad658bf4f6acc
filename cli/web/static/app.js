// Views, the catalogue's state, and running a search.
import { audioUrl, byId, call, html, plural, showTrouble } from "./common.js";
import { showGroups } from "./groups.js";
import { setUpPicker } from "./picker.js";
import { resultRows, summarise } from "./results.js";

const form = byId("ask");
let source = null, running = null, tracks = null;

async function search() {
  const by = form.elements.by.value, body = new FormData();
  byId("within").hidden = by !== "rhythm";
  if (!source) return;
  running?.abort();
  running = new AbortController();
  body.append(...(source.file ? ["file", source.file] : ["track", source.id]));
  body.append("by", by);
  body.append("detail", true);
  if (by === "rhythm" && byId("within").value) body.append("tempo_within", byId("within").value);
  showTrouble(null);
  byId("results").replaceChildren();
  byId("status").replaceChildren(html("progress"), `Searching for ${source.name}…`);
  try {
    const result = await call("query", { method: "POST", body, signal: running.signal });
    byId("status").textContent = summarise(source, result);
    byId("results").replaceChildren(...resultRows(source, result));
  } catch (error) {
    if (error.name === "AbortError") return;
    byId("status").replaceChildren();
    showTrouble(error.message);
  }
}

function searchFor(next) {
  if (source?.file) URL.revokeObjectURL(source.url);
  source = next;
  location.hash = "search";
  search();
}

const useFile = (file) => file && searchFor({ file, name: file.name, url: URL.createObjectURL(file) });
const useTrack = (track) => searchFor({ id: track.id, name: track.title, url: audioUrl(track) });

function showView() {
  const view = location.hash === "#groups" ? "groups" : "search";
  byId("empty").hidden = tracks !== 0;
  for (const link of document.querySelectorAll("nav a")) {
    const name = link.hash.slice(1);
    byId(`${name}-view`).hidden = name !== view || !tracks;
    if (name === view) link.setAttribute("aria-current", "page");
    else link.removeAttribute("aria-current");
  }
  if (view === "groups" && tracks) showGroups((track) => {
    form.elements.by.value = "cover";
    useTrack(track);
  });
}

async function watchCatalogue() {
  const before = tracks;
  try {
    tracks = (await call("stats")).tracks;
    if (!before) showTrouble(null);
  } catch (error) {
    if (error.message.includes("there is no catalogue here")) tracks = 0;
    else showTrouble(error.message);
  }
  byId("size").textContent = tracks ? plural(tracks, "track") : "";
  if (!before !== !tracks || before === null) showView();
  setTimeout(watchCatalogue, tracks ? 10000 : 2000);
}

form.addEventListener("submit", (event) => event.preventDefault());
form.querySelector("fieldset").addEventListener("change", search);
byId("file").addEventListener("change", (event) => {
  useFile(event.target.files[0]);
  event.target.value = "";
});
for (const name of ["dragover", "dragleave", "drop"]) {
  document.addEventListener(name, (event) => {
    event.preventDefault();
    document.body.classList.toggle("dragging", name === "dragover");
    if (name === "drop") useFile(event.dataTransfer.files[0]);
  });
}
window.addEventListener("hashchange", () => {
  if (location.hash === "#groups") showTrouble(null);
  showView();
});
setUpPicker(useTrack);
watchCatalogue();
