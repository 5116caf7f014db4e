// How much each asset is used, and one asset's time in each location.

import { h } from "./dom.js";
import { assetRow, byName, choice, cut, download, empty, lines, meter, ofKind } from "./rows.js";
import { MOST_ASSETS, state } from "./store.js";
import { clock, colourOf, counted, duration, named, parse, title } from "./words.js";

const PERIODS = [["8", "Last 8 hours"], ["24", "Last 24 hours"], ["168", "Last 7 days"], ["720", "Last 30 days"], ["Infinity", "All the history"]];
const ORDERS = {
  most: ["Most used", (a, b) => (b.share ?? -1) - (a.share ?? -1)],
  least: ["Least used", (a, b) => (a.share ?? 2) - (b.share ?? 2)],
  name: ["By name", byName],
};

const period = () => choice("hours", "Period", PERIODS);

function span({ since, until }) {
  return h("small", null, `From ${clock(parse(since))} to ${clock(parse(until), parse(since))}`);
}

function waiting(sums) {
  return !sums ? empty("Adding up…") : sums.error && h("p.empty.caution", null, sums.error);
}

function useRow(asset) {
  const used = asset.home === null ? "It has no home" : asset.trips ? `${duration(1000 * asset.seconds_away)} away, in ${counted(asset.trips, "trip")}` : "Never left home";
  return assetRow(asset, lines(title(asset), used), asset.share !== null && meter(asset.share));
}

export function use() {
  const { sums } = state, [kinds, assets] = ofKind(sums?.rows ?? []);
  const rows = assets.toSorted(ORDERS[state.choices.order][1]).slice(0, MOST_ASSETS).map(useRow);
  return [
    h("div.detail", null, h("h2", null, "Time away from home"),
      h("div.tools", null, period(), choice("order", "Order", Object.entries(ORDERS).map(([value, [text]]) => [value, text])), kinds),
      sums?.rows && [span(sums.span), h("div.tools", null, h("small", null, "CSV of all assets:"),
        download("Use", "stays", { ...sums.span, summary: "use" }),
        download("Time by location", "stays", { ...sums.span, summary: "locations" }),
        download("Stays", "stays", sums.span))]),
    waiting(sums) || (rows.length ? [rows, cut(state.choices.kind ? assets.length : sums.rows.total, "The CSV has them all.", MOST_ASSETS)] : empty("No asset was seen in this period.")),
  ];
}

export function timeByLocation(tag) {
  const { sums } = state;
  const rows = sums?.rows?.map(({ location, stays, seconds, share }) =>
    h("div.sum", null, h("span", null, named(location)), h("small", null, `${duration(1000 * seconds)}, ${counted(stays, "stay")}`), meter(share, colourOf(location))));
  return [
    h("h3", null, "Time in each location"),
    h("div.detail", null, h("div.tools", null, period(), rows && download("CSV of its stays", "stays", { ...sums.span, tag })), rows && span(sums.span)),
    h("div", null, waiting(sums) || (rows.length ? rows : empty("It was not present in this period."))),
  ];
}
