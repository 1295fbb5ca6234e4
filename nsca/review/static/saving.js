// Edits are saved one at a time, in order. After a failure, saving stops until the reviewer responds.

import {byId, post, showAlert} from "./page.js";

const queue = [];
let sending = null, failure = null, dropped = 0;

/** Resolves once no edit is being sent. */
export const settled = () => sending;

/** Queue an edit of the open record. `session` shows the outcome; `then` gets the saved entry. */
export function save(session, edit, then = () => {}) {
  if (failure) {
    dropped++;
    return showFailure();
  }
  queue.push({session, then, edit: {...edit, id: crypto.randomUUID().slice(-12)}});
  sending ??= sendAll();
}

async function sendAll() {
  byId("saved").textContent = "Saving…";
  while (queue.length && !failure) {
    const {session, edit, then} = queue[0];
    try {
      const answer = await post("edits", {...session.basis(), ...edit});
      queue.shift();
      session.show(answer);
      then(answer.edits?.find(each => [each.id, each.withdrawal].includes(edit.id)));
    } catch (error) {
      failure = error;
      queue[0].isUnknown ||= !error.status;  // even if a retry is refused, this try may have been saved
      showFailure();
    }
  }
  if (!failure) byId("saved").textContent = "Saved";
  sending = null;
}

/** Without an answer, the edit may or may not be in the log. Its id makes a retry safe. */
function showFailure() {
  const {status, message, isExpired} = failure, [{isUnknown}] = queue, later = queue.length - 1 + dropped;
  const outcome = isUnknown ? "This edit may not be saved." : "This edit was not saved.";
  const others = later === 1 ? " The next one was not." : later ? ` The next ${later} were not.` : "";
  const advice = isExpired ? " At a new address, make again what is missing under Corrections." : "";
  byId("saved").textContent = isUnknown ? "Not confirmed" : "Not saved";
  showAlert({...failure, message: `${message} ${outcome}${others}${advice}`}, {
    retry: (!status || status >= 500) && tryAgain,
    dismiss,
  });
}

function tryAgain() {
  failure = null;
  sending = sendAll().then(() => {
    if (failure || !dropped) return;
    showAlert({message: `That edit is saved now. The ${dropped} made while it was held up were not.`}, {dismiss() {}});
    dropped = 0;
  });
}

function dismiss() {
  const [{session}] = queue.splice(0);
  failure = null;
  dropped = 0;
  sending = session.reload().finally(() => sending = queue.length ? sendAll() : null);
}

addEventListener("beforeunload", event => queue.length && !failure && event.preventDefault());
