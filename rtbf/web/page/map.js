// The station on a map, with its path, its bearings, and the positions where they cross.

import { colors, emitterColor, ticks, trackColor } from "./canvas.js";
import { element, find, say } from "./dom.js";
import { emitters } from "./events.js";
import { read } from "./link.js";
import { model } from "./model.js";
import { doubtsOf, isGrave } from "./trouble.js";
import { bearing, decimalsFor, duration, fixed, prefixed } from "./units.js";

const RADIANS = Math.PI / 180, EARTH_M = 6371e3;
const RAY_M = 50e3, FIRST_VIEW_M = 1e3;
const DRAWN_MS = 500, ASKED_MS = 1500;
const RECENT_S = 60; // for which an emitter's last bearing is drawn

const card = find("#place");
let L, map, grid, marks, places = null, isLoading = false, isFollowing = true, drawnAt = 0, askedAt = 0;

/** The place so far along a great circle. Its longitude is unbroken across the date line. */
function moved([lat, lon], bearingDeg, metres) {
  const from = lat * RADIANS, way = bearingDeg * RADIANS, arc = metres / EARTH_M;
  const to = Math.asin(Math.sin(from) * Math.cos(arc) + Math.cos(from) * Math.sin(arc) * Math.cos(way));
  const turn = Math.atan2(Math.sin(way) * Math.sin(arc) * Math.cos(from), Math.cos(arc) - Math.sin(from) * Math.sin(to));
  return [to / RADIANS, lon + turn / RADIANS];
}

const ray = (from, deg) => Array.from({ length: 11 }, (_, step) => moved(from, deg, (RAY_M * step) / 10));
const placeOf = (where) => (where?.lat_deg == null ? null : [where.lat_deg, where.lon_deg]);
const label = (at, words, className = "map-label") =>
  L.marker(at, { icon: L.divIcon({ html: element("span", "", words), className, iconSize: null }), interactive: false, keyboard: false });

async function load() {
  isLoading = true;
  document.head.append(Object.assign(element("link"), { rel: "stylesheet", href: "page/leaflet/leaflet.css" }));
  await new Promise((onload) => document.head.append(Object.assign(element("script"), { src: "page/leaflet/leaflet.js", onload })));
  L = window.L;
  map = L.map("map", { scrollWheelZoom: false, zoomSnap: 0.5, maxZoom: 19, zoomAnimation: false });
  map.attributionControl.setPrefix("Leaflet");
  const { tiles } = model.run;
  if (tiles) {
    const attribution = tiles.includes("openstreetmap") ? "© OpenStreetMap contributors" : "";
    L.tileLayer(tiles, { maxZoom: 19, attribution, referrerPolicy: "strict-origin" }).addTo(map);
  }
  L.control.scale({ imperial: false }).addTo(map);
  [grid, marks] = [L.layerGroup().addTo(map), L.layerGroup().addTo(map)];
  map.on({ moveend: drawGrid, focus: () => map.scrollWheelZoom.enable(), blur: () => map.scrollWheelZoom.disable() });
  for (const name of ["pointerdown", "keydown", "wheel"]) {
    find("#map").addEventListener(name, () => (name !== "wheel" || map.scrollWheelZoom.enabled()) && (isFollowing = false), { passive: true });
  }
  new ResizeObserver(() => map.invalidateSize()).observe(find("#map"));
}

function drawGrid() {
  const box = map.getBounds(), { x, y } = map.getSize(), style = { color: colors.faint, weight: 1, opacity: 0.25, interactive: false };
  const [south, north, west, east] = [box.getSouth(), box.getNorth(), box.getWest(), box.getEast()];
  const [lats, latStep] = ticks([south, north], ((north - south) * 70) / y), [lons, lonStep] = ticks([west, east], ((east - west) * 90) / x);
  grid.clearLayers();
  for (const lat of lats) {
    L.polyline([[lat, west], [lat, east]], style).addTo(grid);
    label([lat, east], fixed(lat, decimalsFor(latStep), "°"), "grid-label lat").addTo(grid);
  }
  for (const lon of lons) {
    L.polyline([[south, lon], [north, lon]], style).addTo(grid);
    label([north, lon], fixed(lon, decimalsFor(lonStep), "°"), "grid-label").addTo(grid);
  }
}

function drawBearing(from, source, name, color, isWeak) {
  const doubt = Math.min(2 * source.sigma_deg, 89), style = { color, interactive: false }, deg = source.bearing_deg;
  L.polygon([...ray(from, deg - doubt), ...ray(from, deg + doubt).reverse()], { ...style, stroke: false, fillOpacity: 0.12 }).addTo(marks);
  L.polyline(ray(from, deg), { ...style, weight: 2, opacity: isWeak ? 0.4 : 0.9, className: "bearing" }).addTo(marks);
  if (map.getZoom() != null) {
    const [south, north] = ["getSouth", "getNorth"].map((edge) => map.getBounds()[edge]());
    label(moved(from, deg, Math.min(0.3 * (north - south) * RADIANS * EARTH_M, RAY_M)), name).addTo(marks);
  }
  for (const { az_deg } of source.also) {
    L.polyline(ray(from, deg - source.az_deg + az_deg), { ...style, weight: 1.5, opacity: 0.6, dashArray: "5 6" }).addTo(marks);
  }
}

function drawFix(fix) {
  const at = placeOf(fix), style = { color: colors.bad, weight: 2, interactive: false };
  const ring = Array.from({ length: 48 }, (_, step) => {
    const along = fix.major_m * Math.cos((step * Math.PI) / 24), across = fix.minor_m * Math.sin((step * Math.PI) / 24);
    return moved(at, fix.major_bearing_deg + Math.atan2(across, along) / RADIANS, Math.hypot(along, across));
  });
  L.polygon(ring, { ...style, fillOpacity: 0.15, className: "ellipse" }).addTo(marks);
  L.circleMarker(at, { ...style, radius: 3, fillOpacity: 1, className: "fix" }).addTo(marks);
  for (const other of fix.also) L.circleMarker(placeOf(other), { ...style, radius: 5, fill: false, dashArray: "2 3" }).addTo(marks);
  label(at, prefixed(fix.center_hz, "Hz")).addTo(marks);
}

const coordinates = (at) => at.map((deg) => fixed(deg, 5)).join(", ");

function fixWords(fix) {
  const age = model.now - fix.t, size = [fix.major_m, fix.minor_m].map((metres) => prefixed(metres, "m", 2)).join(" × ");
  const words = `${prefixed(fix.center_hz, "Hz")}: ${coordinates(placeOf(fix))} ± ${size}, from ${fix.bearings} bearings`;
  return words + (age > 10 ? `, ${duration(age, 1)} ago` : "");
}

export function drawMap() {
  const { run, station } = model, here = placeOf(station), now = performance.now();
  if (places?.epoch !== run.epoch) places = null;
  card.hidden = !run.has_place && !here && !places?.path.length;
  if (card.hidden) return;
  if (!isLoading) load();
  if (!model.trouble && now - askedAt > ASKED_MS) {
    askedAt = Infinity;
    read("map").then((reply) => (places = reply), () => {}).finally(() => (askedAt = performance.now()));
  }
  if (!marks || now - drawnAt < DRAWN_MS) return;
  drawnAt = now;
  const { path = [], fixes = [] } = places ?? {};
  const heading = station?.heading_deg == null ? "no heading, so no bearings" : `facing ${bearing(station.heading_deg)}`;
  say(find("#position"), here ? `${coordinates(here)} · ${heading}` : "The position is not known at present.");
  say(find("#fixes"), fixes.map(fixWords).join("\n"));
  marks.clearLayers();
  L.polyline([...path, ...(here ? [here] : [])], { color: colors.heard, weight: 3, interactive: false, className: "path" }).addTo(marks);
  for (const track of here ? model.tracks.filter((each) => each.bearing_deg != null) : []) {
    drawBearing(here, track, String(track.id), trackColor(track.id), track.coasting || doubtsOf(track).length);
  }
  for (const [id, [last]] of emitters()) {
    const age = model.now - last.t - last.duration_s, from = placeOf(last.station);
    const isTracked = model.tracks.some((track) => track.emitter === id);
    if (from && last.bearing_deg != null && age < RECENT_S && !isTracked) {
      drawBearing(from, last, `E${id}`, emitterColor(id), age > 5 || last.flags.some(isGrave));
    }
  }
  fixes.forEach(drawFix);
  if (here) L.circleMarker(here, { radius: 7, color: colors.card, weight: 2, fillColor: colors.ink, fillOpacity: 1, className: "here" }).addTo(marks);
  const wanted = [...path.slice(here ? 0 : -1), ...fixes.map(placeOf), ...(here ? [here] : [])];
  if (isFollowing && wanted.length) {
    const box = L.latLngBounds(wanted), whole = box.extend(box.getCenter().toBounds(FIRST_VIEW_M));
    const view = map.getZoom() != null && map.getBounds();
    if (!view || !view.contains(whole) || view.pad(-0.35).contains(whole)) map.fitBounds(whole.pad(0.15), { animate: false });
  }
}

find("#fit").onclick = () => (isFollowing = true);
