// The lists beside the floor, one tag's history, and the floor as plain zones.

import { h, link } from "./dom.js";
import { MOST_ROWS, isPartial, shownTime, state } from "./store.js";
import { why } from "./why.js";
import { clock, colourOf, counted, duration, length, named, natural, parse, percent, trouble } from "./words.js";

const MOST_CHIPS = 40, MOST_ZONES = 400;

const when = (iso) => clock(parse(iso), shownTime());
const dot = (location, kind = "i.dot") => h(kind, { "--c": colourOf(location) });
const empty = (text) => h("p.empty", null, text);
const lines = (first, ...others) => h("div", null, h("b", null, first), others.map((line) => h("small", null, line)));
const meter = (share, colour) => h("small", null, percent(share), h("i.meter", { "--v": percent(share), "--c": colour }));
const cut = (total, advice = "") => total > MOST_ROWS && empty(`Only ${MOST_ROWS} of ${total.toLocaleString()} are listed. ${advice}`);
const back = (tab) => h("a.back", { href: link("tab", tab) }, `‹ All ${tab}`);
const has = (name, part) => name.toLowerCase().includes(part.toLowerCase());
const byTag = (a, b) => natural(a.tag, b.tag);

export const chosenLocation = () => (state.route.has("location") ? state.route.get("location") || null : undefined);

/** Whether an asset fits the search, or else the chosen location. */
export function isLit({ tag, location }) {
  if (state.query) return has(tag, state.query) || has(named(location), state.query);
  return chosenLocation() === undefined || location === chosenLocation();
}

function stay({ since }) {
  const lasted = shownTime() - parse(since);
  return Number.isNaN(lasted) ? "" : ` for ${duration(lasted)}`;
}

function assetRows() {
  const all = state.found ?? [...state.tags.values()].filter(isLit).sort(byTag);
  const rows = all.slice(0, MOST_ROWS).map((each) =>
    h("a.row", { href: link("tag", each.tag) }, dot(each.location),
      lines(each.tag, named(each.location) + stay(each) + (each.stale ? " · stale" : "")),
      each.confidence != null && meter(each.confidence, colourOf(each.location))));
  return rows.length ? [rows, cut(all.total ?? (isPartial() ? state.total : all.length), "Search for the others.")] : null;
}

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

function change({ kind, location, previous }) {
  if (kind === "departed") return `Departed from ${named(previous)}`;
  return kind === "arrived" ? `Arrived at ${named(location)}` : `${named(previous)} → ${named(location)}`;
}

function changeRows() {
  const rows = state.changes.map((row) =>
    h("a.row", { href: link("tag", row.tag) }, dot(row.location), lines(row.tag, change(row)), h("small", null, when(row.time))));
  return rows.length ? [rows, cut(state.changes.total)] : empty("No change of place is on record.");
}

function health() {
  const alarms = state.alarms.slice(0, MOST_ROWS).map((alarm) => {
    const [what, advice] = trouble(alarm);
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

function facts(answer) {
  const unit = state.site.plans.find((plan) => plan.floor === answer.floor)?.unit ?? "", { x, y, radius } = answer;
  const pairs = [
    answer.since && [answer.status === "departed" ? "Departed" : "Since", when(answer.since) + (answer.status === "present" ? `,${stay(answer)}` : "")],
    answer.last_heard && ["Last heard", when(answer.last_heard)],
    x != null && ["Position", `x ${length(x, radius)}, y ${length(y, radius)} ${unit}`],
    radius != null && ["Within", `${length(radius, radius)} ${unit}`.trim() + ", 9 times in 10"],
    answer.floor && ["Floor", answer.floor],
    ["Rack", answer.rack],
  ];
  const place = { departed: "Departed from ", reference: "Reference tag at " }[answer.status] ?? "";
  return [
    h("a.where", { href: link("location", answer.location), "--c": colourOf(answer.location) }, dot(answer.location),
      h("span", null, place + named(answer.location)),
      answer.confidence != null && h("small", null, `${percent(answer.confidence)} confidence`)),
    answer.stale && h("p.caution", null, "Its rack has gone silent, so it may have moved or left since."),
    h("dl", null, pairs.filter(Boolean).map(([name, value]) => [h("dt", null, name), h("dd", null, value)])),
  ];
}

function changes(history) {
  const rows = history.toReversed(), isWhole = history.total === history.length;
  const start = parse(isWhole ? state.status.first : rows[0].time), end = parse(state.status.latest);
  const from = (time) => `${Math.min(99.6, (100 * (time - start)) / (end - start)).toFixed(1)}%`;
  const bar = h("div.bar", null,
    isWhole && rows[0].kind !== "arrived" && h("i", { "--from": "0%", "--c": colourOf(rows[0].previous) }),
    rows.map((row) => h("i", {
      "--from": from(parse(row.time)), "--c": row.kind !== "departed" && colourOf(row.location), title: `${when(row.time)}: ${change(row)}`,
    })),
    state.shown !== null && state.shown >= start && h("i.cursor", { "--from": from(state.shown) }));
  return [
    end > start && [bar, h("div.ends.soft", null, [start, end].map((time) => h("span", null, clock(time, shownTime()))))],
    history.map((row) => h("div.row", { ".later": parse(row.time) > shownTime() && state.shown !== null },
      dot(row.location), h("div", null, change(row)), h("small", null, when(row.time)))),
    cut(history.total),
  ];
}

function tagDetail(tag) {
  const chosen = state.chosen?.tag === tag ? state.chosen : null;
  const head = (...parts) => h("div.detail", null, back("assets"), h("h2", null, chosen?.answer?.tag ?? tag), parts);
  if (!chosen) return head();
  if (!chosen.answer) return [head(), empty(state.status.live ? "This tag has not been heard lately." : "This tag was never located.")];
  const answer = state.shown === null || chosen.answer.status === "reference" ? chosen.answer : chosen.then;
  return [
    head(answer ? facts(answer) : h("p.caution", null, "It was not present at this time.")),
    why(chosen.answer),
    answer?.status !== "reference" && [
      h("h3", null, "History"), chosen.history?.length ? changes(chosen.history) : empty("No change of place is on record."),
    ],
  ];
}

function locationDetail(location) {
  const found = locations().find((each) => each.location === location);
  const about = found && counted(found.assets, "asset") + (found.racks.length ? ` · rack ${found.racks.slice(0, 5).join(", ")}` : "");
  return [
    h("div.detail", null, back("locations"), h("h2", null, dot(location, "i.dot.square"), named(location)), h("small", null, about)),
    assetRows() ?? empty(found || location === null ? "Nothing is here." : "There is no such location."),
  ];
}

function searchResults() {
  const places = locationRows(locations().filter((each) => has(named(each.location), state.query))), assets = assetRows();
  return [
    places && [h("h3", null, "Locations"), places],
    assets && [h("h3", null, "Assets"), assets],
    h("a.row", { href: link("tag", state.query) },
      lines(`Look up “${state.query}”`, "A whole tag in any spelling. It may be a departed or a reference tag.")),
  ];
}

function currentTab() {
  return state.route.get("tab") ?? (state.route.has("location") ? "locations" : "assets");
}

export function tabs() {
  const counts = { assets: state.total, locations: state.locations.filter((each) => each.location !== null).length, changes: null, health: state.alarms.total || null };
  return Object.entries(counts).map(([tab, count]) =>
    h("a", { href: link("tab", tab), "aria-current": tab === currentTab() && !state.query && "page" },
      tab[0].toUpperCase() + tab.slice(1), count !== null && h("b", { ".bad": tab === "health" }, count.toLocaleString())));
}

export function panel() {
  if (state.query) return searchResults();
  if (state.route.get("tag")) return tagDetail(state.route.get("tag"));
  if (state.route.has("location")) return locationDetail(chosenLocation());
  if (currentTab() === "locations") return locationRows(locations()) ?? empty("No location has been learned.");
  if (currentTab() === "changes") return changeRows();
  return currentTab() === "health" ? health() : assetRows() ?? empty("No asset is present.");
}

export function zones(chosen) {
  const all = locations(), shown = all.length > MOST_ZONES ? all.filter((each) => each.assets).slice(0, MOST_ZONES) : all;
  const cards = shown.map(({ location, assets, here }) => {
    const first = (each) => (each.tag === chosen ? 2 : Number(isLit(each)));
    const chips = (here.length > MOST_CHIPS ? here.sort((a, b) => first(b) - first(a)).slice(0, MOST_CHIPS) : here).sort(byTag);
    return h("div.zone", { "--c": colourOf(location), ".chosen": location === chosenLocation() },
      h("a", { href: link("location", location) }, h("span", null, named(location)), h("b", null, assets.toLocaleString())),
      h("div.chips", null,
        chips.map((each) => h("a.chip", {
          href: link("tag", each.tag), title: each.tag, ".chosen": each.tag === chosen, ".stale": each.stale, ".dim": !isLit(each),
        }, each.tag)),
        assets > chips.length && h("a.chip", { href: link("location", location) }, `+${(assets - chips.length).toLocaleString()}`),
        !assets && h("small", null, "Empty")));
  });
  if (!all.length) return empty("No location has been learned. That needs reads of reference tags.");
  return [cards, all.length > shown.length && empty(`Only ${shown.length} of ${all.length.toLocaleString()} locations are drawn. Search for the others.`)];
}
