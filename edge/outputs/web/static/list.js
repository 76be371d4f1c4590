// The headline, the counts that filter, and a row for each asset.
import { $, badge, badges, element, fill, linkTo, setText } from "./dom.js";
import { ago, capital, count, dueMonth, figure } from "./words.js";

const SHORT_NAME = 20; // characters that fit beside the chart on a phone
const SPARK = { width: 100, height: 30, margin: 3 };

function sparkline({ levels, limit }, status) {
  const { width, height, margin } = SPARK;
  const all = [...levels, limit ?? levels[0]];
  const [low, high] = [Math.min(...all), Math.max(...all)];
  const y = (level) => (height - margin - ((height - 2 * margin) * (level - low)) / (high - low || 1)).toFixed(1);
  const x = (index) => (width - margin - ((width - 2 * margin) * (levels.length - 1 - index)) / (levels.length - 1 || 1)).toFixed(1);
  return element(
    "svg",
    { class: `spark ${status}`, viewBox: `0 0 ${width} ${height}`, "aria-hidden": true },
    limit !== null && element("path", { class: "limit", d: `M0 ${y(limit)}H${width}` }),
    element("path", { d: `M${levels.map((level, index) => `${x(index)} ${y(level)}`).join("L")}` }),
    element("circle", { cx: x(levels.length - 1), cy: y(levels.at(-1)), r: 2.5 }),
  );
}

const link = (name, current) => ({ href: linkTo(name), class: name.length > SHORT_NAME && "long", "aria-current": name === current && "true" });

function row(asset, current) {
  const { gauge, shown, task, due } = asset;
  const caution = shown !== "stale" && asset.cautions[0];
  const life = asset.rul > 0 ? `${asset.life} left` : asset.life;
  const aside = shown === "stale" ? asset.last_reading && `last read ${ago(new Date(asset.last_reading))}` : asset.rul > 0 && life;
  const anchor = element(
    "a",
    link(asset.asset, current),
    element("span", "name", asset.asset),
    element("span", "badges", ...badges(asset)),
    element(
      "span",
      "what",
      task,
      task ? aside && element("span", "quiet aside", ` · ${aside}`) : element("span", "quiet", capital(life)),
      asset.acknowledged && " ",
      asset.acknowledged && element("span", "seen", "Acknowledged"),
      caution && element("span", "caution", `⚑ ${capital(caution)}`),
    ),
    gauge && sparkline(gauge, shown),
    gauge?.level && element("span", shown === "stale" ? "level quiet" : "level", gauge.level, gauge.signal && element("small", "", gauge.signal), gauge.raw && element("small", "", `reads ${gauge.raw}`), gauge.peak && element("small", "", gauge.peak)),
    due && element("span", task ? "due" : "due quiet", element("span", "unseen", "Act by: "), capital(due)),
  );
  return element("li", "", anchor);
}

function showCounts(fleet, view) {
  const total = Object.values(fleet.counts).reduce((sum, each) => sum + each);
  const chip = (status, label, number) =>
    element("button", { "data-shown": status, "aria-pressed": String(status === view.shown && !view.due) }, label, element("b", "", figure(number)));
  const present = Object.entries(fleet.shown_counts).filter(([status, number]) => number || status === view.shown);
  const month = view.due && element("button", { "data-shown": "", "aria-pressed": "true", title: "Show all" }, `Due: ${dueMonth(view.due)} ✕`);
  fill($("counts"), present.length ? [chip("", "All", total), ...present.map(([status, number]) => chip(status, badge(status, { consumable: fleet.only_run_out }), number)), month || null] : []);
  const needs = `${count(fleet.tasks, "asset")} ${fleet.tasks === 1 ? "needs" : "need"} you this week`;
  const calm = fleet.trouble ? "The figures may be out of date" : fleet.shown_counts.warning ? "Nothing to do this week" : "No alarms this week";
  setText($("headline"), fleet.tasks ? needs : total ? calm : "No assets yet");
  return total;
}

function retiredRow(name, current) {
  return element("li", "", element("a", link(name, current), element("span", "name", name), element("span", "badges", badge("retired"))));
}

export function showList(fleet, current, view) {
  const total = showCounts(fleet, view);
  const isLookedFor = view.shown === "retired" || (view.search.trim() && !view.shown && !view.due);
  const retired = isLookedFor ? fleet.retired : { matching: 0, names: [] };
  const [listed, matching] = [fleet.assets.length + retired.names.length, fleet.matching + retired.matching];
  $("retired").hidden = !retired.matching;
  fill($("retired").querySelector("ol"), retired.names.map((name) => retiredRow(name, current)));
  for (const [id, hasTask] of [["tasks", true], ["others", false]]) {
    const assets = fleet.assets.filter((asset) => Boolean(asset.task) === hasTask);
    $(id).hidden = !assets.length;
    fill($(id).querySelector("ol"), assets.map((asset) => row(asset, current)));
  }
  $("empty").hidden = matching > 0;
  setText($("empty"), total ? "No asset matches." : "Each asset appears with its first reading. On the gateway, rulmon doctor shows what is coming in.");
  $("more").hidden = matching <= listed;
  setText($("more"), `Show more (${figure(listed)} of ${figure(matching)})`);
}
