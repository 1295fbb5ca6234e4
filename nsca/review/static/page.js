// Helpers for requests, the URL and the DOM. Text is never inserted as HTML.

export const byId = id => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

export function setText(id, text) {
  Object.assign(byId(id), {textContent: text, hidden: !text});
}

let onDismiss = null;  // set while an alert is shown that only the reviewer may dismiss

/** An alert with `dismiss` stays until the reviewer has seen it. No other one takes its place. */
export function showAlert({message, isExpired}, {retry, dismiss, list} = {}) {
  if (onDismiss && !dismiss) return;
  onDismiss = dismiss ?? null;
  byId("problem").textContent = message;
  byId("alert").hidden = !message;
  byId("resume").hidden = !isExpired;
  Object.assign(byId("to-list"), {hidden: !list, href: list ?? "#"});
  Object.assign(byId("retry"), {hidden: !retry, onclick: () => closeAlert(retry)});
}

export const showError = error => showAlert(error);

export const clearError = () => showAlert({message: ""});

/** Close the alert, and return whether one was shown. */
export function closeAlert(then = onDismiss) {
  const wasShown = !byId("alert").hidden;
  if (wasShown && !byId("to-list").hidden) byId("to-list").click();  // or the page would be blank
  onDismiss = null;
  clearError();
  then?.();
  return wasShown;
}

byId("dismiss").addEventListener("click", () => closeAlert());

/** A record's status chips. If it has a rhythm finding, the text `finding` replaces "ok". */
export function chips(row, finding = row.finding) {
  const chip = (text, kind) => element("span", {className: `chip ${kind}`}, text);
  const kind = row.status === "failed" ? "failed" : row.review_reason ? "doubtful" : "";
  return [
    ...row.review_reason || !row.finding ? [chip(row.review_reason || "ok", kind)] : [],
    ...row.finding ? [chip(finding, "finding")] : [],
    ...row.corrections ? [chip("corrected", "person")] : [],
    ...row.reviewed_at ? [chip("reviewed", "person")] : [],
  ];
}

export const get = (path, query) => ask(`api/${path}?${new URLSearchParams(query)}`);

export const post = (path, body) => ask(`api/${path}`, {
  method: "POST",
  headers: {"Content-Type": "application/json"},
  body: JSON.stringify(body),
});

/** Fetch JSON. An error has any HTTP `status`, and `isExpired` if the server has stopped or restarted. */
async function ask(url, options) {
  const failure = (message, more) => Object.assign(new Error(message), more);
  const unanswered = () => {
    throw failure("The server doesn't answer. If it has stopped, start `nsca review` again.", {isExpired: true});
  };
  const response = await fetch(url, options).catch(unanswered), {ok, status} = response;
  if (ok) return response.json().catch(unanswered);
  if (status === 403) throw failure("The server has a new address.", {status, isExpired: true});
  const {error} = await response.json().catch(() => ({}));
  throw error ? failure(error, {status}) : failure("The server failed. See the terminal that runs `nsca review`.");
}

/** Wrap `work` so that it never runs twice at once. Calls made during a run cause one more run. */
export function coalesced(work) {
  let running = null, again = false;
  const run = async () => {
    do {
      again = false;
      await work().catch(showError);
    } while (again);
    running = null;
  };
  return () => {
    again = true;
    return running ??= run();
  };
}

let shownHash;  // the address of what the page shows

/** Parse the URL's fragment, and remember it as the one being shown. */
export function readAddress() {
  shownHash = location.hash;
  return Object.fromEntries(new URLSearchParams(shownHash.slice(1)));
}

export const address = place =>
  "#" + new URLSearchParams(Object.entries(place).filter(([, value]) => value !== ""));

/** Write the view to the URL, unless a link has just changed it and `hashchange` has yet to fire. */
export function keepAddress(place) {
  if (location.hash !== shownHash) return;
  history.replaceState(null, "", address(place));
  shownHash = location.hash;
}

export const clamp = (value, least, most) => Math.max(least, Math.min(value, most));

/** Elapsed time as m:ss or h:mm:ss. */
export function clock(time, decimals = 0) {
  const total = Number(time.toFixed(decimals)), minutes = Math.floor(total / 60);
  const seconds = (total % 60).toFixed(decimals).padStart(decimals ? 3 + decimals : 2, "0");
  if (minutes < 60) return `${minutes}:${seconds}`;
  return `${Math.floor(minutes / 60)}:${String(minutes % 60).padStart(2, "0")}:${seconds}`;
}
