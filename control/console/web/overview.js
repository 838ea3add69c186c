// The first view, which answers "are emergency calls getting through?".

import { ask } from "./api.js";
import { chart } from "./chart.js";
import { choice, html, section, sign, state, table, update } from "./dom.js";
import { counted, memberHealth, poolHealth, sum, urgency } from "./wording.js";

/** @typedef {import("./dom.js").Level} Level */

const MOST_MEMBERS_SHOWN = 50;
const COUNTS_WAIT_MS = 5000;
const MOST_ALARMS_SHOWN = 10;
const ALARMS_OF_LOST_CALLS = ["emergency_failures", "calls_not_picked_up", "pending_calls_lost"];
/** @type {[string, string][]} */
const SPANS = [["10m", "10 minutes"], ["1h", "hour"], ["6h", "6 hours"], ["1d", "day"], ["7d", "week"]];

/**
 * It says that calls get through only if some have. A restart clears the alarms, so the records count too. Some
 * callers always hang up, so a few unanswered calls alone are no cause for a warning.
 * @param {Status} status
 * @param {number} answered in the last 5 minutes
 * @param {number} failed
 * @returns {[Level, string]}
 */
function judge(status, answered, failed) {
  const hasDeadPool = status.alarms.some((alarm) => alarm.name === "pool_exhausted");
  const hasLostCalls = status.alarms.some((alarm) => ALARMS_OF_LOST_CALLS.includes(alarm.name));
  if (!status.ready) return ["bad", "This node is not routing emergency calls"];
  if (hasLostCalls && hasDeadPool) return ["bad", "Emergency calls are failing, and a pool is down"];
  if (hasLostCalls || (failed >= 3 && failed > answered)) {
    return ["bad", `${failed > answered ? "Most" : "Some"} emergency calls have not got through`];
  }
  if (hasDeadPool) return ["bad", "Emergency calls are at risk: a pool is down"];
  if (failed > (answered + failed) / 10) return ["warn", "Some recent emergency calls were not answered"];
  if (status.drained) return ["warn", "This node is drained, and asks that new calls go elsewhere"];
  if (status.alarms.length) {
    return ["warn", answered ? "Emergency calls are getting through, but there are alarms" : "Emergency calls may be at risk"];
  }
  return ["good", answered ? "Emergency calls are getting through" : "Ready for emergency calls"];
}

/**
 * An alarm's text has its commands between backticks.
 * @param {{name: string, text: string}} alarm
 */
function alarmItem({ name, text }) {
  const parts = (text[0].toUpperCase() + text.slice(1)).split("`").map((part, place) => (place % 2 ? html("code", {}, part) : part));
  return html("li", {}, ...parts, html("span", { class: "faint" }, ` (${name})`));
}

/**
 * @param {Level} level
 * @param {string} headline
 * @param {import("./dom.js").Child[]} details
 */
function verdict(level, headline, ...details) {
  return html("section", { class: `verdict ${level}` }, html("h1", {}, `${sign(level)} ${headline}`), ...details);
}

/** @param {Status["alarms"]} alarms */
function alarmList(alarms) {
  const hidden = alarms.length - MOST_ALARMS_SHOWN;
  return alarms.length > 0 && html("ul", { "aria-label": "Alarms" },
    ...alarms.slice(0, MOST_ALARMS_SHOWN).map(alarmItem),
    hidden > 0 && html("li", {}, `and ${hidden} more, which "sosctl status" lists`));
}

/** @param {Status} status */
function verdictWithoutCounts(status) {
  const [level, headline] = judge(status, 0, 0);
  return verdict(level === "good" ? "warn" : level, level === "good" ? "It is not known whether calls are getting through" : headline,
    html("p", {}, "The call records cannot be read at the moment."), alarmList(status.alarms));
}

/**
 * @param {Status} status
 * @param {CallCounts} recent
 */
function verdictOn(status, recent) {
  const calls = sum(recent.calls);
  const failed = sum(recent.failed);
  const waiting = status.unconfirmed;
  return verdict(...judge(status, calls - failed, failed),
    html("p", {},
      calls ? `In the last 5 minutes: ${counted(calls, "call")}, ` : "No call has come in the last 5 minutes.",
      calls > 0 && (failed ? html("a", { href: "#/calls?failed=true&since=5m" }, `${failed} not answered`) : "all answered"),
      calls > 0 && ".",
      status.config_version !== null && ` Config version ${status.config_version} is running.`,
      waiting && ` Version ${waiting.fallback} comes back in ${waiting.seconds_left} s, unless the change is confirmed.`),
    alarmList(status.alarms));
}

/** @param {Pool[]} pools */
function poolTable(pools) {
  const sorted = [...pools].sort((a, b) => urgency(poolHealth(a)[0]) - urgency(poolHealth(b)[0]));
  const members = sorted.flatMap((pool) => pool.members.map((member) => ({ pool, member })));
  if (!members.length) return section("Pools", html("p", { class: "faint" }, "There are none until a config is applied."));
  const rows = members.slice(0, MOST_MEMBERS_SHOWN).map(({ pool, member }) => [
    html("a", { href: `#/calls?${new URLSearchParams({ psap: pool.name })}` }, pool.name),
    member.uri,
    html("span", {}, state(...memberHealth(member)), member.note && ` ${member.note}`),
    member.priority, member.weight, member.calls_taken, member.calls_missed,
  ]);
  const hidden = members.length - rows.length;
  return section("Pools",
    table(["Pool", "Member", "State", "Priority", "Weight", "Calls taken", "Calls missed"], rows),
    hidden > 0 && html("p", { class: "faint" },
      `Pools in trouble come first. "sosctl pool show" lists the other ${counted(hidden, "member")}.`));
}

/** @param {Fleet} fleet */
function fleetTable(fleet) {
  const rows = fleet.nodes.map((node) => [
    node.name,
    state(node.state === "drained" ? "warn" : node.state === "routing" && !node.note ? "good" : "bad", node.state),
    node.address, node.version, node.note,
  ]);
  return section("Fleet",
    fleet.trouble && html("p", { class: "error" }, `${sign("bad")} This is the fleet as last seen: ${fleet.trouble}`),
    fleet.rollout && html("p", {}, `Version ${fleet.rollout.version} is rolling out: ${fleet.rollout.what}`),
    table(["Node", "State", "Address", "Config version", "Note"], rows));
}

/** @param {Status} status */
function linkTable(status) {
  /** @param {string} text */
  const upOrDown = (text) => state(text === "up" ? "good" : "bad", text);
  const servers = status.policy_servers || [];
  return section(servers.length ? "Ports and policy servers" : "Ports", table(["Name", "State", "Detail"], [
    ...status.ports.map((port) => [port.name, upOrDown(port.link), port.device]),
    ...servers.map((server) => [server.name, upOrDown(server.state), server.note || server.interface]),
  ]));
}

/** @type {View} */
export async function showOverview(parent, options) {
  const [headline, bars, fleet, pools, links] = Array.from({ length: 5 }, () => html("div"));
  const wanted = options.get("since") || "";
  const span = choice({ id: "span" }, SPANS, SPANS.some(([value]) => value === wanted) ? wanted : "1h");
  const drawChart = async () => update(bars, chart(await ask("call-counts", { since: span.value }, COUNTS_WAIT_MS)));
  span.addEventListener("change", () => {
    history.replaceState(null, "", `#/?since=${span.value}`);
    drawChart().catch((error) => update(bars, error.message));
  });
  const calls = html("section", {},
    html("div", { class: "heading" }, html("h2", {}, "Emergency calls"), html("label", { class: "beside" }, "In the last", span)),
    bars);
  update(parent, headline, calls, fleet, pools, links);

  return async (status) => {
    if (status instanceof Error) {
      update(headline, verdict("bad", "This node's state is not known", html("p", {}, status.message)));
      for (const stale of [fleet, pools, links]) update(stale);
    } else {
      const recent = await ask("call-counts", { since: "5m" }, COUNTS_WAIT_MS).catch(() => null);
      update(headline, recent ? verdictOn(status, recent) : verdictWithoutCounts(status));
      update(fleet, status.fleet && fleetTable(status.fleet));
      update(pools, poolTable(status.pools));
      update(links, linkTable(status));
    }
    await drawChart();
  };
}
