// An asset's alarms, services, notes and lives, newest first.
import { commandButton, isOnlyRefilled } from "./commands.js";
import { $, badge, element, fill } from "./dom.js";
import { moment, sentence, span } from "./words.js";

const SHOWN_AT_FIRST = 8;
const TITLES = {
  service: "Serviced",
  note: "Note",
  acknowledgement: "Acknowledged",
  import: "Old readings imported",
  looks_replaced: "The signal dropped to that of a new part",
  replacement: "Replaced",
  retirement: "Retired",
};
let unfolded = null; // the asset whose whole history is shown

function line(entry, asset, writable) {
  const title = entry.kind === "alarm" ? badge(entry.status, asset) : element("b", "", TITLES[entry.kind] ?? entry.kind);
  const how = isOnlyRefilled(asset) ? "" : `: the old part ${entry.outcome === "failed" ? "had failed" : "was still working"}`;
  const life = asset.lives.findLast((each) => each.ended === entry.time);
  const ending = entry.outcome && ` at age ${span(entry.age, { ...asset, time_unit: life?.time_unit })}${how}`;
  const age = entry.kind === "alarm" && entry.age > 0 && element("span", "quiet", ` at age ${span(entry.age, asset)}`);
  const text = entry.kind !== "looks_replaced" && entry.text;
  const what = element("div", "", title, ending, entry.no_fault && " (no fault found)", age, text && (entry.kind === "alarm" ? element("p", "quiet", sentence(text)) : element("p", "written", text)));
  const undo = writable && entry.undo && commandButton("Undo", entry.undo, { class: "plain", "aria-label": `Undo the ${entry.kind}` });
  return element("li", "", element("time", { datetime: entry.time, class: "quiet" }, moment(new Date(entry.time))), what, undo);
}

export function showHistory(asset, writable) {
  const entries = [...asset.log].reverse();
  const shown = unfolded === asset.asset ? entries : entries.slice(0, SHOWN_AT_FIRST);
  const more = shown.length < entries.length && element("button", { id: "unfold", class: "plain" }, `Show all ${entries.length}`);
  $("past").hidden = !entries.length;
  fill($("history"), [...shown.map((entry) => line(entry, asset, writable)), more && element("li", "", more)]);
  $("history").onclick = (event) => {
    if (event.target.id !== "unfold") return;
    unfolded = asset.asset;
    showHistory(asset, writable);
    $("history").children[SHOWN_AT_FIRST].tabIndex = -1;
    $("history").children[SHOWN_AT_FIRST].focus();
  };
}
