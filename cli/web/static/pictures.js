// The alignment over both timelines, and rhythm patterns. Side 0 is the query and side 1 the match.
import { clock, html, svg } from "./common.js";

export const SIDES = ["query", "match"];
const WIDTH = 1000, HEIGHT = 100, BAR = 20, LINKS = 48;

// A query that is far longer than the match, such as a concert, is drawn only around the passage.
export function alignmentPicture(match, names, lengths, onSeek) {
  const passages = SIDES.map((side) => [match[`${side}_start`], match[`${side}_end`]]);
  const span = Math.min(Math.max(...lengths), Math.max(3 * lengths[1], passages[0][1] - passages[0][0]));
  const middle = (passages[0][0] + passages[0][1]) / 2;
  const origins = [Math.max(0, Math.min(middle - span / 2, lengths[0] - span)), 0];
  const x = (seconds, side) => (WIDTH * (seconds - origins[side])) / span;
  const every = Math.ceil(match.alignment.length / LINKS);
  const head = svg("polyline", { class: "head" });
  const seek = (side) => (event) => {
    const box = picture.getBoundingClientRect();
    onSeek(side, origins[side] + ((event.clientX - box.left) / box.width) * span);
  };
  const bars = passages.map(([start, end], side) => {
    const place = { y: side * (HEIGHT - BAR), height: BAR };
    return svg("g", { class: SIDES[side] },
      svg("rect", { ...place, class: "whole", width: x(lengths[side], side), onclick: seek(side) }),
      svg("rect", { ...place, class: "passage", x: x(start, side), width: x(end, side) - x(start, side) }));
  });
  const links = match.alignment.filter((_, n) => n % every === 0)
    .map(([a, b]) => svg("line", { class: "link", x1: x(a, 0), y1: BAR, x2: x(b, 1), y2: HEIGHT - BAR }));
  const picture = svg("svg", {
    class: "alignment", viewBox: `0 0 ${WIDTH} ${HEIGHT}`, preserveAspectRatio: "none", role: "img",
    "aria-label": "Both timelines, with lines between the moments that correspond",
  }, links, bars, head);
  const caption = (side) => html("div", { class: `caption ${SIDES[side]}` }, html("bdi", {}, names[side]),
    html("span", {}, `${passages[side].map(clock).join("–")} of ${clock(lengths[side])}`));
  return {
    element: html("div", {}, caption(0), picture, caption(1)),
    mark: ([a, b]) => head.setAttribute("points", `${x(a, 0)},0 ${x(a, 0)},${BAR} ${x(b, 1)},${HEIGHT - BAR} ${x(b, 1)},${HEIGHT}`),
  };
}

export function patternPictures(patterns, captions) {
  const all = patterns.flat(2).sort((a, b) => a - b);
  const [low, high] = [0.05, 0.97].map((share) => all[Math.floor(share * (all.length - 1))]);
  const figures = patterns.map((bands, side) => {
    const cells = bands.flatMap((scales, band) => scales.map((value, scale) => svg("rect", {
      x: scale, y: (24 * (bands.length - 1 - band)) / bands.length, width: 1, height: 24 / bands.length,
      "fill-opacity": Math.min(1, Math.max(0, (value - low) / (high - low || 1))).toFixed(2),
    })));
    return html("figure", { class: SIDES[side] }, html("figcaption", { class: "caption" }, captions[side]),
      svg("svg", { viewBox: "0 0 60 24", role: "img", "aria-label": `Rhythm pattern of the ${SIDES[side]}` }, cells));
  });
  return html("div", {}, html("div", { class: "patterns" }, figures), html("p", { class: "quiet" },
    "Bass is at the bottom and cymbals at the top. A groove draws the same stripes at any tempo."));
}
