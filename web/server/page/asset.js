// One asset: where it is, what the register says of it, and where it has been.

import { h, link } from "./dom.js";
import { openAlert } from "./rollcall.js";
import { back, change, cut, dot, empty, stay, when } from "./rows.js";
import { shownTime, state } from "./store.js";
import { timeByLocation } from "./use.js";
import { why } from "./why.js";
import { clock, colourOf, duration, length, named, parse, percent, title } from "./words.js";

const list = (pairs) => h("dl", null, pairs.filter((pair) => pair?.[1]).map(([name, value]) => [h("dt", null, name), h("dd", null, value)]));

function facts(answer) {
  const unit = state.site.plans.find((plan) => plan.floor === answer.floor)?.unit ?? "", { x, y, radius, status, home } = answer;
  const place = { departed: "Departed from ", reference: "Reference tag at " }[status] ?? "";
  return [
    status === "never_seen" ? h("p.caution", null, state.shown === null ? "No reader has heard it." : "No reader had heard it by this time.")
      : h("a.where", { href: link("location", answer.location), "--c": colourOf(answer.location) }, dot(answer.location),
        h("span", null, place + named(answer.location)),
        answer.confidence != null && h("small", null, `${percent(answer.confidence)} confidence`)),
    answer.stale && h("p.caution", null, "No working reader hears it, so it may have moved or left since."),
    list([
      answer.since && [status === "departed" ? "Departed" : "Since", when(answer.since) + (status === "present" ? `,${stay(answer)}` : "")],
      [status === "departed" ? "By the door" : "Last door", answer.door],
      answer.last_heard && ["Last heard", when(answer.last_heard)],
      x != null && ["Position", `x ${length(x, radius)}, y ${length(y, radius)} ${unit}`],
      radius != null && ["Within", `${length(radius, radius)} ${unit}`.trim() + ", 9 times in 10"],
      ["Floor", answer.floor],
      ["Rack", answer.rack],
      ["Kind", answer.kind],
      home && ["Home", h("a.back", { href: link("location", home) }, home)],
      answer.name && [answer.tags.length > 1 ? "Tags" : "Tag", answer.tags.map((tag) => h("div", null, tag))],
      ...Object.entries(answer.details),
    ]),
  ];
}

/** `history` has the newest first. Each change but a departure begins a stay. */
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
  const lasted = (row, index) => duration((index ? parse(history[index - 1].time) : end) - parse(row.time));
  return [
    end > start && [bar, h("div.ends.soft", null, [start, end].map((time) => h("span", null, clock(time, shownTime()))))],
    history.map((row, index) => h("div.row", { ".later": parse(row.time) > shownTime() && state.shown !== null },
      dot(row.location), h("div", null, change(row)),
      h("small", null, when(row.time), h("br"), `${row.kind === "departed" ? "gone" : "stayed"} ${lasted(row, index)}`))),
    cut(history.total, "The CSV of its stays has the rest."),
  ];
}

export function assetDetail(tag) {
  const chosen = state.chosen?.tag === tag ? state.chosen : null, latest = chosen?.answer;
  const head = (...parts) => h("div.detail", null, back("assets"), h("h2", null, latest ? title(latest) : tag), parts);
  if (!chosen) return head();
  if (!latest) return [head(), empty(`No asset has this name, and this tag ${state.status.live ? "has not been heard" : "was never located"}.`)];
  return [
    head(facts((state.shown !== null && chosen.earlier) || latest)),
    h("div.open", null, state.alerts.filter((alert) => latest.tags.includes(alert.tag)).map(openAlert)),
    latest.status !== "never_seen" && why(latest),
    ["present", "departed"].includes(latest.status) && [
      timeByLocation(latest.tag),
      h("h3", null, "History"), chosen.history?.length ? changes(chosen.history) : empty("No change of place is on record."),
    ],
  ];
}
