// The ranked matches of one query.
import { audioUrl, html, plural, trackName } from "./common.js";
import { alignmentPicture, patternPictures } from "./pictures.js";
import { makePlayer } from "./player.js";

// From this probability, a track that is no match is marked as possible, as in the command's tables.
const POSSIBLE = 0.2;
const bpm = (tempo) => `${Math.round(tempo)} bpm`;

function coverFacts(match) {
  const shift = match.transposition, change = Math.round(100 * (match.tempo_ratio - 1));
  const key = shift ? `${plural(Math.abs(shift), "semitone")} ${shift > 0 ? "higher" : "lower"}` : "same key";
  const tempo = change ? `${Math.abs(change)}% ${change > 0 ? "faster" : "slower"}` : "same tempo";
  const facts = [match.reason, key, tempo, `score ${match.score.toFixed(1)}`];
  return facts.filter(Boolean).join(" · ");
}

function rhythmFacts(match) {
  const oneIn = match.chance < 0.001 ? "over 1000" : Math.round((1 / match.chance).toPrecision(2));
  const rarity = match.chance !== null && match.chance < 0.5 && `as near as 1 track in ${oneIn}`;
  return [bpm(match.tempo), `similarity ${match.score.toFixed(2)}`, rarity].filter(Boolean).join(" · ");
}

function verdictText(match) {
  if (match.verdict === "same recording" || !(match.probability >= POSSIBLE)) return match.verdict;
  return `${match.is_match ? match.verdict : "possible"}, ${Math.min(99, Math.round(100 * match.probability))}%`;
}

function detail(source, result, match) {
  const urls = [source.url, audioUrl(match)];
  let picture, player;
  if (match.alignment) {
    const seek = (side, time) => player.play(side, time);
    const drawn = alignmentPicture(match, [source.name, match.title], [result.duration, match.duration], seek);
    [picture, player] = [drawn.element, makePlayer(urls, [match.query_start, match.match_start], match.alignment, drawn.mark)];
  } else {
    const captions = [`${source.name}, ${bpm(result.tempo)}`, `${match.title}, ${bpm(match.tempo)}`];
    [picture, player] = [patternPictures([result.pattern, match.pattern], captions), makePlayer(urls, [0, 0])];
  }
  return html("div", { class: "detail" }, picture, player.element);
}

function row(source, result, match) {
  const facts = match.alignment ? coverFacts(match) : rhythmFacts(match);
  const verdict = match.verdict && html("span", { class: `verdict ${match.is_match ? "yes" : ""}` }, verdictText(match));
  const summary = html("summary", {}, html("span", { class: "facts" }, match.rank), trackName(match),
    html("span", { class: "facts" }, facts), verdict);
  // Closing a match removes its players, which stops them.
  const toggled = () => (item.open ? item.append(detail(source, result, match)) : item.querySelector(".detail")?.remove());
  const item = html("details", { class: "card", name: "match", ontoggle: toggled }, summary);
  return item;
}

export function summarise(source, result) {
  const found = result.matches.filter((match) => match.is_match).length;
  let text = `${found} ${found === 1 ? "match" : "matches"} for ${source.name}.`;
  if (result.note === "no pulse") text = `No pulse: ${source.name} has no steady beat to search for.`;
  else if (result.note) text = `No match for ${source.name}.${result.matches.length ? " These are the nearest tracks." : ""}`;
  else if (result.tempo) text = `Nearest rhythms to ${source.name} (${bpm(result.tempo)}).`;
  else if (!found) text = `Nearest tracks to ${source.name}.`;
  if (result.itself && source.file) text += ` It is in the catalogue as ${result.itself.title}, which is left out.`;
  return result.warning ? `${text} Warning: ${result.warning}.` : text;
}

export const resultRows = (source, result) => result.matches.map((match) => row(source, result, match));
