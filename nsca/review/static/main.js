// Routing: the URL selects the list, or a place in a record.

import {showList} from "./list.js";
import {byId, readAddress, setText, showError} from "./page.js";
import {showRecord} from "./record.js";
import "./controls.js";

function route() {
  const place = readAddress(), isRecord = "record" in place;
  setText("alert", "");
  byId("list").hidden = isRecord;
  byId("record").hidden = true;  // until it has loaded
  (isRecord ? showRecord : showList)(place).catch(showError);
}

addEventListener("hashchange", route);
route();
