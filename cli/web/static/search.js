// Searching with a file, a recording, a hum or a track, with an excerpt of one, or with words.
import { address, audioUrl, fileDrop, getJson, html, progressNotice, replaceAddress, setTitle } from "./common.js";
import { picker } from "./picker.js";
import { recorder } from "./recorder.js";
import { coverSections, hasVerdicts, humSections, matchRow, resultHeading, searchAllMatches } from "./results.js";
import { playableUrl, storeUpload, storedUpload } from "./uploads.js";
import { waveform } from "./waveform.js";
import { showWords } from "./words.js";

const MAX_HUM_SECONDS = 30;
// The searches by audio and their options, as the server lists them. The first is the default.
let searches = null;
// What was last changed in the form. It gets the focus back when the view is shown again.
let changed = null;

export async function searchForFile(file, kind = {}) {
  location.hash = address("search", { file: await storeUpload({ file }), ...kind });
}

export const trackSource = (track) => ({ track, name: track.title, url: audioUrl(track), seconds: track.duration });

async function sourceOf(parameters, signal) {
  if (parameters.track) return trackSource(await getJson(`track/${encodeURIComponent(parameters.track)}`, { signal }));
  const { file } = await storedUpload(parameters.file);
  return { file, name: file.name, url: playableUrl(file, signal), seconds: 0 };
}

// The search that an address names, and the values that it gives that search's options.
function chosenSearch(parameters) {
  const search = searches.find(({ name }) => name === parameters.by) ?? searches[0];
  return [search, Object.fromEntries(search.options.map(({ name }) => [name, parameters[name]]))];
}

function form(parameters, signal) {
  const [search, values] = chosenSearch(parameters);
  const kind = { by: parameters.by, ...values };
  const change = (valuesOf) => (event) => {
    changed = event.target.id;
    location.hash = address("search", { ...parameters, ...values, open: null, ...valuesOf(event.target) });
  };
  const cleared = Object.fromEntries(search.options.map(({ name }) => [name, null]));
  const choice = ({ name, label }) =>
    html(
      "label",
      {},
      html("input", {
        id: `by-${name}`,
        type: "radio",
        name: "by",
        value: name,
        ...(search.name === name && { checked: "" }),
        onchange: change(() => ({ ...cleared, by: name })),
      }),
      ` ${label}`,
    );
  function control({ name, label, choices }) {
    if (!choices.length) {
      const box = {
        id: name,
        type: "checkbox",
        ...(values[name] && { checked: "" }),
        onchange: change(({ checked }) => ({ [name]: checked })),
      };
      return html("label", {}, html("input", box), ` ${label}`);
    }
    const list = html(
      "select",
      { id: name, "aria-label": label, onchange: change(({ value }) => ({ [name]: value })) },
      choices.map(([value, text]) => html("option", { value: value ?? "" }, text)),
    );
    list.value = values[name] ?? "";
    return list;
  }
  const show = (query) => (location.hash = address("search", query));
  const useFile = (file) => searchForFile(file, kind);
  return html(
    "div",
    { class: `card ${parameters.track || parameters.file || parameters.words ? "compact" : ""}` },
    fileDrop(
      "Drop a song here, or choose a file",
      "It is only listened to: your file is not changed, and is not added to the catalogue.",
      useFile,
    ),
    html(
      "div",
      { class: "controls" },
      picker(
        (track) => show({ track: track.id, ...(search.takes_hum ? {} : kind) }),
        (words) => show({ words }),
        parameters.words,
      ),
      html(
        "fieldset",
        {},
        html("legend", {}, "Or listen"),
        recorder("Record", useFile, signal),
        recorder("Hum a tune", (file) => searchForFile(file, { by: "melody" }), signal, MAX_HUM_SECONDS),
      ),
      html(
        "fieldset",
        {},
        html("legend", {}, "Find"),
        searches.filter((one) => !one.takes_hum || !parameters.track || one === search).map(choice),
        search.options.map(control),
      ),
    ),
  );
}

export async function showSearch({ element, parameters, signal }) {
  searches ??= (await getJson("searches", { signal })).filter((search) => !search.takes_text);
  const answer = html("div", { id: "results" });
  element.append(form(parameters, signal), answer);
  document.getElementById(changed)?.focus();
  changed = null;
  if (parameters.words) return showWords(answer, parameters.words, signal);
  if (!parameters.track && !parameters.file) return;

  const source = await sourceOf(parameters, signal);
  const { open } = parameters;
  const [search, values] = chosenSearch(parameters);
  const [start, duration] = [parameters.start, parameters.duration].map((text) => Number(text) || null);
  setTitle(source.name);
  answer.append(progressNotice(`Searching for ${source.name}…`));
  const asked = { track: source.track?.id, file: source.file, by: search.name, start, duration, ...values };
  const [result, fields] = await searchAllMatches(asked, signal);
  source.seconds ||= Number(parameters.seconds) || (start ?? 0) + result.duration;

  function chooseExcerpt(from, length) {
    const seconds = length && source.file && Math.round(source.seconds);
    location.hash = address("search", { ...parameters, open: null, start: from, duration: length, seconds });
  }
  const options = { open, onOpen: (key) => replaceAddress("search", { ...parameters, open: key }) };
  const sections = hasVerdicts(result) ? coverSections : search.takes_hum ? humSections : null;
  const rows =
    sections?.(source, result, options) ?? result.matches.map((match) => matchRow(source, result, match, options));
  const asHum = html(
    "a",
    { href: address("search", { ...parameters, by: "melody", open: null }) },
    "Search for it as a hummed tune",
  );
  answer.replaceChildren(
    html(
      "div",
      {},
      html("div", { class: "card" }, waveform(source, [start, duration], chooseExcerpt, signal)),
      resultHeading(source, result, fields),
      result.is_lone_voice
        ? html("p", { class: "card" }, "That sounds like one unaccompanied voice. ", asHum, ".")
        : null,
      rows,
    ),
  );
  // On a phone, the form fills the screen.
  if (document.getElementById("status").getBoundingClientRect().top > innerHeight - 150) answer.scrollIntoView();
}
