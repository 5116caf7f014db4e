// Joins the parts of the page, and says how current it is.

import { $, h, link, show } from "./dom.js";
import { FloorMap } from "./map.js";
import { alerted, chosenLocation, fitting, isLit, panel, tabs, zones } from "./panels.js";
import { showPlayer } from "./player.js";
import { explain, isPartial, refresh, shownTime, start, state } from "./store.js";
import { clock, counted, duration, fold, isZone, natural, parse, title, useZone } from "./words.js";

const map = new FloorMap($("map"), render);
const wishes = { view: null, floor: undefined, zone: null, followed: null };
let pending = null, rest = 0;

/** [the word in the header, its kind, a banner] */
function condition() {
  const { status, lost, failure, refusal } = state;
  if (lost) return ["No connection", "bad", `The server has not answered since ${clock(lost, Date.now())}, so this page may be out of date. It keeps trying.`];
  if (failure) return ["Out of date", "bad", `This page may be out of date: ${failure}`];
  if (refusal) return ["Not kept", "warn", `There is no answer for ${clock(state.at)}. ${parse(status.first) > state.at ? `The kept history begins at ${clock(parse(status.first))}.` : refusal}`];
  if (!status) return ["Connecting"];
  const ago = (iso) => duration(parse(status.now) - parse(iso));
  const now = {
    unreadable: () => ["Out of date", "bad", `The folder cannot be read, so this is what it last held: ${status.problem}`],
    stale: () => ["Stale", "warn", `No news for ${ago(status.written)}: the job has stopped, or it hears nothing. Assets may have moved since.`],
    behind: () => ["Behind", "warn", `The latest record is ${ago(status.latest)} old: the job is catching up, or the readers' clocks are slow.`],
    waiting: () => ["Waiting", "warn", "The job has saved nothing yet. This page fills in once records arrive."],
    current: () => ["Live", "good"],
    finished: () => ["Replay"],
  }[status.state]();
  const banner = [now[2], ...status.warnings].filter(Boolean).join(" ");
  return state.shown === null ? [now[0], now[1], banner] : ["Playback", null, banner];
}

function showHeader() {
  const own = Intl.DateTimeFormat().resolvedOptions().timeZone;
  const choices = [...new Set([state.site?.time_zone, own, "UTC"].filter(isZone))];
  const zone = choices.includes(wishes.zone) ? wishes.zone : choices[0];
  show($("zone"), choices.map((name) => h("option", null, name)));
  useZone(($("zone").value = zone));
  const [word, kind, banner] = condition();
  Object.assign($("state"), { textContent: word, className: `state ${kind ?? ""}` });
  Object.assign($("banner"), { hidden: !banner, className: kind ?? "" });
  show($("banner"), banner);
  document.body.classList.toggle("doubtful", kind === "bad" || word === "Stale");
  document.body.classList.toggle("refused", Boolean(state.refusal));
  $("clock").textContent = Number.isNaN(shownTime()) || state.refusal ? "" : clock(shownTime());
  if (!state.site) return;
  $("name").textContent = state.site.name;
  $("simulated").hidden = !state.site.simulated;
  document.title = `${state.site.name} · rackloc`;
}

function showFloor() {
  const { site } = state, placed = [...state.tags.values()].filter((each) => each.x != null);
  const chosen = state.route.get("tag") ? state.chosen?.answer?.tag : null;
  const hasMap = site.references.length + placed.length > 0, isMap = hasMap && wishes.view !== "zones";
  const floors = [...new Set([...site.references, ...placed].map((each) => each.floor))].sort((a, b) => natural(a ?? "", b ?? ""));
  const subject = state.tags.get(chosen) ?? site.references.find((each) => each.location === chosenLocation());
  const followed = subject?.x != null ? `${location.hash} ${subject.floor}` : null;
  if (followed && followed !== wishes.followed) wishes.floor = subject.floor;
  wishes.followed = followed;
  const floor = floors.includes(wishes.floor) ? wishes.floor : floors[0];
  const needsRoom = state.query || ["missing", "alerts", "use"].includes(state.route.get("tab")) || (!isMap && state.route.has("tag"));
  document.body.classList.toggle("listing", Boolean(needsRoom)); // a phone then leaves the floor out
  $("view").hidden = !hasMap;
  $("map").hidden = $("zoom").hidden = !isMap;
  $("zones").hidden = isMap;
  $("floors").hidden = !isMap || floors.length < 2;
  show($("floors"), floors.map((name) => h("option", { value: name ?? "" }, name === null ? "No floor" : `Floor ${name}`)));
  $("floors").value = floor ?? "";
  for (const button of $("view").children) button.setAttribute("aria-pressed", (button.dataset.view === "map") === isMap);
  const assets = placed.filter((each) => each.floor === floor), track = (chosen && state.chosen.track) || [];
  if (isMap) map.update({ site, floor, assets, chosen, chosenLocation: chosenLocation(), track, isLit, alerted: alerted() });
  else show($("zones"), zones(chosen));
  const unplaced = state.tags.size - placed.length;
  const notes = [
    isMap && map.fault,
    isPartial() && `Only ${state.tags.size.toLocaleString()} of ${counted(state.total, "asset")} are drawn. Search finds them all.`,
    isMap && unplaced > 0 && `Not on the map, for lack of a position: ${counted(unplaced, "asset")}.`,
    !hasMap && site.plans.length > 0 && "The plan is not shown, since the reference tags have no x and y.",
    state.shown !== null && state.status.track_step && `The oldest positions are ${duration(1000 * state.status.track_step)} apart.`,
  ].filter(Boolean);
  Object.assign($("note"), { hidden: !notes.length, textContent: notes.join(" ") });
}

/** Many changes make one drawing, and a slow device gets time between drawings. */
function render() {
  pending ??= setTimeout(() => {
    const began = performance.now();
    pending = null;
    showHeader();
    if (state.ready) {
      showFloor();
      showPlayer();
      show($("tabs"), tabs());
      show($("panel"), panel());
    }
    rest = 3 * (performance.now() - began);
  }, Math.min(rest, 500));
}

function update() {
  render();
  refresh();
}

function navigate() {
  state.route = new URLSearchParams(location.hash.slice(1));
  state.query = $("search").value = "";
  state.found = state.why = state.sums = null;
  state.changes = [];
  $("panel").scrollTop = 0;
  update();
}

function wish(change) {
  Object.assign(wishes, change);
  render();
}

onhashchange = navigate;
addEventListener("click", ({ target }) => target.closest("a")?.href === location.href && navigate());
$("search").oninput = () => {
  state.query = $("search").value.trim();
  update();
};
$("find").onsubmit = (event) => {
  event.preventDefault();
  if (!state.query) return;
  const all = fitting().flat(), exact = all.find((each) => [title(each), each.tag].map(fold).includes(fold(state.query)));
  if (state.locations.some((each) => each.location === state.query)) location.hash = link("location", state.query);
  else if (exact || all.length < 2) location.hash = link("tag", (exact ?? all[0])?.tag ?? state.query);
  else return;
  navigate();
};
$("panel").onclick = ({ target }) => {
  if (target.id === "why" && state.why) state.why = null;
  else if (target.id === "why" && state.shown !== null) state.why = {};
  else if (target.id === "why" || target.id === "again") explain();
  else return;
  render();
};
$("panel").onchange = ({ target }) => {
  state.choices[target.id] = target.value;
  if (target.id === "hours") state.sums = null;
  update();
};
$("zone").onchange = () => wish({ zone: $("zone").value });
$("floors").onchange = () => wish({ floor: $("floors").value || null });
$("view").onclick = ({ target }) => wish({ view: target.dataset.view });
$("zoom").onclick = ({ target }) => map.camera.scale(Number(target.dataset.zoom));
useZone();
navigate();
start(render);
