// The search for calls, and the welfare list. The filters stand in the URL, so a search can be passed on.

import { ask, request } from "./api.js";
import { choice, errorText, field, form, html, table, update } from "./dom.js";
import { counted, dateAndTime, duration, linkTo, outcome } from "./wording.js";

const MOST_SHOWN = "200";
const NOT_ANSWERED = "not-answered";
const OUTCOMES = ["answered", "redirected", "failed", "cancelled", "ignored", "stateless", "interrupted"];

/** @param {URLSearchParams} options */
function filterFields(options) {
  /** @param {string} name */
  const given = (name) => options.get(name) || "";
  /** @param {string} name @param {string} placeholder */
  const text = (name, placeholder) => html("input", { type: "text", name, placeholder, value: given(name) });
  /** @param {string} name */
  const time = (name) => html("input", { type: "text", class: "time", name, placeholder: "2026-03-01 09:30", value: given(name) });
  /** @type {[string, string][]} */
  const spans = [["", "any time"], ["5m", "last 5 minutes"], ["1h", "last hour"], ["1d", "last day"], ["7d", "last week"]];
  /** @type {[string, string][]} */
  const outcomes = [["", "any"], [NOT_ANSWERED, "any but answered"]];
  for (const name of OUTCOMES) outcomes.push([name, name]);
  const isFailed = options.has("failed") && !["false", "0"].includes(given("failed"));

  const since = choice({ name: "since" }, spans, given("since"));
  const from = time("from");
  since.addEventListener("change", () => (from.value = ""));
  from.addEventListener("change", () => (since.value = ""));
  return [
    field("Period", since), field("From (UTC)", from), field("Until (UTC)", time("until")),
    field("Caller", text("caller", "number or IMEI")),
    field("Area", text("area", "its whole name")),
    field("Sent to", text("psap", "pool or PSAP")),
    field("Outcome", choice({ name: "outcome" }, outcomes, isFailed ? NOT_ANSWERED : given("outcome"))),
    field("Any text", text("match", "cell or Call-ID")),
  ];
}

/** @param {HTMLFormElement} filters */
function optionsOf(filters) {
  const options = new URLSearchParams();
  new FormData(filters).forEach((entry, name) => {
    const value = String(entry).trim();
    if (name === "outcome" && value === NOT_ANSWERED) options.set("failed", "true");
    else if (value) options.set(name, value);
  });
  return options;
}

/** @param {Calls} found */
function callTable(found) {
  if (!found.calls.length) return html("p", { class: "faint" }, "No call matches.");
  const rows = found.calls.map((call) => [
    html("a", { href: linkTo(call) }, dateAndTime(call.started_us)), outcome(call),
    call.callback || (call.caller && `${call.caller} (claimed)`),
    call.cell, call.area, call.sent_to, call.service, duration(call.elapsed_us),
    html("span", { class: "short", title: call.call_id }, call.call_id),
  ]);
  const shown = found.total > rows.length ? `The newest ${rows.length} of ` : "";
  return html("div", { class: "calls" },
    html("p", { role: "status" }, shown + counted(found.total, "call")),
    table(["Time (UTC)", "Outcome", "Caller", "Cell", "Area", "Sent to", "Service", "Took", "Call-ID"], rows));
}

/**
 * A plain link could not carry the token, so the file is fetched first.
 * @param {URLSearchParams} options
 * @param {string} name
 */
async function download(options, name) {
  options.set("csv", "true");
  const href = URL.createObjectURL(await (await request("calls", options)).blob());
  html("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
}

/** @type {View} */
export async function showCalls(parent, options) {
  const [results, failure] = [html("div"), html("div")];
  let searches = 0;
  const search = async () => {
    const number = ++searches;
    const wanted = optionsOf(filters);
    history.replaceState(null, "", `#/calls?${wanted}`);
    wanted.set("limit", MOST_SHOWN);
    update(results, html("p", { class: "faint" }, "Searching…"));
    const found = await ask("calls", wanted).then(callTable, errorText);
    if (number === searches) update(results, found);
  };
  const filters = form(search, ...filterFields(options), html("button", { type: "submit" }, "Search"));

  /** @param {string} id @param {string} label @param {(options: URLSearchParams) => void} adjust */
  const downloadButton = (id, label, adjust) => {
    const button = html("button", { type: "button", id }, label);
    button.addEventListener("click", () => {
      const wanted = optionsOf(filters);
      adjust(wanted);
      download(wanted, `${id}.csv`).then(() => update(failure), (error) => update(failure, errorText(error)));
    });
    return button;
  };
  const downloads = html("span", { class: "keys" },
    downloadButton("welfare-list", "Welfare list (CSV)", (wanted) => {
      wanted.delete("outcome");
      wanted.set("failed", "true");
    }),
    downloadButton("calls", "These calls (CSV)", () => {}));

  update(parent,
    html("section", {}, html("div", { class: "heading" }, html("h1", {}, "Calls"), downloads),
      html("p", { class: "faint" }, "The welfare list has the calls of this search that were not answered, for calling back."),
      filters, failure),
    html("section", {}, results));
  search();
  return async () => {};
}
