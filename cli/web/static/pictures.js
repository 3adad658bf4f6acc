// The alignment over both timelines, a hum over a melody, and rhythm patterns. Side 0 is the query and side 1 the
// match.
import { clock, html, svg } from "./common.js";

export const SIDES = ["query", "match"];
const WIDTH = 1000;
const HEIGHT = 100;
const BAR_HEIGHT = 20;
const MAX_LINES = 48;

// A query that is far longer than the match, such as a concert, is drawn only around the passage.
export function alignmentPicture(match, names, lengths, onSeek) {
  const passages = SIDES.map((side) => [match[`${side}_start`], match[`${side}_end`]]);
  const span = Math.min(Math.max(...lengths), Math.max(3 * lengths[1], passages[0][1] - passages[0][0]));
  const middle = (passages[0][0] + passages[0][1]) / 2;
  const origins = [Math.max(0, Math.min(middle - span / 2, lengths[0] - span)), 0];
  const x = (seconds, side) => (WIDTH * (seconds - origins[side])) / span;
  const every = Math.ceil(match.alignment.length / MAX_LINES);
  const head = svg("polyline", { class: "head" });
  const seek = (side) => (event) => {
    const box = picture.getBoundingClientRect();
    onSeek(side, origins[side] + ((event.clientX - box.left) / box.width) * span);
  };
  const bars = passages.map(([start, end], side) => {
    const place = { y: side * (HEIGHT - BAR_HEIGHT), height: BAR_HEIGHT };
    return svg(
      "g",
      { class: SIDES[side] },
      svg("rect", { ...place, class: "whole", width: x(lengths[side], side), onclick: seek(side) }),
      svg("rect", { ...place, class: "passage", x: x(start, side), width: x(end, side) - x(start, side) }),
    );
  });
  const links = match.alignment
    .filter((_, n) => n % every === 0)
    .map(([a, b]) => svg("line", { class: "link", x1: x(a, 0), y1: BAR_HEIGHT, x2: x(b, 1), y2: HEIGHT - BAR_HEIGHT }));
  const picture = svg(
    "svg",
    {
      class: "alignment",
      viewBox: `0 0 ${WIDTH} ${HEIGHT}`,
      preserveAspectRatio: "none",
      role: "img",
      "aria-label": "Both timelines, with lines between the moments that correspond",
    },
    links,
    bars,
    head,
  );
  const caption = (side) =>
    html(
      "div",
      { class: `caption ${SIDES[side]}` },
      html("bdi", {}, names[side]),
      html("span", {}, `${passages[side].map(clock).join("–")} of ${clock(lengths[side])}`),
    );
  return {
    element: html("div", {}, caption(0), picture, caption(1)),
    mark: ([a, b]) =>
      head.setAttribute(
        "points",
        `${x(a, 0)},0 ${x(a, 0)},${BAR_HEIGHT} ${x(b, 1)},${HEIGHT - BAR_HEIGHT} ${x(b, 1)},${HEIGHT}`,
      ),
  };
}

// The hum's pitch as a line over the notes of the track's melody, in the track's key and time.
export function pitchPicture(match, names, lengths, onSeek) {
  const { alignment, pitches, match_start: start } = match;
  const span = match.match_end - start || 1;
  const sung = pitches.map(([pitch]) => pitch).filter((pitch) => pitch !== null);
  const [low, high] = [Math.floor(Math.min(...sung)) - 2, Math.ceil(Math.max(...sung)) + 2];
  const x = (seconds) => ((WIDTH * (seconds - start)) / span).toFixed(1);
  const y = (pitch) => (high - pitch).toFixed(2);
  const step = span / (pitches.length - 1);
  const notes = [];
  let line = "";
  pitches.forEach(([hummed, played], n) => {
    const time = alignment[n][1];
    const [hummedBefore, playedBefore] = pitches[n - 1] ?? [null, null];
    if (hummed !== null) line += `${hummedBefore === null ? "M" : "L"}${x(time)},${y(hummed)}h0`;
    if (played === null) return;
    if (played !== playedBefore) notes.push({ pitch: played, from: time - step / 2 });
    notes.at(-1).to = time + step / 2;
  });
  const head = svg("line", { class: "head", y2: high - low, visibility: "hidden" });
  function seek(event) {
    const box = picture.getBoundingClientRect();
    onSeek(1, start + ((event.clientX - box.left) / box.width) * span);
  }
  const picture = svg(
    "svg",
    {
      class: "pitches",
      viewBox: `0 0 ${WIDTH} ${high - low}`,
      preserveAspectRatio: "none",
      role: "img",
      onclick: seek,
      "aria-label": "The pitch of the hum, drawn over the melody of the track",
    },
    notes.map(({ pitch, from, to }) =>
      svg("rect", { class: "match", x: x(from), width: x(to) - x(from), y: y(pitch + 0.45), height: 0.9 }),
    ),
    svg("path", { class: "query", d: line }),
    head,
  );
  const caption = html(
    "div",
    { class: "caption" },
    html(
      "span",
      {},
      html("span", { class: "query" }, "Your pitch"),
      " over the melody of ",
      html("bdi", { class: "match" }, names[1]),
    ),
    html("span", {}, `${[start, match.match_end].map(clock).join("–")} of ${clock(lengths[1])}`),
  );
  function mark([, time]) {
    for (const [name, value] of [
      ["x1", x(time)],
      ["x2", x(time)],
      ["visibility", "visible"],
    ])
      head.setAttribute(name, value);
  }
  return { element: html("div", {}, caption, picture), mark };
}

export function patternPictures(patterns, captions) {
  const all = patterns.flat(2).sort((a, b) => a - b);
  const [low, high] = [0.05, 0.97].map((share) => all[Math.floor(share * (all.length - 1))]);
  const figures = patterns.map((bands, side) => {
    const cells = bands.flatMap((scales, band) =>
      scales.map((value, scale) =>
        svg("rect", {
          x: scale,
          y: (24 * (bands.length - 1 - band)) / bands.length,
          width: 1,
          height: 24 / bands.length,
          "fill-opacity": Math.min(1, Math.max(0, (value - low) / (high - low || 1))).toFixed(2),
        }),
      ),
    );
    return html(
      "figure",
      { class: SIDES[side] },
      html("figcaption", { class: "caption" }, captions[side]),
      svg("svg", { viewBox: "0 0 60 24", role: "img", "aria-label": `Rhythm pattern of the ${SIDES[side]}` }, cells),
    );
  });
  return html(
    "div",
    {},
    html("div", { class: "patterns" }, figures),
    html(
      "p",
      { class: "quiet" },
      "Bass is at the bottom and cymbals at the top. A groove draws the same stripes at any tempo.",
    ),
  );
}
