// Routing: the URL selects the list, or a place in a record.

import {listOf, showList} from "./list.js";
import {address, byId, clearError, readAddress, showAlert} from "./page.js";
import {showRecord} from "./record.js";
import "./controls.js";

function route() {
  const place = readAddress(), isRecord = "record" in place;
  clearError();
  byId("list").hidden = isRecord;
  byId("record").hidden = true;  // until it has loaded
  if (!isRecord) return showList(place);
  showRecord(place).catch(error => showAlert(error, {list: address(listOf(place))}));
}

addEventListener("hashchange", route);
route();
