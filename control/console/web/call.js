// One call: its record, its ladder and its locations.

import { ask } from "./api.js";
import { errorText, facts, html, section, update } from "./dom.js";
import { drawLadder } from "./ladder.js";
import { locationTable } from "./locations.js";
import { dateAndTime, duration, outcome } from "./wording.js";

/** @param {PolicySession | null} session */
function bearer(session) {
  if (!session) return "";
  const known = [["number", session.number], ["IMSI", session.imsi], ["IMEI", session.imei], ["cell", session.cell]];
  return [`${session.bearer} (${session.interface})`, ...known.filter(([, value]) => value).map((pair) => pair.join(" "))].join(", ");
}

/** @param {CallRecord} call */
function sectionsOf(call) {
  return [
    html("section", {},
      html("div", { class: "heading" }, html("h1", {}, `Call at ${dateAndTime(call.started_us)} UTC`), outcome(call)),
      facts([
        ["Why", call.why],
        ["Warning", call.confirmed === false && "No ACK came, so the phone may not have got the answer."],
        ["Callback", call.callback || "The network asserted no number."],
        ["Caller", call.caller], ["Device", call.device], ["Source", call.source], ["Cell", call.cell],
        ["Dialled", call.dialled], ["Service", call.service], ["Area", call.area], ["Sent to", call.sent_to],
        ["Bearer", bearer(call.policy_control)], ["Took", duration(call.elapsed_us)], ["Call-ID", call.call_id],
      ])),
    call.ladder && section("Ladder", drawLadder(call.ladder),
      call.attempt_count > call.attempts.length && html("p", {}, `These are the last of ${call.attempt_count} attempts.`)),
    (call.locations || []).length > 0 && section("Locations", locationTable(call.locations || [])),
  ];
}

/** @type {View} */
export async function showCall(parent, options) {
  let mayChange = true; // an ACK or a new location may still come
  let isDrawn = false;
  const draw = async () => {
    if (!mayChange) return;
    try {
      // A path could not hold every Call-ID: a browser takes ".." for the folder above.
      const found = await ask("calls/", { id: options.get("id") || "" });
      update(parent, ...found.calls.flatMap(sectionsOf));
      mayChange = found.calls.some((call) => Date.now() * 1000 - call.started_us < 3600e6);
      isDrawn = true;
    } catch (error) {
      if (isDrawn) throw error;
      update(parent, html("section", {}, errorText(error)));
    }
  };
  await draw();
  return draw;
}
