// Recording work. A command carries what its user saw, and the daemon refuses it if that has changed.
import { ask } from "./api.js";
import { $, element, setText } from "./dom.js";
import { keepToken, token } from "./token.js";
import { count, fromIsoDay, isoDay, moment, offset, sentence, withUnit } from "./words.js";

const ACTIONS = {
  acknowledge: { title: "Acknowledge the alarm", effect: "Others will see that it is known, until the status changes.", fields: [], done: "Acknowledged.", needsNoForm: true },
  service: { title: "Record a service", effect: "Greased, cleaned, or a sensor changed: a jump that follows is not taken for wear.", fields: ["finding", "when", "remark"], done: "The service is recorded." },
  replace: { title: "Record a replacement", effect: "", fields: ["outcome", "finding", "when", "remark"], done: "The replacement is recorded." },
  note: { title: "Add a note", effect: "", fields: ["remark"], done: "The note is recorded." },
  retire: { title: "Retire this asset", effect: "Its life is archived and it leaves the list, unless it reports again.", fields: ["outcome", "remark"], done: "It is retired." },
  undo: { effect: "It will be as if it had never been recorded.", fields: [], done: "It is undone." },
};
const [UNAUTHORIZED, FORBIDDEN] = [401, 403];
const REFUSALS = {
  [UNAUTHORIZED]: "That token is wrong.",
  [FORBIDDEN]: "This page may not record work. Ask whoever looks after the gateway.",
};
const TOLD_MS = 4000;
const EARLIEST_DAY = "2001-01-01"; // a browser takes a year typed as 26 for the year 26
const inputs = $("form").elements;
let toldTimer;
let isSending = false;

export const isOnlyRefilled = (asset) => asset.consumable && !asset.signals;

export function commandButton(label, command, attributes = {}) {
  return element("button", { ...attributes, "data-command": JSON.stringify(command) }, label);
}

// Returns why the command was not carried out, or null if it was.
async function send(command) {
  const typed = token() ? null : inputs.token.value.trim();
  const headers = { Authorization: `Bearer ${token() ?? typed}`, "Content-Type": "application/json" };
  isSending = true;
  const answer = await ask("commands", {}, { method: "POST", headers, body: JSON.stringify(command) }).catch(() => null);
  isSending = false;
  if (!answer) return "No answer from rulmon. It is safe to try again.";
  if (answer.code === UNAUTHORIZED) keepToken(null);
  else if (typed) keepToken(typed);
  if (answer.error) return REFUSALS[answer.code] ?? sentence(answer.error);
  setText($("done"), ACTIONS[command.action].done);
  clearTimeout(toldTimer);
  toldTimer = setTimeout(() => setText($("done"), ""), TOLD_MS);
  return null;
}

// Much of the world writes 44,000 as 44.000 or 44’000, and nobody gives three decimals of an age in the thousands.
function typedAge(text, asset) {
  return asset.age >= 1000 ? text.replace(/^\d{1,3}([.’]\d{3})+(?![\d.,])/, (digits) => digits.replace(/\D/g, "")) : text;
}

// When the work was done, in this browser's zone, which the history is in too. Nothing means just now.
function when(command, asset) {
  const [at, time] = [inputs.at.value.trim(), inputs.time.value];
  if (command.at || $("when").disabled) return command.at;
  if (inputs.at.type !== "date") return typedAge(at, asset) || undefined;
  if (time) return new Date(`${at}T${time}`).toJSON() ?? undefined;
  const isJustNow = at === isoDay(new Date()) && command.action !== "replace"; // a new part may have reported today
  return at && !isJustNow ? `${at} ${offset(fromIsoDay(at))}` : undefined;
}

function filledIn(command, asset) {
  const { outcome, note, no_fault } = Object.fromEntries(new FormData($("form")));
  return { ...command, outcome, at: when(command, asset), note: note || undefined, no_fault: no_fault && true };
}

// Says which readings a replacement would leave to the old part, before it is confirmed.
async function showCut(command, asset) {
  const at = when(command, asset) ?? "";
  if (!inputs.at.validity.valid) return setText($("cut"), ""); // as while a year is half typed
  const cut = await ask("cut", { name: command.asset, at }).catch(() => null);
  if (!cut || at !== (when(command, asset) ?? "") || $("whose").textContent !== command.asset) return;
  $("cut").classList.toggle("refused", Boolean(cut.error || cut.drop));
  if (cut.error) return setText($("cut"), sentence(cut.error));
  const reading = (time, age) => `the reading ${time ? `of ${moment(new Date(time))}` : `at age ${withUnit(age, asset.time_unit, 10)}`}`;
  const since = cut.readings_since ? `gets the ${count(cut.readings_since, "reading")} since` : "starts with the next";
  const doubt = cut.drop ? ` But the signal dropped with ${reading(cut.drop.time, cut.drop.age)}. Was it replaced then?` : "";
  setText($("cut"), `The old part ends with ${reading(cut.last_time, cut.last_age)}. The new part ${since}.${doubt}`);
}

// Keeps the form from saying what cannot be.
function checkForm(command) {
  inputs.no_fault.disabled = inputs.outcome.value === "failed";
  if (inputs.no_fault.disabled) inputs.no_fault.checked = false;
  inputs.at.required = inputs.time.value !== "";
  inputs.note.setCustomValidity(command.action === "note" && !inputs.note.value.trim() ? "Write the note." : "");
}

function resetWhen(asset, command) {
  const today = isoDay(new Date());
  const drop = command.action === "replace" && asset.looks_replaced;
  Object.assign(inputs.at, { type: asset.counted ? "text" : "date", min: EARLIEST_DAY, max: today, placeholder: "Just now, or give its age then" });
  if (asset.counted) inputs.at.value = drop?.at ?? "";
  else inputs.at.value = drop?.time ? isoDay(new Date(drop.time)) : today;
  $("hour").hidden = Boolean(asset.counted);
}

function undoTitle({ of, entry }, asset) {
  const { kind, time } = asset.log.find(({ undo }) => undo?.of === of && undo.entry === entry);
  return `Undo the ${kind} of ${moment(new Date(time))}`;
}

function openForm(command, asset, refusal, afterwards) {
  const { title, effect, fields } = ACTIONS[command.action];
  $("form").reset();
  setText($("whose"), command.asset);
  setText($("ask"), command.action === "undo" ? undoTitle(command, asset) : title);
  setText($("effect"), effect);
  setText($("cut"), "");
  setText($("refusal"), refusal ?? "");
  for (const id of ["outcome", "finding", "when", "remark"]) $(id).disabled = !fields.includes(id) || (id === "when" && "at" in command);
  if (isOnlyRefilled(asset) || !asset.samples) $("outcome").disabled = true; // there is no old part to ask about
  resetWhen(asset, command);
  checkForm(command);
  $("cut").hidden = command.action !== "replace";
  $("form").oninput = ({ target }) => {
    checkForm(command);
    if (!$("cut").hidden && $("when").contains(target)) showCut(command, asset);
  };
  if (!$("cut").hidden) showCut(command, asset);
  $("form").onsubmit = async (event) => {
    event.preventDefault();
    if (isSending) return;
    const refused = await send(filledIn(command, asset));
    setText($("refusal"), refused ?? "");
    if (!refused) $("confirm").close();
    afterwards();
  };
  $("confirm").showModal();
}

export function offerCommands(shownAsset, afterwards) {
  $("cancel").onclick = () => $("confirm").close();
  $("asset").onclick = async ({ target: button }) => {
    if (!button.dataset.command || isSending) return;
    // The id makes it safe to confirm again when an answer was lost.
    const [asset, id] = [shownAsset(), `page-${crypto.getRandomValues(new Uint32Array(3)).join("-")}`];
    const command = { ...JSON.parse(button.dataset.command), id, seen: asset.seen };
    if (!(token() && ACTIONS[command.action].needsNoForm)) return openForm(command, asset, null, afterwards);
    const refusal = await send(command);
    if (refusal) openForm(command, asset, refusal, afterwards);
    afterwards();
  };
}
