// The page's state, and what changes it: the stream, the address and the token form.

import { hasToken, keepToken } from "desk/api";
import { BookView } from "desk/book_view";
import { worstFirst } from "desk/books";
import { byId, html, show } from "desk/dom";
import { EventLog } from "desk/events";
import { clock } from "desk/format";
import { Overview, alarms } from "desk/overview";
import { sourceBadges } from "desk/sources";
import { follow, reconnect } from "desk/stream";

const events = new EventLog();
const overview = new Overview(draw);
let push; // the newest from the stream, with the newest table
let rows = [];
let loss; // why there is no connection
let view; // of the open book

const streamPath = () => `stream?${new URLSearchParams({ view: "desk", ...(view && { book: view.name }) })}`;

function draw() {
  const offline = Boolean(loss);
  document.title = [offline && "DISCONNECTED", view?.name, "Tailwatch"].filter(Boolean).join(" · ");
  document.body.classList.toggle("offline", offline);
  document.body.classList.toggle("book-open", Boolean(view));
  show(byId("alarms"), alarms(push, loss));
  show(byId("connection"), push && !offline && [html("span", { class: "good" }, "● connected"), ` ${clock(push.now)} UTC`]);
  show(byId("sources"), push && !offline && sourceBadges(push.sources));
  byId("desk").hidden = !push;
  if (!push) return;
  byId("simulated").hidden = !push.simulated;
  byId("book").hidden = !view;
  byId("all-events").hidden = Boolean(view);
  overview.draw(rows, view?.name, offline);
  if (view) view.draw(rows.some(({ book }) => book === view.name), push.now, offline);
  else show(byId("all-events"), events.view(push.now, push.table.rows[0]?.figure?.horizon));
}

function onDesk(newest) {
  if (loss) for (const log of [events, view?.events]) log?.forget();
  if (newest.table) rows = worstFirst(newest.table);
  [push, loss] = [{ table: push?.table, ...newest }, undefined];
  events.refresh();
  view?.push(newest.book);
  draw();
}

function onEvents(pushed) {
  for (const log of [events, view?.events]) log?.add(pushed.events);
}

function onLoss(cause) {
  loss = cause;
  draw();
}

function readAddress() {
  const address = new URLSearchParams(location.hash.slice(1).replace(/(?<=(^|&)token=[^&]*)\+/g, "%2B"));
  if (address.has("token")) {
    keepToken(address.get("token"));
    address.delete("token");
    history.replaceState(null, "", `#${address}`);
    byId("sign-in").dispatchEvent(new Event("token"));
  }
  const name = address.get("book") || undefined;
  if (name !== view?.name) {
    view = name && new BookView(name, draw);
    events.forget();
    reconnect(); // a stream carries the snapshot of one book
  }
  draw();
}

async function askForToken() {
  const form = byId("sign-in");
  [push, rows, loss] = [undefined, [], undefined];
  draw();
  show(byId("sign-in-note"), hasToken() ? "That token was refused." : "The read-only token is enough.");
  form.hidden = false;
  form.elements.token.focus();
  await new Promise((given) => form.addEventListener("token", given, { once: true }));
  form.hidden = true;
  form.reset();
}

byId("sign-in").onsubmit = (event) => {
  event.preventDefault();
  keepToken(event.target.elements.token.value);
  event.target.dispatchEvent(new Event("token"));
};
addEventListener("hashchange", readAddress);
addEventListener("resize", draw);
readAddress();
for (;;) {
  await follow(streamPath, { desk: onDesk, events: onEvents }, onLoss);
  await askForToken();
}
