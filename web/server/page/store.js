// What the page knows, and how it is kept current.

import { colourOf, parse } from "./words.js";

export const MOST_TAGS = 20000; // that are held and drawn; lists of a larger site come from the server
export const MOST_ROWS = 200, MOST_ASSETS = 1000; // in a list
const LARGEST_PAGE = 10000;
const SUMS_LAST = 60e3; // milliseconds, before those of a live job are asked for again
const TRAIL = 120e3; // milliseconds
const SILENCE = 10e3; // without an event, after which the connection is taken for lost

export const state = {
  site: null,
  status: null,
  lost: null, // when the server was last heard, if it is not now
  failure: null, // of the last request
  refusal: null, // why the server has no answer for `at`
  at: null, // the time that is played back; null follows the latest
  shown: null, // the `at` that `tags` is of
  tags: new Map(),
  total: 0,
  locations: [],
  alarms: [],
  alerts: [], // the open ones
  missing: null, // the roll call
  racks: [],
  changes: [], // of place or of alerts, as the tab has them
  sums: null, // of stays, for the chosen asset or for all: {span, rows} or {error}
  choices: { hours: "168", order: "most", kind: "" }, // of the menus in the panels
  found: null, // on a site of over MOST_TAGS: the server's answer to the search, or to the chosen location
  chosen: null, // {tag, answer, earlier, history, track}
  why: null, // while that section is open: {tag, rows, error}, with neither of the last two until the server answers
  route: new URLSearchParams(),
  query: "",
};

export const shownTime = () => state.shown ?? parse(state.status?.latest);
export const isPartial = () => state.total > state.tags.size;

let changed = () => {};
let stream, heard, held, wholeWanted, running, again, summed, summing;

export function address(path, parameters = {}) {
  const query = new URLSearchParams(Object.entries(parameters).filter(([, value]) => value != null));
  return new URL(`api/${path}?${query}`, location.origin + location.pathname);
}

async function get(path, parameters) {
  const response = await fetch(address(path, parameters), { signal: AbortSignal.timeout(30e3) });
  if (response.status === 404) return null;
  const body = await response.json();
  if (!response.ok) throw Object.assign(new Error(body.error), { status: response.status });
  return Array.isArray(body) ? Object.assign(body, { total: Number(response.headers.get("X-Total-Count")) }) : body;
}

export const iso = (time) => (time == null || Number.isNaN(time) ? null : new Date(time).toISOString());

function apply(answers) {
  for (const answer of answers) {
    if (answer.status === "departed") state.tags.delete(answer.tag);
    else if (state.tags.size < MOST_TAGS || state.tags.has(answer.tag)) state.tags.set(answer.tag, answer);
    if (answer.tag === state.chosen?.answer?.tag) state.chosen.answer = answer;
  }
  if (state.tags.size < MOST_TAGS && state.total <= MOST_TAGS) state.total = state.tags.size;
}

/** Events that come while the list is on its way are applied after it. */
async function loadTags(at) {
  const tags = [];
  let page;
  held = [];
  try {
    do {
      page = await get("tags", { at: iso(at), limit: LARGEST_PAGE, after: tags.at(-1)?.tag });
      tags.push(...page);
    } while (page.length === LARGEST_PAGE && tags.length < MOST_TAGS);
    Object.assign(state, { tags: new Map(tags.map((each) => [each.tag, each])), total: page.total, shown: at });
    if (at === null) held.forEach(apply);
  } finally {
    held = null;
  }
}

async function loadChosen(at) {
  const tag = state.route.get("tag");
  if (!tag) return null;
  const path = `tags/${encodeURIComponent(tag)}`, end = at ?? parse(state.status.latest);
  const [answer, history, track] = await Promise.all([
    get(path),
    get(`${path}/history`, { order: "newest", limit: MOST_ROWS }),
    get(`${path}/track`, { order: "newest", since: iso(end - TRAIL), until: iso(at), limit: MOST_ROWS }),
  ]);
  const earlier = answer && answer.status !== "reference" && at !== null ? await get(path, { at: iso(at) }) : null;
  return { tag, answer, earlier, history, track };
}

/** Adding up stays can take long, so it goes on beside the other requests, and only when something has changed. */
async function loadSums() {
  const tag = state.route.get("tag"), { first, latest } = state.status, end = state.shown ?? parse(latest);
  const step = end - parse(first) < 10 * SUMS_LAST ? SUMS_LAST / 12 : SUMS_LAST; // a short history soon outgrows its sums
  const subject = [tag, state.choices.hours].join(), time = state.shown ?? Math.floor(end / step);
  if (summing || !first || !(tag || state.route.get("tab") === "use") || (state.sums && summed === `${subject} ${time}`)) return;
  const span = { since: iso(Math.max(parse(first), end - 3600e3 * state.choices.hours)), until: state.shown === null ? latest : iso(end) };
  summed = `${subject} ${time}`;
  summing = get("stays", { ...span, tag, summary: tag ? "locations" : "use", limit: LARGEST_PAGE });
  const sums = await summing.then((rows) => ({ span, rows: rows ?? [] }), (error) => ({ error: `No sums came: ${error.message}` }));
  summing = null;
  if (subject === [state.route.get("tag"), state.choices.hours].join()) state.sums = sums;
  changed();
  loadSums();
}

/** Asked only at the user's wish, since the server opens snapshots for it. */
export async function explain() {
  const why = (state.why = { tag: state.route.get("tag") });
  changed();
  try {
    why.rows = (await get(`tags/${encodeURIComponent(why.tag)}/why`)) ?? [];
  } catch (error) {
    why.error = error.message;
  }
  changed();
}

async function load() {
  const at = state.at, tab = state.route.get("tab"), whole = wholeWanted;
  const filter = state.query ? { q: state.query } : state.route.has("location") && { location: state.route.get("location") };
  const log = new Map([["changes", "places"], ["alerts", "alerts/history"]]).get(tab);
  wholeWanted = false;
  try {
    if (whole) state.site = await get("site");
    const [locations, alarms, alerts, missing, racks, changes, chosen, found] = await Promise.all([
      get("locations", { at: iso(at), limit: LARGEST_PAGE }),
      get("alarms", { at: iso(at) }),
      get("alerts", { at: iso(at), limit: LARGEST_PAGE }),
      state.site.registered || tab === "missing" ? get("missing", { at: iso(at), limit: LARGEST_PAGE }) : null,
      tab === "health" ? get("racks") : state.racks,
      log ? get(log, { until: iso(at), order: "newest", limit: MOST_ROWS }) : [],
      loadChosen(at),
      isPartial() && filter ? get("tags", { at: iso(at), limit: MOST_ASSETS, ...filter }) : null,
      (whole || at !== state.shown) && loadTags(at),
    ]);
    locations.forEach((each) => colourOf(each.location));
    Object.assign(state, { locations, alarms, alerts, missing, racks, chosen, found, failure: null, refusal: null, ready: true });
    state.changes = tab === state.route.get("tab") ? changes : [];
    loadSums();
  } catch (error) {
    wholeWanted ||= whole;
    state[error.status === 400 && at !== null ? "refusal" : "failure"] = error.message;
  }
  changed();
}

/** One round of requests at a time. Resolves when the state is at least as new as this call. */
export function refresh() {
  if (!state.status) return Promise.resolve();
  again = true;
  return (running ??= (async () => {
    while (again) {
      again = false;
      await load();
    }
    running = null;
  })());
}

function connect() {
  stream?.close();
  stream = new EventSource(address("stream"));
  const on = (name, take) => stream.addEventListener(name, (event) => {
    heard = Date.now();
    state.lost = null;
    take(JSON.parse(event.data));
    changed();
  });
  stream.onopen = () => (wholeWanted = true);
  stream.onerror = lose;
  on("status", (status) => {
    state.status = status;
    if (state.shown === null && status.assets > MOST_TAGS) state.total = status.assets;
    else if (state.shown === null && isPartial()) wholeWanted = true;
    if (wholeWanted || state.failure || (status.live && !document.hidden)) refresh();
  });
  on("reset", (status) => {
    Object.assign(state, { status, at: null, why: null, sums: null });
    wholeWanted = true;
    refresh();
  });
  on("tags", (answers) => {
    if (held) held.push(answers);
    else if (state.shown === null) apply(answers);
  });
}

function lose() {
  state.lost ??= heard;
  changed();
}

/** A browser gives up on a stream after an error page from a proxy, and never notices a link that has gone dead. */
export function start(onChange) {
  changed = onChange;
  heard = Date.now();
  connect();
  let tried = heard;
  setInterval(() => {
    if (stream.readyState !== EventSource.CLOSED && Date.now() - Math.max(heard, tried) < SILENCE) return;
    tried = Date.now();
    lose();
    connect();
  }, 2000);
}
