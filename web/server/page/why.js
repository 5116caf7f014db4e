// The reasons for a tag's answer, as `rackloc where --why` gives them.

import { h } from "./dom.js";
import { MOST_ROWS, state } from "./store.js";
import { named, percent } from "./words.js";

const SLIGHT = 0.1; // evidence, under which an antenna is said to favour neither location
const NOTHING = {
  reference: "a reference tag's location is given, not worked out.",
  departed: "no rack hears it any more.",
  present: "the snapshots hold no recent reads of it. Those of the first release never do, and a live job's lag a little.",
};

const say = (...parts) => h("p", null, parts);
const again = (label) => h("button", { id: "again" }, label);
const level = (dbm) => (dbm === null ? "nothing" : `${Math.round(dbm)} dBm`);

function antenna(row) {
  const side = Math.abs(row.evidence) < SLIGHT ? "neither" : (row.evidence > 0 ? row.winner : row.runner_up).location;
  const line = (name, text, more) => [h("dt", null, name), h("dd", null, text, more && h("small", null, more))];
  const expected = ({ location, dbm, low, high, heard_share }) =>
    dbm === null ? line(`${location} expects`, "nothing")
      : line(`${location} expects`, `${level(dbm)} (${Math.round(low)} to ${Math.round(high)})`, `${percent(heard_share)} of the time`);
  return h("div.reason", { ".decided": row.decided },
    h("b", null, `Antenna ${row.antenna} of ${row.rack}`), row.decided && h("span.flag", null, "Decides"),
    h("dl", null, line("Heard", level(row.heard), row.silent && "The antenna is now silent"), [row.winner, row.runner_up].filter(Boolean).map(expected),
      row.runner_up && [h("dt", null, "Speaks for"), h("dd", null, side)]));
}

function explanation(rows, { location }) {
  const { gain } = rows[0], winner = rows[0].winner.location, runnerUp = rows[0].runner_up?.location;
  const deciding = rows.find((row) => row.decided), total = rows.reduce((sum, row) => sum + row.evidence, 0);
  const strongest = rows.toSorted((a, b) => b.decided - a.decided || Math.abs(b.evidence) - Math.abs(a.evidence));
  return [
    location === null && say(`The signal is unlike every learned location. ${winner} is the nearest.`),
    location !== null && location !== winner && h("p.caution", null, `These reasons are for ${winner}. The answer is now ${named(location)}.`),
    deciding && say(`Antenna ${deciding.antenna} of ${deciding.rack} does most to decide for ${winner} over ${runnerUp}.`),
    runnerUp === undefined && say("There is no other location to weigh it against."),
    runnerUp !== undefined && rows.every((row) => Math.abs(row.evidence) < SLIGHT) && say(`No antenna tells ${winner} from ${runnerUp} at present.`),
    total <= -SLIGHT && say(`Together these averages suit ${runnerUp} better, as they may just before or after a move.`),
    gain !== 0 && say(`This tag seems ${Math.abs(gain)} dB ${gain > 0 ? "louder" : "quieter"} than the reference tags. What is expected allows for that.`),
    strongest.slice(0, MOST_ROWS).map(antenna),
    rows.length > MOST_ROWS && say(`Only the ${MOST_ROWS} antennas that say most are listed.`),
  ];
}

function contents(answer) {
  const { tag, rows, error } = state.why;
  if (state.shown !== null) return say("Only the latest answer can be explained, and you are looking at an earlier time.");
  if (!tag) return again("Explain the latest answer");
  if (error) return [h("p.caution", null, `No reasons came: ${error}`), again("Try again")];
  if (!rows) return say("Reading the snapshots…");
  return [
    rows.length && answer.status === "present" ? explanation(rows, answer) : say(`There is nothing to explain: ${NOTHING[answer.status]}`),
    state.status.live && [say(h("small", null, "This is from the last snapshot before you asked.")), again("Ask again")],
  ];
}

export const why = (answer) =>
  h("section.why", null, h("button", { id: "why", "aria-expanded": String(Boolean(state.why)) }, "Why"), state.why && contents(answer));
