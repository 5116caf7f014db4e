// Times, numbers, names and colours as the page shows them.

const PALETTE = ["#2f7ed0", "#e8821e", "#21a179", "#c8559c", "#7c66d6", "#d9503f", "#14a3b8", "#7fa124", "#b08a12", "#96684a", "#4a5fb0", "#e0708a"];
export const UNKNOWN = "#8b97a3";
const colours = new Map();
let formats;

/** A location keeps its colour while the page is open. */
export function colourOf(location) {
  if (location == null) return UNKNOWN;
  if (!colours.has(location)) colours.set(location, PALETTE[colours.size % PALETTE.length]);
  return colours.get(location);
}

export function isZone(timeZone) {
  try {
    return Boolean(timeZone && new Intl.DateTimeFormat(undefined, { timeZone }));
  } catch {
    return false;
  }
}

export function useZone(timeZone) {
  const make = (options) => new Intl.DateTimeFormat(undefined, { timeZone, ...options });
  formats = {
    time: make({ hour: "2-digit", minute: "2-digit", second: "2-digit", hourCycle: "h23" }),
    field: new Intl.DateTimeFormat("sv-SE", { timeZone, dateStyle: "short", timeStyle: "medium" }), // as ISO 8601 has it
    day: make({ year: "numeric", month: "short", day: "numeric" }),
  };
}

/** Milliseconds. NaN for no time, and for a year past 9999. */
export const parse = (iso) => (/^\d{4}-/.test(iso) ? Date.parse(iso) : NaN);

/** With its date, unless that is the date of `beside`. */
export function clock(time, beside = NaN) {
  if (Number.isNaN(time)) return "–";
  const day = formats.day.format(time);
  const isSame = !Number.isNaN(beside) && day === formats.day.format(beside);
  return (isSame ? "" : `${day}, `) + formats.time.format(time);
}

/** A time as a datetime-local field holds it, in the zone that is shown. */
export const toField = (time) => formats.field.format(time).replace(" ", "T");

/** The inverse. The first guess at the zone's offset may be from the other side of a change of clocks. */
export function fromField(text) {
  const wall = Date.parse(`${text}Z`), offset = (time) => Date.parse(`${toField(time)}Z`) - time;
  return wall - offset(wall - offset(wall));
}

export function duration(milliseconds) {
  const seconds = Math.max(0, milliseconds / 1000);
  const [size, unit] = [[86400, "days"], [3600, "h"], [60, "min"]].find(([size]) => seconds >= 2 * size) ?? [1, "s"];
  return `${Math.round(seconds / size).toLocaleString()} ${unit}`;
}

export const percent = (share) => `${Math.round(100 * share)}%`;
export const counted = (count, noun) => `${count.toLocaleString()} ${noun}${count === 1 ? "" : "s"}`;
export const named = (location) => location ?? "Unknown place";
export const title = ({ name, tag }) => name ?? tag;
export const fold = (text) => text.toLowerCase().replace(/\s+/g, " ");
export const natural = new Intl.Collator(undefined, { numeric: true }).compare;

/** EPCs differ at their end, and names anywhere. */
export function short(tag) {
  if (/^[0-9A-F]{17,}$/.test(tag)) return `…${tag.slice(-8)}`;
  return tag.length > 24 ? `${tag.slice(0, 10)}…${tag.slice(-13)}` : tag;
}

/** To the precision that a radius supports. */
export function length(value, radius) {
  const decimals = Math.min(8, Math.max(0, 1 - Math.floor(Math.log10(radius || 1))));
  return value.toFixed(decimals);
}

export function trouble({ kind, subject }, name) {
  return {
    silent_rack: ["Nothing at all is heard", "Check the reader and its link. Its assets may have moved since."],
    silent_antenna: [`Antenna ${subject} is silent`, "Check its cable and its port."],
    changed_antenna: [`Antenna ${subject} hears its reference tags differently`, "Check its power and its place. The model has already followed."],
    swapped_antennas: [`The cables of antennas ${subject} seem to be swapped`, "Put the cables back."],
    missing_reference: [`Reference tag ${subject} is missing`, "Replace it, or take it off the list."],
    moved_reference: [`Reference tag ${subject} seems to have been moved`, "Put it back, or list its new location."],
    cached_levels: [`Reader ${subject} repeats the last level of tags that it no longer hears`, "Set it to report only what it has just heard."],
    duplicate_tag: [`Two tags seem to have the id ${subject}${name ? ` (${name})` : ""}`, "Find both, and give one a new id."],
  }[kind] ?? [`${kind}: ${subject}`, ""];
}
