// Scanning a concert or a broadcast, and the timeline of its songs.
import {
  address,
  clock,
  downloads,
  fileDrop,
  html,
  plural,
  pollUntilReady,
  post,
  progressNotice,
  replaceAddress,
  setTitle,
} from "./common.js";
import { isCopy, matchRow, rowKeys } from "./results.js";
import { playableUrl, storeUpload, storedUpload } from "./uploads.js";

export async function scanFile(file) {
  location.hash = address("scan", { file: await storeUpload({ file }) });
}

// The server keeps only its latest scans, so the recording may have to be sent again.
async function scanResult(key, place, signal) {
  const upload = await storedUpload(key);
  const text = `Scanning ${upload.file.name}…`;
  const result = () => pollUntilReady(`scans/${upload.scan}`, "result", place, text, signal);
  place.replaceChildren(progressNotice(text));
  const earlier =
    upload.scan && (await result().catch((error) => (error.status === 404 ? null : Promise.reject(error))));
  if (earlier) return [upload, earlier];
  upload.scan = (await post("scans", { file: upload.file }, signal)).id;
  await storeUpload(upload, key);
  return [upload, await result()];
}

function timeline(result, rows) {
  const blocks = result.matches.map((match, n) => {
    function show() {
      rows[n].open = true;
      rows[n].querySelector("summary").focus();
    }
    const label = `${match.title}, at ${clock(match.query_start)}`;
    const block = html(
      "button",
      { class: isCopy(match) ? "recording" : "version", title: label, "aria-label": label, onclick: show },
      match.title,
    );
    block.style.left = `${(100 * match.query_start) / result.duration}%`;
    block.style.width = `${(100 * (match.query_end - match.query_start)) / result.duration}%`;
    return block;
  });
  return html(
    "div",
    { class: "card" },
    html("div", { class: "timeline" }, blocks),
    html(
      "div",
      { class: "caption quiet" },
      [0, 0.25, 0.5, 0.75, 1].map((share) => html("span", {}, clock(share * result.duration))),
    ),
  );
}

export async function showScan({ element, parameters, signal }) {
  const answer = html("div", { id: "results" });
  setTitle("Scan");
  element.append(
    html(
      "div",
      { class: "card" },
      fileDrop(
        "Drop a concert, a mix or a broadcast here, or choose a file",
        "songkin lists which of the catalogue's songs it holds, and when. Your file is not changed.",
        scanFile,
      ),
    ),
    answer,
  );
  if (!parameters.file) return;

  const [{ file, scan }, result] = await scanResult(parameters.file, answer, signal);
  const source = { scan, name: file.name, url: playableUrl(file, signal), seconds: result.duration };
  const times = (start, end) => html("span", { class: "facts time" }, `${clock(start)}–${clock(end)}`);
  const options = {
    open: parameters.open,
    onOpen: (open) => replaceAddress("scan", { ...parameters, open }),
    labels: ["recording", "source"],
    keyOf: (match) => match.rank,
    lead: (match) => times(match.query_start, match.query_end),
  };
  const rows = result.matches.map((match) => matchRow(source, result, match, options));
  const gaps = result.unmatched.map(([start, end]) => [
    start,
    html("p", { class: "gap quiet" }, times(start, end), "Nothing from the catalogue"),
  ]);
  const inOrder = [...rows.map((row, n) => [result.matches[n].query_start, row]), ...gaps].sort(([a], [b]) => a - b);
  const warning = result.warning ? ` Warning: ${result.warning}.` : "";
  setTitle(file.name);
  answer.replaceChildren(
    html(
      "div",
      { class: "heading" },
      html("h2", { id: "status", role: "status" }, `${plural(rows.length, "song")} in ${file.name}.${warning}`),
      downloads(file.name.replace(/\.\w+$/, ""), ["csv", "m3u", "cue", "labels"], (format) => [
        `scans/${scan}?format=${format}`,
      ]),
    ),
    timeline(result, rows),
    ...inOrder.map(([, row]) => row),
    rows.length ? rowKeys() : "",
  );
}
