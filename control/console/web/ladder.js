// Draws a record's ladder: a rail for each party, and an arrow for each message.

import { html, svg } from "./dom.js";
import { duration } from "./wording.js";

const ROW = 30;
const TIME_COLUMN = 90;
const LONGEST_NAME = 40;

/**
 * @param {Arrow} arrow
 * @param {number[]} places of the rails
 * @param {number} y
 */
function drawArrow(arrow, places, y) {
  const [from, to] = [places[arrow.from], places[arrow.to]];
  const back = to > from ? -8 : 8;
  const isTrouble = from === to || /^([3-6]\d\d|garbled|unreachable)$/.test(arrow.label);
  const path = from === to
    ? `M${from - 5} ${y - 5}l10 10m0 -10l-10 10`
    : `M${from} ${y}H${to}m${back} -4L${to} ${y}l${back} 4`;
  return svg("g", { class: isTrouble ? "bad" : "" },
    svg("text", { class: "time", x: TIME_COLUMN - 10, y: y + 4 }, duration(arrow.at_us)),
    svg("path", { class: "arrow", d: path }),
    svg("text", { class: "label", x: Math.min(from, to) + 14, y: from === to ? y + 4 : y - 5 }, arrow.label));
}

/** @param {Ladder} ladder */
export function drawLadder({ rails, arrows }) {
  const names = rails.map((name) => (name.length > LONGEST_NAME ? `${name.slice(0, LONGEST_NAME)}…` : name));
  let width = TIME_COLUMN;
  const places = names.map((name) => {
    const column = Math.max(130, 8.5 * name.length + 20);
    width += column;
    return width - column / 2;
  });
  const height = ROW * (arrows.length + 1.5);
  const inWords = arrows.map((arrow) => `${duration(arrow.at_us)}: ${arrow.label}, ${rails[arrow.from]} to ${rails[arrow.to]}`);
  return html("div", { class: "scroll", tabindex: 0 },
    svg("svg", { class: "ladder", width: width + 30, height, viewBox: `0 0 ${width + 30} ${height}`,
      role: "img", "aria-label": inWords.join(". ") },
      ...names.map((name, rail) => svg("text", { class: "name", x: places[rail], y: 16 }, name)),
      ...places.map((x) => svg("path", { class: "rail", d: `M${x} 24V${height}` })),
      ...arrows.map((arrow, row) => drawArrow(arrow, places, ROW * (row + 1.7)))));
}
