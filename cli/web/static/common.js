// Small helpers. Text always enters the page as text nodes, never as markup.

export const byId = (id) => document.getElementById(id);

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) node.addEventListener(name.slice(2), value);
    else node.setAttribute(name, value);
  }
  node.append(...children.flat(2).filter((child) => child !== null && child !== undefined && child !== false));
  return node;
}

export const html = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export function clock(seconds) {
  const whole = Math.round(seconds);
  const minutes = Math.floor(whole / 60);
  const two = (count) => String(count).padStart(2, "0");
  return minutes < 60
    ? `${minutes}:${two(whole % 60)}`
    : `${Math.floor(minutes / 60)}:${two(minutes % 60)}:${two(whole % 60)}`;
}

export const plural = (count, noun, nouns = `${noun}s`) =>
  `${count.toLocaleString("en")} ${count === 1 ? noun : nouns}`;
export const bpm = (tempo) => (tempo ? `${Math.round(tempo)} bpm` : "no steady beat");
export const percent = (probability) => `${Math.min(99, Math.round(100 * probability))}%`;
export const factList = (...parts) => html("span", { class: "facts" }, parts.filter(Boolean).join(" · "));
const size = (bytes) => (bytes < 1e5 ? `${Math.round(bytes / 1e3)} kB` : `${(bytes / 1e6).toFixed(1)} MB`);
export const fileFacts = (track) =>
  factList(clock(track.duration), track.codec, `${track.bitrate} kbps`, size(track.size));

const isGiven = ([, value]) => value !== undefined && value !== null && value !== "" && value !== false;
export const queryString = (parameters) => new URLSearchParams(Object.entries(parameters).filter(isGiven)).toString();
export const address = (view, parameters = {}) => [`#/${view}`, queryString(parameters)].filter(Boolean).join("?");
// Changes the address without drawing the view again.
export const replaceAddress = (view, parameters) => history.replaceState(null, "", address(view, parameters));

export function setTitle(text) {
  document.title = `${text} – songkin`;
}

export const audioUrl = (track) => `api/audio/${encodeURIComponent(track.id)}`;
export const trackLink = (id, title) => html("a", { href: address("track", { id }) }, html("bdi", {}, title));

// An untagged file's own name may be only a number, so its folder stands in for the artist.
export function byline({ title, artist, path }) {
  const [name, folder] = (path ?? "").split(/[\\/]/).reverse();
  return artist ?? (folder && name.replace(/\.[^.]*$/, "") === title ? `${folder}/` : "");
}

// One side, "first" or "second", of a decision or of a pair in the queue.
export const sideOf = (pair, side) => ({
  id: pair[side],
  title: pair[`${side}_title`],
  artist: pair[`${side}_artist`],
  path: pair[`${side}_path`],
  file_status: pair[`${side}_file_status`],
});

const FILE_STATUS_HINTS = { missing: "This file has been deleted.", offline: "This file's drive or folder is away." };
export const isMissing = (track) => track.file_status === "missing";
export const fileStatusBadge = ({ file_status: status }) =>
  status in FILE_STATUS_HINTS && html("span", { class: "absent", title: FILE_STATUS_HINTS[status] }, status);

// A pair's verdict with its own probability, and separately what its family adds.
export function verdictBadge({ verdict, probability, family_probability: withFamily }) {
  const style = { possible: "maybe", "no match": "", "not judged": "" }[verdict] ?? "yes";
  const isLikely = style && verdict !== "same recording";
  const parts = [verdict, isLikely && percent(probability), withFamily && `${percent(withFamily)} with family`];
  return html("span", { class: `verdict ${style}` }, parts.filter(Boolean).join(", "));
}

export const trackName = (track, { linked = false } = {}) =>
  html(
    "span",
    { class: "name" },
    html(
      "strong",
      {},
      fileStatusBadge(track),
      linked ? trackLink(track.id, track.title) : html("bdi", {}, track.title),
    ),
    html("bdi", { class: "quiet" }, byline(track)),
  );

// Without a picture, a tile shows the title's first letter, in a colour made from the album's name.
export function artwork(track) {
  const image = html("img", {
    alt: "",
    loading: "lazy",
    src: `api/artwork/${encodeURIComponent(track.id)}`,
    onerror: () => image.remove(),
  });
  const tile = html("span", { class: "art", "aria-hidden": true }, [...track.title.toUpperCase()][0], image);
  const hue = [...(track.album ?? track.title)].reduce((sum, letter) => (sum * 31 + letter.codePointAt(0)) % 360, 0);
  tile.style.setProperty("--hue", hue);
  return tile;
}

export const progressNotice = (text, progress = {}) =>
  html("p", { class: "waiting", role: "status" }, html("progress", progress), text);

export function formData(fields) {
  const body = new FormData();
  for (const [name, value] of Object.entries(fields).filter(isGiven))
    [value].flat().forEach((one) => body.append(name, one));
  return body;
}

async function fetchOk(path, options) {
  let response;
  try {
    response = await fetch(`api/${path}`, options);
  } catch (error) {
    throw error.name === "AbortError"
      ? error
      : new Error("The server does not answer. Is songkin serve still running?");
  }
  if (response.ok) return response;
  const body = await response.json().catch(() => ({}));
  throw Object.assign(new Error(body.detail ?? `The server answered ${response.status}.`), body, {
    status: response.status,
  });
}

export const getJson = async (path, options) => (await fetchOk(path, options)).json();
export const post = (path, fields, signal) => getJson(path, { method: "POST", body: formData(fields), signal });

// Polls the server, with the progress shown in `place`, until the answer has the `field`.
export async function pollUntilReady(path, field, place, text, signal) {
  for (let pause = 50; ; pause = Math.min(2 * pause, 500)) {
    const state = await getJson(path, { signal });
    if (state[field]) return state[field];
    const share = state.total ? ` ${Math.floor((100 * state.done) / state.total)}%` : "";
    place.replaceChildren(progressNotice(text + share, state.total ? { value: state.done, max: state.total } : {}));
    await new Promise((resolve) => setTimeout(resolve, pause));
  }
}

const FORMATS = {
  csv: ["CSV", "csv"],
  m3u: ["M3U", "m3u"],
  cue: ["Cue sheet", "cue"],
  labels: ["Audacity labels", "txt"],
};

// A button for each of some `formats`. `request` gives the path and the options that fetch one.
export function downloads(name, formats, request) {
  async function save(format) {
    const response = await fetchOk(...request(format));
    if (response.status === 202) throw new Error("The catalogue has changed meanwhile. Reload the page.");
    const href = URL.createObjectURL(await response.blob());
    html("a", { href, download: `${name}.${FORMATS[format][1]}` }).click();
    setTimeout(URL.revokeObjectURL, 60000, href);
  }
  return html(
    "span",
    { class: "downloads" },
    html("span", { class: "quiet" }, "Download"),
    formats.map((format) => html("button", { onclick: () => save(format).catch(reportError) }, FORMATS[format][0])),
  );
}

export function fileDrop(title, hint, onFile) {
  const input = html("input", {
    id: "file",
    type: "file",
    class: "unseen",
    onchange: () => input.files[0] && onFile(input.files[0]),
  });
  return html("label", { class: "drop" }, input, html("strong", {}, title), html("span", { class: "quiet" }, hint));
}

export function showError(message) {
  byId("trouble").hidden = !message;
  byId("trouble").textContent = message ?? "";
}

export const reportError = (error) => error.name === "AbortError" || showError(error.message);
