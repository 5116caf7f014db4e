// The roll call, and the alerts.

import { h, link } from "./dom.js";
import { assetRow, byDoor, cut, dot, download, empty, lines, ofKind, stay, when } from "./rows.js";
import { MOST_ASSETS, iso, shownTime, state } from "./store.js";
import { clock, counted, named, title } from "./words.js";

const STATUSES = { departed: "Departed", never_seen: "Never seen", stale: "Stale", away: "Away from home" };

export function missingRow(asset) {
  const place = named(asset.location);
  const what = {
    departed: `Departed from ${place}${byDoor(asset.door)}`,
    never_seen: "Never seen",
    stale: `Stale, last in ${place}`,
    away: `In ${place}${stay(asset)}`,
  }[asset.status];
  return assetRow(asset, dot(asset.location, asset.status === "away" ? "i.dot" : "i.dot.hollow"),
    lines(title(asset), what, asset.home && `Home: ${asset.home}`),
    asset.last_heard && h("small", null, "Last heard", h("br"), when(asset.last_heard)));
}

export function rollCall() {
  const { missing, site: { registered } } = state;
  if (!missing) return empty("Calling the roll…");
  const [kinds, assets] = ofKind(missing);
  const groups = Object.entries(STATUSES).map(([status, words]) => {
    const some = assets.filter((each) => each.status === status);
    return some.length > 0 && [h("h3", null, `${words}: ${some.length.toLocaleString()}`), some.slice(0, MOST_ASSETS).map(missingRow), cut(some.length, "The CSV has them all.", MOST_ASSETS)];
  });
  return [
    h("div.detail", null,
      h("h2", null, registered ? `${missing.total.toLocaleString()} of ${counted(registered, "asset")} missing` : `${counted(missing.total, "tag")} missing`),
      h("small", null, `At ${clock(shownTime())}`),
      !registered && h("p.caution", null, "There is no register, so only departed and stale tags are listed. Give one with --assets."),
      h("div.tools", null, kinds, download(state.choices.kind ? "CSV of all kinds" : "CSV", "missing", { at: iso(state.shown) }))),
    assets.length ? groups : empty("None is missing."),
    cut(missing.total, "The CSV has them all.", missing.length),
  ];
}

export const openAlert = (alert) =>
  h("a.row.alarm", { href: link("tag", alert.tag) }, lines(alert.alert, alert.message), h("small", null, "Since", h("br"), when(alert.time)));

export function alerts() {
  const open = state.alerts.toReversed().slice(0, MOST_ASSETS).map(openAlert);
  const past = state.changes.map((row) =>
    assetRow(row, lines(title(row), `${row.alert}: ${row.state}`), h("small", null, when(row.time))));
  return [
    h("h3", null, "Open alerts"), open.length ? [open, cut(state.alerts.total, "", MOST_ASSETS)] : empty("No alert is open."),
    past.length > 0 && [h("h3", null, "Raised and cleared"), past, cut(state.changes.total)],
  ];
}
