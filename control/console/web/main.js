// Logs in, shows the view that the URL's fragment names, and keeps it up to date.

import { ask, isLoggedIn, LOGGED_OUT, logIn, logOut } from "./api.js";
import { showCall } from "./call.js";
import { showCalls } from "./calls.js";
import { errorText, field, form, html, state, update } from "./dom.js";
import { showOverview } from "./overview.js";
import { counted, dateAndTime } from "./wording.js";

const REFRESH_MS = 3000;
const STATUS_WAIT_MS = 5000;

/** @type {Record<string, View>} */
const VIEWS = {
  "#/": showOverview,
  "#/calls": showCalls,
  "#/call": showCall,
  "#/map": async (parent, options, left) => {
    const map = await import("./map.js").catch(() => {
      throw new Error("The map cannot be loaded. It needs the package libjs-leaflet on this node.");
    });
    return map.showMap(parent, options, left);
  },
};

/** @param {string} id */
function part(id) {
  return /** @type {HTMLElement} */ (document.getElementById(id));
}

let leaving = new AbortController();

/** Ends the view that is shown, and returns an empty element for the next. */
function leaveView() {
  leaving.abort();
  leaving = new AbortController();
  const fresh = html("main", { id: "view", tabindex: -1 });
  part("view").replaceWith(fresh);
  part("trouble").hidden = true;
  part("views").hidden = part("log-out").hidden = !isLoggedIn();
  return fresh;
}

/** @param {string} why */
function showLogin(why) {
  const parent = leaveView();
  update(part("node"));
  document.title = "sosrouter";
  const token = html("input", { type: "password", id: "token", required: "", pattern: " *[!-~]+ *", autocomplete: "current-password" });
  const submit = () => {
    logIn(token.value.trim());
    showView();
  };
  update(parent, html("section", { class: "login" },
    html("h1", {}, "Log in"),
    html("p", { class: "faint" }, "The token is in the file that console.token_file names in node.json."),
    why && errorText(why),
    form(submit,
      html("input", { autocomplete: "username", value: "sosrouter", hidden: "" }), // a password manager wants a name
      field("Token", token),
      html("button", { type: "submit" }, "Log in"))));
  token.focus();
}

/** @param {Status | Error} status */
function showInHeader(status) {
  if (status instanceof Error) {
    document.title = "No status: sosrouter";
    return update(part("node"), state("bad", "no status"));
  }
  const alarms = status.alarms.length;
  const role = status.role ? ` (${status.role === "ecscf" ? "E-CSCF" : "P-CSCF"})` : "";
  part("map-link").hidden = status.role !== "ecscf";
  document.title = `${alarms ? `${counted(alarms, "alarm")}: ` : ""}${status.node}: sosrouter`;
  update(part("node"), status.node + role, alarms ? state("bad", counted(alarms, "alarm")) : state("good", "no alarms"));
}

/**
 * A page that has stopped updating must never look as if all were well.
 * @param {Refresh} refresh
 * @param {AbortSignal} left
 */
async function keepFresh(refresh, left) {
  let since = "";
  /** @param {Error | null} failure */
  const tell = (failure) => {
    since = failure ? since || dateAndTime(Date.now() * 1000) : "";
    part("trouble").hidden = !failure;
    if (failure) update(part("trouble"), `✕ Not up to date since ${since} UTC: ${failure.message}`);
  };
  while (!left.aborted) {
    const status = await ask("status", {}, STATUS_WAIT_MS).catch((/** @type {Error} */ error) => error);
    if (left.aborted) return;
    showInHeader(status);
    if (status instanceof Error) tell(status);
    const failure = await refresh(status).then(() => status, (/** @type {Error} */ error) => error);
    if (left.aborted) return;
    tell(failure instanceof Error ? failure : null);
    await new Promise((resolve) => setTimeout(resolve, REFRESH_MS));
  }
}

async function showView() {
  if (!isLoggedIn()) return showLogin("");
  const [written] = location.hash.split("?");
  const name = written in VIEWS && written.startsWith("#") ? written : "#/";
  for (const link of Array.from(part("views").querySelectorAll("a"))) {
    link.ariaCurrent = link.hash === (name === "#/call" ? "#/calls" : name) ? "page" : null;
  }
  const parent = leaveView();
  const left = leaving.signal;
  parent.focus({ preventScroll: true });
  /** @type {Refresh} */
  let refresh = async () => {};
  try {
    refresh = await VIEWS[name](parent, new URLSearchParams(location.hash.slice(written.length + 1)), left);
  } catch (error) {
    update(parent, html("section", {}, errorText(error)));
  }
  await keepFresh(refresh, left);
}

window.addEventListener("hashchange", showView);
window.addEventListener(LOGGED_OUT, (event) => showLogin(/** @type {CustomEvent<string>} */ (event).detail));
part("log-out").addEventListener("click", () => logOut(""));
showView();
