// An E-CSCF's map. It has no background, since tiles would have to come from another host.

import { ask } from "./api.js";
import { AreaLayer, placeInside } from "./area_layer.js";
import { errorText, facts, field, form, html, section, state, update } from "./dom.js";
import * as L from "./leaflet/leaflet.js";
import { hasPosition } from "./locations.js";
import { counted, dateAndTime, hasSucceeded, linkTo, memberHealth, outcome, poolHealth, urgency } from "./wording.js";

const MOST_CALLS = 300;
const MOST_IN_LEGEND = 40;
const CALLS_REFRESH_MS = 10000;
const PIXELS = "1500"; // how finely the borders are fetched

/**
 * @param {Explanation} found
 * @param {Pool[]} pools
 */
function describe(found, pools) {
  const [pool, fallback, via] = [found.pool, found.fallback_pool, found.via].map((name) => pools.find((each) => each.name === name));
  /** @param {Pool | undefined} each */
  const members = (each) =>
    each && html("div", {}, ...each.members.map((member) => html("div", {}, `${member.uri} `, state(...memberHealth(member)))));
  const [isDown, isFallbackDown] = [pool, fallback].map((each) => !each || poolHealth(each)[0] === "bad");
  const isCutOff = via !== undefined && poolHealth(via)[0] === "bad";
  const outlook = isFallbackDown || isCutOff ? state("bad", "would probably fail") : state("warn", "would take the fallback");
  return facts([
    ["Verdict", `${found.verdict} ${found.status || ""}`],
    ["Service", found.service],
    ["Area", found.area ? html("a", { href: `#/calls?${new URLSearchParams({ area: found.area })}` }, found.area) : "none"],
    ["Asks first", found.lost],
    ["Pool", found.pool],
    ["Members", members(pool)],
    ["Fallback", members(fallback)],
    ["Through", members(via)],
    ["Why", found.why],
    ["Right now", pool && (isDown || isCutOff) && outlook],
  ]);
}

/** @param {AreaLayer} layer */
function legend(layer) {
  const pools = Array.from(layer.colours, ([name, colour]) => ({ name, colour, condition: layer.healthOf(name) }));
  pools.sort((a, b) => urgency(a.condition[0]) - urgency(b.condition[0]));
  const items = pools.slice(0, MOST_IN_LEGEND).map(({ name, colour, condition }) => {
    const key = html("span", { class: "key" });
    key.style.background = colour;
    return html("li", {}, key, name, name === layer.defaultPool && " (outside the areas)", state(...condition));
  });
  return html("ul", { class: "legend" }, ...items,
    pools.length > items.length &&
      html("li", { class: "faint" }, `and ${counted(pools.length - items.length, "other")}; those in trouble come first`));
}

/**
 * Marks each call at the latest position that it has. Returns how many have one.
 * @param {CallRecord[]} calls
 * @param {L.LayerGroup} group
 */
function markCalls(calls, group) {
  group.clearLayers();
  let marked = 0;
  for (const call of calls) {
    const location = (call.locations || []).filter(hasPosition).pop();
    if (!location) continue;
    const isGood = hasSucceeded(call);
    const mark = html("div", { class: `map-call ${isGood ? "good" : "bad"}` }, isGood ? "●" : "✕");
    const icon = L.divIcon({ html: mark, className: "", iconSize: [16, 16] });
    L.marker([Number(location.latitude), Number(location.longitude)], { icon, keyboard: !isGood, zIndexOffset: isGood ? 0 : 1000 })
      .bindPopup(html("div", {}, html("a", { href: linkTo(call) }, dateAndTime(call.started_us)), " ", outcome(call)))
      .addTo(group);
    marked += 1;
  }
  return marked;
}

class MapView {
  /** @param {HTMLElement} parent */
  constructor(parent) {
    this.canvas = html("div", { id: "map", role: "application", "aria-label": "Map. Arrow keys move it, and Enter explains its centre." });
    this.position = html("input", { type: "text", id: "position", placeholder: "53.55,9.99", required: "" });
    this.number = html("input", { type: "text", id: "number", value: "112", required: "" });
    this.areaName = html("input", { type: "text", id: "area-name", list: "area-names", required: "" });
    this.areaNames = html("datalist", { id: "area-names" });
    this.answer = html("div", { id: "explanation", "aria-live": "polite" });
    this.legend = html("div");
    this.notes = { areas: html("span", {}, "Loading the areas… "), gaps: html("span"), calls: html("span") };
    update(parent, html("div", { class: "map-view" },
      html("div", {}, this.canvas, html("p", { class: "faint", id: "map-notes" }, ...Object.values(this.notes))),
      html("aside", {},
        section("Where would a call go?",
          html("p", { class: "faint" }, "Click the map, or enter a position."),
          form(() => this.explain(), field("Latitude,longitude", this.position), field("Number or URN", this.number),
            html("button", { type: "submit" }, "Explain")),
          this.answer),
        section("PSAPs", this.legend,
          form(() => this.findArea(), field("Find an area", this.areaName), this.areaNames, html("button", {}, "Show"))))));

    this.map = L.map(this.canvas, { preferCanvas: true, attributionControl: false, zoomSnap: 0.25, maxZoom: 18, zoomAnimation: false });
    this.map.setView([20, 0], 2);
    L.control.scale({ imperial: false }).addTo(this.map);
    this.layer = new AreaLayer(this.map);
    this.calls = L.layerGroup().addTo(this.map);
    this.pin = L.layerGroup().addTo(this.map);
    /** @type {Pool[]} */
    this.pools = [];
    /** @type {number | null} */
    this.version = null;
    this.callsAskedAt = 0;
    this.questions = 0;
    this.detailRequests = 0;
    this.coarseZoom = Infinity;
    this.isClosed = false;
    this.map.on("moveend", () => this.loadDetail());
    this.map.on("click", (event) => this.explainAt(event.latlng));
    this.canvas.addEventListener("keydown", (event) => {
      if (event.key === "Enter" && event.target === this.canvas) this.explainAt(this.map.getCenter());
    });
  }

  close() {
    this.isClosed = true;
    this.map.remove().off(); // after a resize, Leaflet would still send "moveend"
  }

  /** @param {L.LatLng} place */
  explainAt(place) {
    const { lat, lng } = place.wrap();
    this.position.value = `${lat.toFixed(5)},${lng.toFixed(5)}`;
    return this.explain();
  }

  async explain() {
    const question = ++this.questions;
    const position = this.position.value;
    const found = await ask("explain", { target: this.number.value.trim(), position }).catch((/** @type {Error} */ error) => error);
    if (question !== this.questions || this.isClosed) return;
    this.pin.clearLayers();
    this.showAnswer(found);
    if (found instanceof Error) return;
    const [latitude, longitude] = position.trim().split(/[ ,]+/).map(Number);
    const icon = L.divIcon({ html: html("div", { class: "map-pin" }), className: "", iconSize: [22, 22] });
    L.marker([latitude, longitude], { icon, interactive: false, keyboard: false }).addTo(this.pin);
    if (!this.map.getBounds().contains([latitude, longitude])) this.map.panTo([latitude, longitude], { animate: false });
  }

  /** @param {Explanation | Error} found */
  showAnswer(found) {
    this.found = found;
    update(this.answer, found instanceof Error ? errorText(found) : describe(found, this.pools));
  }

  findArea() {
    const wanted = this.areaName.value.trim().toLowerCase();
    const matches = this.layer.areas.filter((area) => area.name.toLowerCase().includes(wanted));
    const area = matches.find((each) => each.name.toLowerCase() === wanted) || matches[0];
    if (!area) return this.showAnswer(new Error("No area with a border has that name."));
    this.map.fitBounds(area.bounds.pad(0.5));
    return this.explainAt(placeInside(area.shape));
  }

  async loadAreas() {
    const { features, default_pool: defaultPool } = await ask("areas", { pixels: PIXELS });
    if (this.isClosed) return;
    const isFirst = this.layer.areas.length === 0;
    this.layer.setAreas(features, defaultPool);
    const { areas } = this.layer;
    if (areas.length) {
      const all = areas.reduce((bounds, area) => bounds.extend(area.bounds), L.latLngBounds([])).pad(0.03);
      this.coarseZoom = this.map.getBoundsZoom(all) + 1.5;
      if (isFirst) this.map.fitBounds(all);
    }
    this.layer.draw();
    this.loadDetail();
    update(this.areaNames, ...areas.map((area) => html("option", { value: area.name })));
    const borderless = features.length - areas.length;
    update(this.notes.areas,
      areas.length ? `${counted(areas.length, "area")}. ` : "No area has a border; \"sosctl area import\" adds them. ",
      borderless > 0 && `Not drawn: ${counted(borderless, "area")} with only cells or addresses. `);
    // For a whole country the gaps take seconds, so nothing waits for them.
    update(this.notes.gaps, "Looking for gaps… ");
    ask("gaps").then((gaps) => {
      if (this.isClosed) return;
      this.layer.setGaps(gaps.features);
      update(this.notes.gaps, `${counted(gaps.features.length, "gap")}. `);
    }, (error) => update(this.notes.gaps, `The gaps are not known: ${error.message}. `));
  }

  /** Closer in, the borders that are in view are fetched again with more corners. */
  async loadDetail() {
    const number = ++this.detailRequests;
    if (this.map.getZoom() <= this.coarseZoom) return this.layer.setDetail([]);
    await new Promise((resolve) => setTimeout(resolve, 300)); // the user may not have stopped yet
    if (number !== this.detailRequests || this.isClosed) return;
    const within = this.map.getBounds().pad(0.2).toBBoxString();
    const detail = await ask("areas", { within, pixels: PIXELS }).catch(() => null); // the next refresh tells of trouble
    if (detail && number === this.detailRequests && !this.isClosed) this.layer.setDetail(detail.features);
  }

  async loadCalls() {
    this.callsAskedAt = Date.now();
    const { calls, total } = await ask("calls", { since: "1h", limit: String(MOST_CALLS) });
    if (this.isClosed) return;
    const marked = markCalls(calls, this.calls);
    if (!calls.length) return update(this.notes.calls, "No call has come in the last hour.");
    update(this.notes.calls, `Of ${total > calls.length ? "the newest " : ""}${counted(calls.length, "call")} in the last hour, `,
      `${marked} sent a position: ● answered, ✕ not answered.`);
  }

  /** @param {Status | Error} status */
  async refresh(status) {
    const isKnown = !(status instanceof Error);
    this.pools = isKnown ? status.pools : [];
    const version = isKnown ? status.config_version : this.version || 0;
    if (version === null) return update(this.notes.areas, "No config is running. ");
    this.layer.setHealth(this.pools);
    if (version !== this.version) {
      await this.loadAreas();
      this.version = version;
      if (this.position.value && !this.isClosed) this.explain();
    }
    if (this.isClosed) return;
    this.layer.setHealth(this.pools);
    update(this.legend, legend(this.layer));
    if (this.found) this.showAnswer(this.found); // with the members' present health
    const isInUse = this.canvas.querySelector(".leaflet-popup, .leaflet-marker-icon:focus");
    if (!isInUse && Date.now() - this.callsAskedAt > CALLS_REFRESH_MS) await this.loadCalls();
  }
}

/** @type {View} */
export async function showMap(parent, options, left) {
  if (left.aborted) return async () => {};
  const view = new MapView(parent);
  view.position.value = options.get("position") || "";
  left.addEventListener("abort", () => view.close());
  return (status) => view.refresh(status);
}
