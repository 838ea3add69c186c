// Calls over time, as bars. Each bar is a link to its calls.

import { html } from "./dom.js";
import { counted, dateAndTime, isoTime, sum } from "./wording.js";

/**
 * @param {string} kind
 * @param {number} share of the chart's height
 */
function block(kind, share) {
  if (share === 0) return null;
  const made = html("span", { class: kind });
  made.style.height = `${100 * share}%`;
  return made;
}

/** @param {CallCounts} counts */
export function chart(counts) {
  const highest = Math.max(...counts.calls, 4);
  const unit = 10 ** Math.floor(Math.log10(highest));
  const top = Math.ceil(highest / unit) * unit;
  /** @param {number} step */
  const start = (step) => counts.start_us + step * counts.step_us;
  const bars = counts.calls.map((calls, step) => {
    if (calls === 0) return html("span");
    const failed = counts.failed[step];
    const period = new URLSearchParams({ from: isoTime(start(step)), until: isoTime(start(step + 1)) });
    const title = `From ${dateAndTime(start(step))}: ${counted(calls, "call")}, ${failed} not answered`;
    // The Tab key stops only at the bars that have failures.
    return html("a", { href: `#/calls?${period}`, title, "aria-label": title, tabindex: failed ? 0 : -1 },
      block("answered", (calls - failed) / top), block("failed", failed / top));
  });
  const failed = sum(counts.failed);
  const steps = counts.calls.length;
  const spansDays = steps * counts.step_us > 12 * 3600e6;
  /** @param {number} step */
  const time = (step) => html("span", {}, dateAndTime(start(step)).slice(spansDays ? 5 : 11, 16));
  return html("div", {},
    html("p", { class: "keys" },
      html("span", {}, html("span", { class: "key answered" }), `${(sum(counts.calls) - failed).toLocaleString("en")} answered`),
      html("span", {}, html("span", { class: "key failed" }), `${failed.toLocaleString("en")} not answered`),
      html("span", { class: "faint" }, "Times are in UTC. Test calls are left out.")),
    html("div", { class: "chart" },
      html("div", { class: "scale" }, html("span", {}, top), html("span", {}, "0")),
      html("div", { class: "bars" }, ...bars),
      html("div", { class: "times" }, time(0), time(steps / 2), time(steps))));
}
