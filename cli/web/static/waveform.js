// The query's waveform, in which an excerpt is chosen by dragging or by typing its times.
import { clock, html, svg } from "./common.js";

const BARS = 400;
const HEIGHT = 60;
const MIN_SECONDS = 5;
// A browser decodes a file whole, so a longer or larger one gets a plain bar.
const MAX_SECONDS = 1200;
const MAX_BYTES = 80e6;

// The RMS level of each bar from 0 to 1, and the length in seconds; or null if the browser cannot tell.
async function waveformLevels(source, signal) {
  if ((source.file ?? source.track).size > MAX_BYTES || source.seconds > MAX_SECONDS) return null;
  try {
    const bytes = await (source.file ?? (await fetch(source.url, { signal }))).arrayBuffer();
    const sound = await new OfflineAudioContext(1, 1, 8000).decodeAudioData(bytes);
    const samples = sound.getChannelData(0);
    const sums = new Array(BARS).fill(0);
    samples.forEach((sample, n) => (sums[Math.floor((n * BARS) / samples.length)] += sample * sample));
    const loudest = Math.max(...sums) || 1;
    return { bars: sums.map((sum) => Math.sqrt(sum / loudest)), seconds: sound.duration };
  } catch {
    return null;
  }
}

const asSeconds = (text) => text.split(":").reduce((sum, part) => 60 * sum + Number(part), 0);

// `source.seconds` is the length, as far as it is known. `onChoose` gets a start and a duration, or nothing for all of
// it.
export function waveform(source, [start, duration], onChoose, signal) {
  let seconds = source.seconds;
  let dragStart = null;
  const shape = svg("path", { class: "wave", d: `M0,${HEIGHT / 2}H${BARS}` });
  const chosen = svg("rect", { class: "chosen", height: HEIGHT });
  const picture = svg(
    "svg",
    {
      class: "waveform",
      viewBox: `0 0 ${BARS} ${HEIGHT}`,
      preserveAspectRatio: "none",
      role: "img",
      "aria-label": "Waveform",
    },
    chosen,
    shape,
  );
  const [from, to] = ["From", "To"].map((name) =>
    html("input", {
      type: "text",
      size: 6,
      "aria-label": name,
      required: "",
      pattern: "\\d+(:\\d+){0,2}(\\.\\d+)?",
      title: "Seconds, or minutes:seconds",
    }),
  );

  function mark(first, last, isWhole = false) {
    chosen.setAttribute("x", (BARS * first) / seconds);
    chosen.setAttribute("width", isWhole ? 0 : (BARS * (last - first)) / seconds);
    [from.value, to.value] = [clock(first), clock(last)];
  }
  const reset = () => mark(start ?? 0, duration ? (start ?? 0) + duration : seconds, !duration);

  function choose(first, last) {
    const length = Math.max(MIN_SECONDS, Math.round(last - first));
    onChoose(Math.max(0, Math.floor(Math.min(Math.round(first), seconds - MIN_SECONDS))), length);
  }

  function timeAt(event) {
    const box = picture.getBoundingClientRect();
    return seconds * Math.min(1, Math.max(0, (event.clientX - box.left) / box.width));
  }
  const dragged = (event) => [dragStart, timeAt(event)].sort((a, b) => a - b);
  picture.addEventListener("pointerdown", (event) => {
    picture.setPointerCapture(event.pointerId);
    dragStart = timeAt(event);
  });
  picture.addEventListener("pointermove", (event) => dragStart === null || mark(...dragged(event)));
  for (const name of ["pointerup", "pointercancel"]) {
    picture.addEventListener(name, (event) => {
      const [first, last] = dragged(event);
      const isDrag = name === "pointerup" && dragStart !== null && last - first > seconds / 100;
      dragStart = null;
      if (isDrag) choose(first, last);
      else reset();
    });
  }

  reset();
  waveformLevels(source, signal).then((found) => {
    if (!found) return;
    seconds = source.seconds = found.seconds;
    shape.setAttribute(
      "d",
      found.bars.map((level, n) => `M${n + 0.5},${(HEIGHT * (1 - level)) / 2 - 0.5}v${HEIGHT * level + 1}`).join(""),
    );
    if (!form.contains(document.activeElement)) reset();
  });
  function submit(event) {
    event.preventDefault();
    choose(asSeconds(from.value), asSeconds(to.value));
  }
  const form = html(
    "form",
    { class: "buttons", onsubmit: submit },
    html("span", { class: "quiet" }, "Drag over a passage, or type it:"),
    from,
    "to",
    to,
    html("button", {}, "Search this excerpt"),
    duration ? html("button", { type: "button", onclick: () => onChoose() }, "Use all of it") : null,
  );
  return html("div", {}, picture, form);
}
