// The locations of a call, and what the router made of each.

import { html, state, table } from "./dom.js";

/** @param {CallLocation} location */
export function hasPosition(location) {
  return location.latitude !== undefined && location.longitude !== undefined;
}

/** @param {CallLocation} location */
function place(location) {
  const position = `${location.latitude},${location.longitude}`;
  const text = [
    location.cell,
    location.radius_m && `within ${location.radius_m} m`,
    ...Object.entries(location.civic || {}).map(([name, value]) => `${name} ${value}`),
    location.fault && `not readable: ${location.fault}`,
  ].filter(Boolean).join(", ");
  return html("span", {}, hasPosition(location) && html("a", { href: `#/map?position=${position}` }, position), " ", text);
}

/** @param {CallLocation[]} locations */
export function locationTable(locations) {
  return table(["Source", "Place", "Area", "Used", "Why", "Time (UTC)"], locations.map((location) => [
    location.source, place(location), location.area,
    location.used === undefined ? "" : location.used ? state("good", "yes") : "no",
    location.why, location.at && location.at.slice(11, 19),
  ]));
}
