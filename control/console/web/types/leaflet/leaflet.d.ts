// The part of Leaflet 1.7 that the console uses; Debian's package has no types. Leaflet would also take a string of
// HTML for a popup or an icon. These types allow only an element, so that text stays text.

export type Place = LatLng | [number, number];

export interface LatLng {
  lat: number;
  lng: number;
  wrap(): LatLng;
}

export interface LatLngBounds {
  extend(other: LatLngBounds): LatLngBounds;
  getCenter(): LatLng;
  toBBoxString(): string;
  pad(share: number): LatLngBounds;
  intersects(other: LatLngBounds): boolean;
  contains(place: Place): boolean;
}

export interface Map {
  setView(centre: Place, zoom: number): Map;
  panTo(centre: Place, options: { animate: boolean }): Map;
  fitBounds(bounds: LatLngBounds): Map;
  getBounds(): LatLngBounds;
  getCenter(): LatLng;
  getZoom(): number;
  getBoundsZoom(bounds: LatLngBounds): number;
  hasLayer(layer: Layer): boolean;
  on(event: "click", listener: (event: { latlng: LatLng }) => void): Map;
  on(event: "moveend", listener: () => void): Map;
  off(): Map;
  remove(): Map;
}

export interface Layer {
  addTo(parent: Map | LayerGroup): this;
  bindPopup(content: HTMLElement): this;
}

export interface LayerGroup extends Layer {
  clearLayers(): this;
}

export interface PathOptions {
  color?: string;
  weight?: number;
  dashArray?: string;
  fill?: boolean;
  fillColor?: string;
  fillOpacity?: number;
  interactive?: boolean;
}

export interface Polygon extends Layer {
  getBounds(): LatLngBounds;
  getLatLngs(): unknown[];
  setLatLngs(corners: unknown[]): this;
  bringToFront(): this;
  setStyle(style: PathOptions): this;
}

export interface Icon {
  options: unknown;
}

export function map(element: HTMLElement, options: Record<string, boolean | number>): Map;
export function layerGroup(): LayerGroup;
export function latLng(latitude: number, longitude: number): LatLng;
export function latLngBounds(corners: Place[]): LatLngBounds;
export function polygon(corners: unknown[], options: PathOptions): Polygon;
export function divIcon(options: { html: HTMLElement; className: string; iconSize: [number, number] }): Icon;
export function marker(place: Place, options: { icon: Icon; interactive?: boolean; keyboard: boolean; zIndexOffset?: number }): Layer;
export const control: { scale(options: { imperial: boolean }): { addTo(map: Map): void } };
export const GeoJSON: { coordsToLatLngs(coordinates: unknown[], depth: number): unknown[] };
