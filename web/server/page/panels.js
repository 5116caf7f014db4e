// The lists beside the floor, and the floor as plain zones.

import { assetDetail } from "./asset.js";
import { h, link } from "./dom.js";
import { alerts, missingRow, rollCall } from "./rollcall.js";
import { assetRow, back, byName, change, cut, dot, empty, lines, meter, stay, when } from "./rows.js";
import { MOST_ASSETS, MOST_ROWS, isPartial, state } from "./store.js";
import { use } from "./use.js";
import { colourOf, counted, fold, named, title, trouble } from "./words.js";

const MOST_CHIPS = 24, MOST_ZONES = 400;

const fits = (text) => text && fold(text).includes(fold(state.query));

export const chosenLocation = () => (state.route.has("location") ? state.route.get("location") || null : undefined);
export const alerted = () => new Set(state.alerts.map((alert) => alert.tag));

/** Whether an asset fits the search, or else the chosen location. */
export function isLit({ name, kind, tags, details, location }) {
  if (state.query) return [name, kind, ...tags, ...Object.values(details), named(location)].some(fits);
  return chosenLocation() === undefined || location === chosenLocation();
}

/** The assets that fit: those that are present, and those that the roll call has as gone. */
export function fitting() {
  const gone = (state.missing ?? []).filter((each) => ["departed", "never_seen"].includes(each.status));
  return [state.found ?? [...state.tags.values()].filter(isLit).sort(byName), gone.filter((each) => isLit({ ...each, location: "" }))];
}

function assetRows(all = fitting()[0]) {
  const rows = all.slice(0, MOST_ASSETS).map((each) =>
    assetRow(each, dot(each.location), lines(title(each), named(each.location) + stay(each) + (each.stale ? " · stale" : "")),
      each.confidence != null && meter(each.confidence, colourOf(each.location))));
  return rows.length ? [rows, cut(all.total ?? (isPartial() ? state.total : all.length), "Search for the others.", MOST_ASSETS)] : null;
}

const missingRows = (heading, all) => all.length > 0 && [h("h3", null, heading), all.slice(0, MOST_ROWS).map(missingRow), cut(all.length, "The roll call has them all.")];

/** Counted here where the page has every asset, so that the counts never lag behind the dots. */
function locations() {
  const found = new Map(state.locations.map((each) => [each.location, { ...each, here: [] }]));
  for (const each of state.tags.values()) {
    if (!found.has(each.location)) found.set(each.location, { location: each.location, assets: 0, racks: [], here: [] });
    found.get(each.location).here.push(each);
  }
  return [...found.values()].map((each) => (isPartial() ? each : { ...each, assets: each.here.length }));
}

function locationRows(all) {
  const rows = all.slice(0, MOST_ROWS).map((each) =>
    h("a.row", { href: link("location", each.location) }, dot(each.location, "i.dot.square"),
      lines(named(each.location)), h("small", null, counted(each.assets, "asset"))));
  return rows.length ? [rows, cut(all.length, "Search for the others.")] : null;
}

function changeRows() {
  const rows = state.changes.map((row) =>
    assetRow(row, dot(row.location), lines(title(row), change(row)), h("small", null, when(row.time))));
  return rows.length ? [rows, cut(state.changes.total)] : empty("No change of place is on record.");
}

function health() {
  const alarms = state.alarms.slice(0, MOST_ROWS).map((alarm) => {
    const [what, advice] = trouble(alarm, state.tags.get(alarm.subject)?.name);
    return h("div.row.alarm", null, lines(what, `Rack ${alarm.rack}, since ${when(alarm.since)}`, advice));
  });
  const racks = state.racks.slice(0, MOST_ROWS).map((rack) => {
    const parts = `${counted(Object.keys(rack.antennas).length, "antenna")}, ${counted(rack.reference_tags, "reference tag")}`;
    return h("div.row", null, lines(rack.rack, parts, `Last heard ${when(rack.time)}`), rack.accuracy != null && meter(rack.accuracy));
  });
  return [
    h("h3", null, "Open alarms"), alarms.length ? [alarms, cut(state.alarms.total)] : empty("No alarm is open."),
    h("h3", null, `Racks and their reference accuracy${state.shown === null ? "" : ", at the latest time"}`), racks, cut(state.racks.total),
  ];
}

function locationDetail(location) {
  const found = locations().find((each) => each.location === location);
  const about = found && counted(found.assets, "asset") + (found.racks.length ? ` · rack ${found.racks.slice(0, 5).join(", ")}` : "");
  return [
    h("div.detail", null, back("locations"), h("h2", null, dot(location, "i.dot.square"), named(location)), h("small", null, about)),
    assetRows() ?? empty(found || location === null ? "Nothing is here." : "There is no such location."),
    missingRows("Missing from here", state.missing?.filter((each) => location !== null && each.home === location) ?? []),
  ];
}

function searchResults() {
  const places = locationRows(locations().filter((each) => fits(named(each.location)))), [present, gone] = fitting();
  return [
    places && [h("h3", null, "Locations"), places],
    present.length > 0 && [h("h3", null, "Assets"), assetRows(present)],
    missingRows("Not present", gone),
    h("a.row", { href: link("tag", state.query) },
      lines(`Look up “${state.query}”`, "A whole tag in any spelling. It may be a departed or a reference tag.")),
  ];
}

/** Each has its label, its contents, and perhaps a count and whether that is bad news. */
const TABS = {
  assets: ["Assets", () => assetRows() ?? empty("No asset is present."), () => state.total],
  missing: ["Roll call", rollCall, () => state.missing?.total],
  alerts: ["Alerts", alerts, () => state.alerts.total || null, true],
  use: ["Use", use],
  locations: ["Locations", () => locationRows(locations()) ?? empty("No location has been learned."), () => state.locations.filter((each) => each.location !== null).length],
  changes: ["Changes", changeRows],
  health: ["Health", health, () => state.alarms.total || null, true],
};

function currentTab() {
  return Object.hasOwn(TABS, state.route.get("tab")) ? state.route.get("tab") : state.route.has("location") ? "locations" : "assets";
}

export function tabs() {
  return Object.entries(TABS).map(([tab, [label, , count, isBad]]) =>
    h("a", { href: link("tab", tab), "aria-current": tab === currentTab() && !state.query && "page" },
      label, count?.() != null && h("b", { ".bad": isBad }, count().toLocaleString())));
}

export function panel() {
  if (state.query) return searchResults();
  if (state.route.get("tag")) return assetDetail(state.route.get("tag"));
  return state.route.has("location") ? locationDetail(chosenLocation()) : TABS[currentTab()][1]();
}

export function zones(chosen) {
  const all = locations(), shown = all.length > MOST_ZONES ? all.filter((each) => each.assets).slice(0, MOST_ZONES) : all;
  const flagged = alerted();
  const cards = shown.map(({ location, assets, here }) => {
    const first = (each) => (each.tag === chosen ? 2 : Number(isLit(each)) + flagged.has(each.tag) / 2);
    const chips = (here.length > MOST_CHIPS ? here.sort((a, b) => first(b) - first(a)).slice(0, MOST_CHIPS) : here).sort(byName);
    return h("div.zone", { "--c": colourOf(location), ".chosen": location === chosenLocation() },
      h("a", { href: link("location", location) }, h("span", null, named(location)), h("b", null, assets.toLocaleString())),
      h("div.chips", null,
        chips.map((each) => h("a.chip", {
          href: link("tag", each.tag), title: title(each), ".chosen": each.tag === chosen, ".stale": each.stale, ".dim": !isLit(each),
          ".alerted": flagged.has(each.tag),
        }, title(each))),
        assets > chips.length && h("a.chip", { href: link("location", location) }, `+${(assets - chips.length).toLocaleString()}`),
        !assets && h("small", null, "Empty")));
  });
  if (!all.length) return empty("No location has been learned. That needs reads of reference tags.");
  return [cards, all.length > shown.length && empty(`Only ${shown.length} of ${all.length.toLocaleString()} locations are drawn. Search for the others.`)];
}
