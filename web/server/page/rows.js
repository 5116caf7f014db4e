// What the panels beside the floor are made of.

import { h, link } from "./dom.js";
import { MOST_ROWS, address, shownTime, state } from "./store.js";
import { clock, colourOf, duration, named, natural, parse, percent, title } from "./words.js";

export const when = (iso) => clock(parse(iso), shownTime());
export const dot = (location, kind = "i.dot") => h(kind, { "--c": colourOf(location) });
export const empty = (text) => h("p.empty", null, text);
export const lines = (first, ...others) => h("div", null, h("b", null, first), others.filter(Boolean).map((line) => h("small", null, line)));
export const meter = (share, colour) => h("small", null, percent(share), h("i.meter", { "--v": percent(share), "--c": colour }));
export const back = (tab) => h("a.back", { href: link("tab", tab) }, `‹ All ${tab}`);
export const byName = (a, b) => natural(title(a), title(b));
export const byDoor = (door) => (door ? ` by the door ${door}` : "");
export const assetRow = (asset, ...parts) => h("a.row", { href: link("tag", asset.tag) }, parts);
export const download = (text, path, parameters) => h("a.download", { href: address(path, { ...parameters, format: "csv" }), download: "" }, text);

export function cut(total, advice = "", most = MOST_ROWS) {
  return total > most && empty(`Only ${most.toLocaleString()} of ${total.toLocaleString()} are listed. ${advice}`);
}

export function stay({ since }) {
  const lasted = shownTime() - parse(since);
  return Number.isNaN(lasted) ? "" : ` for ${duration(lasted)}`;
}

export function change({ kind, location, previous, door }) {
  const moved = { departed: `Departed from ${named(previous)}`, arrived: `Arrived at ${named(location)}` }[kind];
  return (moved ?? `${named(previous)} → ${named(location)}`) + byDoor(door);
}

/** A menu for `state.choices[id]`. Each option is [value, text]. */
export function choice(id, label, options) {
  return h("select", { id, "aria-label": label },
    options.map(([value, text]) => h("option", { value, selected: value === state.choices[id] }, text)));
}

/** The menu of kinds, if the assets have several, and those of the chosen kind. */
export function ofKind(assets) {
  const wanted = state.choices.kind, kinds = [...new Set([wanted, ...assets.map((each) => each.kind)])].filter(Boolean).sort(natural);
  const menu = (wanted || kinds.length > 1) && choice("kind", "Kind", [["", "All kinds"], ...kinds.map((kind) => [kind, kind])]);
  return [menu, assets.filter((each) => !wanted || each.kind === wanted)];
}
