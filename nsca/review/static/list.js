// The list of records. The server searches, filters and sorts, so the page holds only one screenful.

import {address, byId, chips, clock, coalesced, element, get, keepAddress, setText, showAlert} from "./page.js";
import {settled} from "./saving.js";

const query = {label: "", search: "", filter: "all", offset: 0};
let pageLength = 0;

/** The list's query, which a record's URL keeps for the way back. */
export const listOf = ({label = "", search = "", filter = "", offset = ""}) => ({label, search, filter, offset});

const load = coalesced(async () => {
  await settled();
  const answer = await get("records", query).catch(error => showAlert(error, {list: !error.isExpired && "#"}));
  if (!answer || byId("list").hidden) return;
  const {rows, count} = answer;
  if (count && !rows.length) {  // reviewing has emptied this page
    query.offset = Math.floor((count - 1) / answer.page) * answer.page;
    return void load();
  }
  pageLength = answer.page;
  query.label ||= answer.label;
  keepAddress(query);
  byId("label").replaceChildren(...answer.labels.map(name => element("option", {}, name)));
  byId("label").value = answer.label;
  byId("lags").hidden = !answer.lags;
  setText("all-unchecked", answer.unchecked);
  byId("rows").replaceChildren(...rows.map(row => tableRow(row, answer.label)));
  byId("count").textContent = rows.length
    ? `${query.offset + 1}–${query.offset + rows.length} of ${count}, worst first`
    : "No record matches.";
  byId("earlier").disabled = query.offset === 0;
  byId("later").disabled = query.offset + rows.length >= count;
});

export function showList({label = "", search = "", filter = "all", offset}) {
  Object.assign(query, {label, search, filter, offset: Number(offset) || 0});
  byId("rows").replaceChildren();
  document.title = "nsca review";
  byId("search").value = search;
  byId("filter").value = filter;
  return load();
}

function tableRow(row, label) {
  const cell = (...content) => element("td", {}, ...content);
  const styled = (className, content) => element("td", {className}, content);
  const number = text => styled("number", text ?? "");
  const link = element("a", {href: address({...query, label, record: row.record})}, row.record);
  const decimals = {fetal_rate: 0, maternal_rate: 0, quality: 2, signal_loss: 1, f1: 1};
  return element("tr", {},
    styled("name", row.status === "failed" && !row.outdated ? row.record : link),
    cell(...chips(row, "finding")),
    styled("name", row.subject),
    number(row.duration && clock(row.duration)),
    ...Object.entries(decimals).map(([name, places]) => number(row[name]?.toFixed(places))),
    cell(row.rhythm),
    styled("message", row.message),
  );
}

for (const name of ["label", "search", "filter"]) {
  byId(name).addEventListener("input", event => {
    Object.assign(query, {[name]: event.target.value, offset: 0});
    load();
  });
}
for (const [id, step] of [["earlier", -1], ["later", 1]]) {
  byId(id).addEventListener("click", () => {
    query.offset = Math.max(0, query.offset + step * pageLength);
    load();
  });
}
