// How times, outcomes and health are put into words. All times are in UTC, as in the records and the logs.

import { state } from "./dom.js";

/** @typedef {import("./dom.js").Level} Level */

/**
 * As in 2026-03-01T09:30:00.
 * @param {number} microseconds since 1970
 */
export function isoTime(microseconds) {
  return new Date(microseconds / 1000).toISOString().slice(0, 19);
}

/** @param {number} microseconds since 1970 */
export function dateAndTime(microseconds) {
  return isoTime(microseconds).replace("T", " ");
}

/** @param {number} microseconds */
export function duration(microseconds) {
  return `${(microseconds / 1000).toFixed(1)} ms`;
}

/**
 * As in "1 call" and "2,000 calls".
 * @param {number} count
 * @param {string} noun
 */
export function counted(count, noun) {
  return `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
}

/** @param {number[]} numbers */
export function sum(numbers) {
  return numbers.reduce((total, number) => total + number, 0);
}

/** @param {CallRecord} call */
export function hasSucceeded(call) {
  return call.outcome === "answered" && call.confirmed !== false;
}

/** @param {CallRecord} call */
export function outcome(call) {
  const notes = [call.late_answer && "answered late", call.confirmed === false && "no ACK", call.test && "test"];
  const level = hasSucceeded(call) ? "good" : call.outcome === "cancelled" ? "warn" : "bad";
  return state(level, [`${call.outcome} ${call.status || ""}`.trim(), ...notes.filter(Boolean)].join(", "));
}

/** @param {CallRecord} call */
export function linkTo(call) {
  return `#/call?${new URLSearchParams({ id: call.call_id })}`;
}

/**
 * @param {Member} member
 * @returns {[Level, string]}
 */
export function memberHealth(member) {
  if (member.state !== "up") return ["bad", member.drained ? `${member.state}, drained` : member.state];
  if (member.drained) return ["warn", "drained"];
  return member.has_answered ? ["good", "up"] : ["warn", "no answer yet"];
}

/**
 * @param {Pool} pool
 * @returns {[Level, string]}
 */
export function poolHealth(pool) {
  const usable = pool.members.filter((member) => member.state === "up" && !member.drained).length;
  if (usable === 0) return ["bad", pool.members.some((member) => member.state === "up") ? "drained" : "down"];
  if (usable < pool.members.length) return ["warn", `${usable} of ${pool.members.length} up`];
  return pool.members.some((member) => member.has_answered) ? ["good", "up"] : ["warn", "no answer yet"];
}

/**
 * For sorting: what needs attention comes first.
 * @param {Level} level
 */
export function urgency(level) {
  return ["bad", "warn", "good"].indexOf(level);
}
