// The areas and their gaps on the map. An area's colour tells its PSAP; its border and its label tell that PSAP's health.

import { html, state } from "./dom.js";
import * as L from "./leaflet/leaflet.js";
import { poolHealth } from "./wording.js";

/** @typedef {import("./dom.js").Level} Level */
/** @typedef {{name: string, pool: string, shape: L.Polygon, bounds: L.LatLngBounds, health: string, coarse?: unknown[]}} Area */

const MOST_LABELS = 90;
// None of these is red, which is kept for trouble.
const COLOURS = ["#4e79a7", "#59a14f", "#edc948", "#b07aa1", "#76b7b2", "#9c755f", "#a0cbe8", "#8cd17d", "#6f63bb", "#d7b5a6", "#b6992d"];
const NO_ROUTE = "#c9ced6";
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

/** @param {AreaProperties} area */
function mainPool({ routes }) {
  const route = routes.find((each) => each.service === "urn:service:sos") || routes[0];
  return route ? route.pool : "";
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
    map.on("moveend", () => this.drawLabels());
  }

  /** @param {Feature<AreaProperties>[]} features */
  setAreas(features) {
    this.shapes.clearLayers();
    this.colours.clear();
    this.areas = [];
    for (const { properties, geometry } of features) {
      if (!geometry) continue;
      const pool = mainPool(properties);
      if (pool && !this.colours.has(pool)) this.colours.set(pool, COLOURS[this.colours.size % COLOURS.length]);
      const shape = polygonOf(geometry, { ...BORDERS.good, fillColor: this.colours.get(pool) || NO_ROUTE });
      this.areas.push({ name: properties.name, pool, shape, bounds: shape.getBounds(), health: "good" });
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
      const [level] = this.healthOf(area);
      if (level !== area.health) area.shape.setStyle(BORDERS[level]);
      if (level !== area.health && level !== "good") area.shape.bringToFront(); // or its neighbours would hide its border
      area.health = level;
    }
    this.drawLabels();
  }

  /**
   * @param {Area} area
   * @returns {[Level, string]}
   */
  healthOf(area) {
    return area.pool ? this.health.get(area.pool) || ["good", ""] : ["warn", "no route"];
  }

  /** Names only as many areas as can be read. Further out, only the areas in trouble have a label. */
  drawLabels() {
    const view = this.map.getBounds();
    /** @param {L.Polygon} shape @param {import("./dom.js").Child[]} content */
    const label = (shape, ...content) => {
      const icon = L.divIcon({ html: html("div", { class: "map-label" }, ...content), className: "", iconSize: [0, 0] });
      L.marker(shape.getCenter(), { icon, interactive: false, keyboard: false }).addTo(this.labels);
    };
    this.labels.clearLayers();
    const visible = this.areas.filter((area) => this.map.hasLayer(area.shape) && view.intersects(area.bounds));
    const hasRoom = visible.length <= MOST_LABELS;
    const labelled = hasRoom ? visible : visible.filter((area) => area.health === "bad");
    for (const area of labelled.length <= MOST_LABELS ? labelled : []) {
      const [level, text] = this.healthOf(area);
      label(area.shape, hasRoom && area.name, level !== "good" && state(level, text));
    }
    for (const gap of this.gaps.filter((each) => view.intersects(each.getBounds())).slice(0, MOST_LABELS / 3)) label(gap, "gap");
  }
}
