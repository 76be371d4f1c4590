// The spares for what is coming due. They cost the gateway much, so they are asked for only when that changes.
import { ask, REST_PER_ANSWER } from "./api.js";
import { $, element, fill, setText } from "./dom.js";
import { capital, count, figure } from "./words.js";

const LATEST_MS = 600_000;
let asked = { at: -Infinity, restsUntil: 0 };

function row({ stream, name, spares, due, expected_failures: expected, consumable }, assets) {
  const caveat = due > spares ? ", but those with no alarm may be put off" : ""; // or the spares would look too few
  const forecast = expected < 0.5 ? "a failure is unlikely" : `about ${figure(Math.round(expected))} would fail if left to run`;
  const isUnknown = assets.some((asset) => asset.stream === stream && asset.expected_failures === null);
  const failures = isUnknown ? "how many would fail is not known" : forecast;
  const why = element("span", "quiet", `${figure(due)} due${caveat}; ${consumable ? "only the next refill of each is counted" : failures}`);
  return element("li", "", element("b", "", figure(spares)), element("span", "", element("span", "name", `${consumable ? `refill${spares === 1 ? "" : "s"} ` : ""}for ${name}`), why));
}

function show(plan, months) {
  const needed = plan.streams.filter((stream) => stream.spares);
  const supply = plan.streams.every((stream) => stream.consumable) ? "refill" : "spare";
  const cover = `${needed.length ? "Enough" : "None is needed"} for ${count(months, "month")}, ${figure(100 * plan.confidence)} times in 100.`;
  const spares = [element("h3", "", `${capital(supply)}s to have`), element("ul", "", ...needed.map((stream) => row(stream, plan.assets))), element("p", "quiet", cover)];
  fill($("spares"), [...(plan.streams.length ? spares : []), ...plan.notes.map((note) => element("p", "quiet", note))]);
  $("spares").classList.remove("old");
  $("to-plan").hidden = $("plan").hidden;
  setText($("to-plan"), `Coming due${plan.spares ? `, and ${count(plan.spares, supply)} to have` : ""} ↓`);
}

export async function keepSpares(fleet, months) {
  const [now, basis] = [performance.now(), JSON.stringify([months, fleet.shown_counts, fleet.coming])];
  if (basis === asked.basis && now - asked.at < LATEST_MS) return;
  $("spares").classList.add("old");
  if (months === asked.months && now < asked.restsUntil) return;
  const mine = (asked = { at: now, basis, months, restsUntil: Infinity });
  const plan = await ask("plan", { within: `${months} months` }).catch(() => null);
  mine.restsUntil = now + REST_PER_ANSWER * (plan ? performance.now() - now : 0);
  if (!plan?.streams) mine.basis = null;
  else if (mine === asked) show(plan, months);
}
