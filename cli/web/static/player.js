// Two tracks, one of them playing. Side 0 is the query and side 1 the match.
import { clock, html } from "./common.js";
import { SIDES } from "./pictures.js";

// Words are played from this many seconds early, so that the first is whole.
export const WORDS_LEAD_SECONDS = 1;

// The moment on the other side that corresponds to `time` on `side`. Outside the aligned passage, both run at the same
// speed.
export function correspondingTime(alignment, side, time) {
  if (!alignment) return time;
  const next = alignment.findIndex((point) => point[side] >= time);
  const [a, b] = next > 0 ? [alignment[next - 1], alignment[next]] : Array(2).fill(alignment.at(next));
  const slope = b[side] > a[side] ? (b[1 - side] - a[1 - side]) / (b[side] - a[side]) : 1;
  return Math.max(0, a[1 - side] + (time - a[side]) * slope);
}

// Seeking is reliable only once the browser knows the length.
const metadataLoaded = (audio) =>
  audio.readyState
    ? null
    : new Promise((resolve, reject) => {
        audio.addEventListener("loadedmetadata", resolve, { once: true });
        audio.addEventListener("error", reject, { once: true });
        audio.preload = "auto";
        audio.load();
      });

// Plays `audio` from `time` while `isWanted`. A track that the browser cannot play is converted. Throws if it cannot.
export async function playFrom(audio, time, isWanted = () => true) {
  try {
    await metadataLoaded(audio);
    if (!isWanted() || !audio.isConnected) return;
    audio.currentTime = time;
    await audio.play();
  } catch (error) {
    if (error.name === "AbortError") return;
    if (audio.src.startsWith("blob:"))
      throw new Error("This browser cannot play your file. Index it, and it will be converted.");
    if (audio.src.endsWith("?convert=true")) throw new Error("This track cannot be played. Has its file moved?");
    audio.src += "?convert=true";
    await playFrom(audio, time, isWanted);
  }
}

export function makePlayer(urls, starts, alignment, onTime, labels = SIDES) {
  let current = null;
  const message = html("span", { class: "quiet" });
  const audios = urls.map((src, side) => html("audio", { src, preload: "none", class: SIDES[side] }));
  const plays = SIDES.map((name, side) =>
    html(
      "button",
      { class: name, "aria-pressed": false, onclick: () => play(side, starts[side]) },
      `Play ${labels[side]}`,
    ),
  );
  const swap = html("button", { disabled: "", onclick: switchSides }, alignment ? "Switch at this moment" : "Switch");
  const pause = html("button", { disabled: "", onclick: toggle }, "Pause");

  function refresh() {
    if (current === null) return;
    const audio = audios[current];
    const times = [];
    plays.forEach((button, side) => button.setAttribute("aria-pressed", side === current && !audio.paused));
    swap.disabled = pause.disabled = false;
    pause.textContent = audio.paused ? "Resume" : "Pause";
    if (audio.error) return;
    message.textContent = audio.readyState ? `${labels[current]} at ${clock(audio.currentTime)}` : "Loading…";
    times[current] = audio.currentTime;
    times[1 - current] = correspondingTime(alignment, current, audio.currentTime);
    onTime?.(times);
  }

  async function play(side, time) {
    const audio = audios[side];
    audios[1 - side].pause();
    audios[1 - side].preload = "auto";
    current = side;
    refresh();
    await playFrom(audio, time, () => current === side).catch((error) => (message.textContent = error.message));
  }

  function switchSides() {
    if (current === null) return play(0, starts[0]);
    play(1 - current, correspondingTime(alignment, current, audios[current].currentTime));
  }

  function toggle() {
    if (current === null) play(0, starts[0]);
    else if (audios[current].paused) play(current, audios[current].currentTime);
    else audios[current].pause();
  }

  for (const audio of audios) {
    for (const name of ["play", "pause", "timeupdate"]) audio.addEventListener(name, refresh);
  }
  return {
    element: html("div", { class: "buttons" }, plays, swap, pause, message, audios),
    play,
    switchSides,
    toggle,
    start: (side) => play(side, starts[side]),
    isPlaying: () => audios.some((audio) => !audio.paused),
  };
}
