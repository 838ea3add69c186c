// Requests to /api/v1/. The token is kept for this browser tab only, and is never part of a URL.

/** @typedef {Record<string, string> | URLSearchParams} Options */

const TOKEN_KEY = "sosrouter-token";
const LONGEST_WAIT_MS = 120000;
export const LOGGED_OUT = "sosrouter-logged-out";

export function isLoggedIn() {
  return sessionStorage.getItem(TOKEN_KEY) !== null;
}

/** @param {string} token */
export function logIn(token) {
  sessionStorage.setItem(TOKEN_KEY, token);
}

/** @param {string} why what the login form should say */
export function logOut(why) {
  if (!isLoggedIn()) return;
  sessionStorage.removeItem(TOKEN_KEY);
  window.dispatchEvent(new CustomEvent(LOGGED_OUT, { detail: why }));
}

/**
 * Throws an Error with the server's reason, unless the answer is 200.
 * @param {string} path
 * @param {Options} options
 * @param {number} waitMs
 */
export async function request(path, options, waitMs = LONGEST_WAIT_MS) {
  const token = sessionStorage.getItem(TOKEN_KEY);
  const patience = new AbortController();
  setTimeout(() => patience.abort(), waitMs);
  const response = await fetch(`api/v1/${path}?${new URLSearchParams(options)}`, {
    headers: { Authorization: `Bearer ${token}` },
    signal: patience.signal,
  }).catch(() => {
    throw new Error(patience.signal.aborted ? "the node does not answer in time" : "sosrouter-control cannot be reached");
  });
  if (response.ok) return response;
  if (response.status === 401 && token === sessionStorage.getItem(TOKEN_KEY)) logOut("That token is wrong.");
  const refusal = await response.json().catch(() => ({ error: `the server answered ${response.status}` }));
  throw new Error(refusal.error);
}

/**
 * @template {keyof Answers} Path
 * @param {Path} path
 * @param {Options} options
 * @param {number} [waitMs]
 * @returns {Promise<Answers[Path]>}
 */
export async function ask(path, options = {}, waitMs) {
  return (await request(path, options, waitMs)).json();
}
