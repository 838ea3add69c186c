// The areas and their gaps on the map. An area's colour tells its PSAP; its border and its label tell that PSAP's health.

import { html, state } from "./dom.js";
import * as L from "./leaflet/leaflet.js";
import { poolHealth, urgency } from "./wording.js";

/** @typedef {import("./dom.js").Level} Level */
/**
 * @typedef {{name: string, pool: string, routes: AreaProperties["routes"], shape: L.Polygon, bounds: L.LatLngBounds,
 *   health: string, coarse?: unknown[]}} Area
 */

const MOST_LABELS = 90;
const SPECIAL_SERVICE = "urn:service:sos.";
// None of these is red, which is kept for trouble.
const COLOURS = ["#4e79a7", "#59a14f", "#edc948", "#b07aa1", "#76b7b2", "#9c755f", "#a0cbe8", "#8cd17d", "#6f63bb", "#d7b5a6", "#b6992d"];
const DEFAULT_COLOUR = "#a9aeb6";
/** @type {Record<Level, L.PathOptions>} */
const BORDERS = {
  good: { color: "#ffffff", weight: 1, dashArray: "", fillOpacity: 0.65 },
  warn: { color: "#8a5300", weight: 2, dashArray: "2 5", fillOpacity: 0.5 },
  bad: { color: "#b3201d", weight: 3, dashArray: "9 6", fillOpacity: 0.25 },
};
const GAP = { color: "#1b2430", weight: 1.5, dashArray: "3 3", fillColor: "#1b2430", fillOpacity: 0.3 };

/** @param {Surface} geometry */
function cornersOf(geometry) {
  return L.GeoJSON.coordsToLatLngs(geometry.coordinates, geometry.type === "Polygon" ? 1 : 2);
}

/**
 * @param {Surface} geometry
 * @param {L.PathOptions} style
 */
function polygonOf(geometry, style) {
  return L.polygon(cornersOf(geometry), { ...style, interactive: false });
}

/**
 * The pool that gets a plain emergency call from the area; empty if the area has no route for that.
 * @param {AreaProperties} area
 */
function mainPool({ routes }) {
  const route = routes.find((each) => each.service === "urn:service:sos");
  return route ? route.pool : "";
}

/**
 * A place inside a shape, which its centroid need not be: the middle of the widest stretch along its tallest ring's middle latitude.
 * @param {L.Polygon} shape
 */
export function placeInside(shape) {
  const nested = /** @type {L.LatLng[][] | L.LatLng[][][]} */ (shape.getLatLngs());
  const rings = /** @type {L.LatLng[][]} */ (Array.isArray(nested[0][0]) ? nested.flat() : nested);
  const [south, north] = rings
    .map((ring) => ring.reduce(([low, high], { lat }) => [Math.min(low, lat), Math.max(high, lat)], [90, -90]))
    .reduce((tallest, span) => (span[1] - span[0] > tallest[1] - tallest[0] ? span : tallest));
  const lat = (south + north) / 2;
  const crossings = rings.flatMap((ring) => ring.flatMap((a, place) => {
    const b = ring[(place + 1) % ring.length];
    return a.lat > lat !== b.lat > lat ? [a.lng + ((lat - a.lat) / (b.lat - a.lat)) * (b.lng - a.lng)] : [];
  })).sort((a, b) => a - b);
  let widest = 0;
  for (let at = 2; at < crossings.length; at += 2) {
    if (crossings[at + 1] - crossings[at] > crossings[widest + 1] - crossings[widest]) widest = at;
  }
  return crossings.length ? L.latLng(lat, (crossings[widest] + crossings[widest + 1]) / 2) : shape.getBounds().getCenter();
}

export class AreaLayer {
  /** @param {L.Map} map */
  constructor(map) {
    this.map = map;
    this.shapes = L.layerGroup().addTo(map);
    this.gapShapes = L.layerGroup().addTo(map);
    this.labels = L.layerGroup().addTo(map);
    /** @type {Area[]} */
    this.areas = [];
    /** @type {L.Polygon[]} */
    this.gaps = [];
    /** @type {Map<string, string>} by pool */
    this.colours = new Map();
    /** @type {Map<string, [Level, string]>} by pool */
    this.health = new Map();
    this.defaultPool = "";
    map.on("moveend", () => this.drawLabels());
  }

  /**
   * @param {Feature<AreaProperties>[]} features
   * @param {string} defaultPool which gets the calls from the gaps, and from outside all areas
   */
  setAreas(features, defaultPool) {
    this.shapes.clearLayers();
    this.defaultPool = defaultPool;
    this.colours = new Map([[defaultPool, DEFAULT_COLOUR]]);
    this.areas = [];
    for (const { properties, geometry } of features) {
      if (!geometry) continue;
      const pool = mainPool(properties);
      if (pool && !this.colours.has(pool)) this.colours.set(pool, COLOURS[(this.colours.size - 1) % COLOURS.length]);
      // Without a route of its own it is only an outline, since what lies below it gets the call.
      const shape = polygonOf(geometry, { ...BORDERS.good, fill: pool !== "", fillColor: this.colours.get(pool) });
      this.areas.push({ name: properties.name, pool, routes: properties.routes, shape, bounds: shape.getBounds(), health: "good" });
    }
  }

  /** Call it after setAreas(), once the map shows the right part of the world. */
  draw() {
    for (const area of this.areas) area.shape.addTo(this.shapes);
    this.drawLabels();
  }

  /**
   * Gives these areas their finer borders, and all others the coarse ones that setAreas() gave them.
   * @param {Feature<AreaProperties>[]} features
   */
  setDetail(features) {
    const fine = new Map(features.map(({ properties, geometry }) => [properties.name, geometry]));
    for (const area of this.areas) {
      const geometry = fine.get(area.name);
      const coarse = area.coarse || area.shape.getLatLngs();
      if (geometry || area.coarse) area.shape.setLatLngs(geometry ? cornersOf(geometry) : coarse);
      area.coarse = geometry ? coarse : undefined;
    }
  }

  /** @param {Feature<unknown>[]} features */
  setGaps(features) {
    this.gapShapes.clearLayers();
    this.gaps = features.flatMap(({ geometry }) => (geometry ? [polygonOf(geometry, GAP).addTo(this.gapShapes)] : []));
    this.drawLabels();
  }

  /** @param {Pool[]} pools */
  setHealth(pools) {
    this.health = new Map(pools.map((pool) => [pool.name, poolHealth(pool)]));
    for (const area of this.areas) {
      const [level] = this.healthOfArea(area);
      if (level !== area.health) area.shape.setStyle(BORDERS[level]);
      if (level !== area.health && level !== "good") area.shape.bringToFront(); // or its neighbours would hide its border
      area.health = level;
    }
    this.drawLabels();
  }

  /**
   * @param {string} pool
   * @returns {[Level, string]}
   */
  healthOf(pool) {
    return pool ? this.health.get(pool) || ["warn", "not known"] : ["warn", "no sos route"];
  }

  /**
   * That of its PSAP for plain calls, unless one for another emergency service, or an IBCF on the way, is worse off.
   * @param {Area} area
   * @returns {[Level, string]}
   */
  healthOfArea(area) {
    let worst = this.healthOf(area.pool);
    /** @param {string} name @param {string} pool */
    const weigh = (name, pool) => {
      const [level, text] = this.healthOf(pool);
      if (urgency(level) < urgency(worst[0])) worst = [level, `${name}: ${text}`];
    };
    for (const { service, pool, via } of area.routes.filter((route) => route.service.startsWith("urn:service:sos"))) {
      if (service.startsWith(SPECIAL_SERVICE)) weigh(service.slice(SPECIAL_SERVICE.length), pool);
      if (via) weigh("IBCF", via);
    }
    return worst;
  }

  /** Names only as many areas as can be read. Further out, only the areas in trouble have a label. */
  drawLabels() {
    const view = this.map.getBounds();
    /** @param {L.Polygon} shape @param {import("./dom.js").Child[]} content */
    const label = (shape, ...content) => {
      const icon = L.divIcon({ html: html("div", { class: "map-label" }, ...content), className: "", iconSize: [0, 0] });
      L.marker(placeInside(shape), { icon, interactive: false, keyboard: false, zIndexOffset: 500 }).addTo(this.labels);
    };
    this.labels.clearLayers();
    const visible = this.areas.filter((area) => this.map.hasLayer(area.shape) && view.intersects(area.bounds));
    const hasRoom = visible.length <= MOST_LABELS;
    const labelled = hasRoom ? visible : visible.filter((area) => area.health === "bad");
    for (const area of labelled.length <= MOST_LABELS ? labelled : []) {
      const [level, text] = this.healthOfArea(area);
      label(area.shape, hasRoom && area.name, level !== "good" && state(level, text));
    }
    const elsewhere = this.healthOf(this.defaultPool);
    for (const gap of this.gaps.filter((each) => view.intersects(each.getBounds())).slice(0, MOST_LABELS / 3)) {
      label(gap, "gap", elsewhere[0] !== "good" && state(...elsewhere));
    }
  }
}
