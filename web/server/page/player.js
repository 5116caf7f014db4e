// Plays a replay back, or a live job's history.

import { $ } from "./dom.js";
import { refresh, state } from "./store.js";
import { clock, fromField, parse, toField } from "./words.js";

const STEP = 250; // milliseconds between requests while playing
let playing = null; // a token for the loop that is running

const span = () => [parse(state.status.first), parse(state.status.latest)];

function seek(time) {
  state.at = time === null || time >= span()[1] ? null : Math.round(time);
  if (state.at === null) playing = null;
  showPlayer();
  return refresh();
}

async function play() {
  const own = (playing = {});
  await seek(Math.max(state.at ?? 0, span()[0]));
  for (let last = performance.now(); playing === own; ) {
    await new Promise((wake) => setTimeout(wake, Math.max(0, last + STEP - performance.now())));
    const now = performance.now(), passed = Math.min(now - last, 8 * STEP);
    last = now;
    if (playing === own) await seek(state.at === null ? null : state.at + passed * $("speed").value);
  }
}

export function showPlayer() {
  const [first, latest] = span();
  $("player").hidden = !(latest > first);
  const [min, max] = [Math.floor(first / 1000), Math.ceil(latest / 1000)];
  Object.assign($("time"), { min, max, value: state.at === null ? max : state.at / 1000 });
  $("time").setAttribute("aria-valuetext", clock(state.at ?? latest));
  $("from").textContent = clock(first, latest);
  if (document.activeElement !== $("moment") && latest > first) $("moment").value = toField(state.at ?? latest);
  $("play").setAttribute("aria-label", playing ? "Pause" : "Play");
  Object.assign($("latest"), { textContent: state.status.live ? "Live" : "End", disabled: state.at === null });
}

$("play").onclick = () => {
  if (!playing) return play();
  playing = null;
  showPlayer();
};
$("time").oninput = () => seek($("time").value * 1000);
$("moment").onchange = ({ target }) => {
  playing = null;
  if (target.value >= "1970" && target.validity.valid) seek(fromField(target.value)); // not while its year is being typed
};
$("moment").onblur = showPlayer;
$("latest").onclick = () => seek(null);
