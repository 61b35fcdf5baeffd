// The page's state, and what changes it: the stream, the address and the token form.

import { ask, dropToken, hasToken, keepToken } from "desk/api";
import { alarms, restrictions } from "desk/banners";
import { BookView } from "desk/book_view";
import { byId, html, show } from "desk/dom";
import { EventLog } from "desk/events";
import { FirmView } from "desk/firm_view";
import { clock } from "desk/format";
import { Overview } from "desk/overview";
import { sourceBadges } from "desk/sources";
import { follow, reconnect } from "desk/stream";
import { Tree } from "desk/tree";

const events = new EventLog();
const overview = new Overview(draw);
let push; // the newest from the stream, with the newest table
let tree = new Tree();
let loss; // why there is no connection
let view; // of the open book
let firm; // the view of the top book, while none is open
let caller; // the token's name and role

function streamPath() {
  const book = (view ?? firm)?.name;
  return `stream?${new URLSearchParams({ view: "desk", ...(book && { book }) })}`;
}

function draw() {
  const offline = Boolean(loss);
  document.title = [offline && "DISCONNECTED", view?.name, "Tailwatch"].filter(Boolean).join(" · ");
  document.body.classList.toggle("offline", offline);
  document.body.classList.toggle("book-open", Boolean(view));
  show(byId("alarms"), alarms(push, loss));
  show(byId("connection"), push && !offline && [html("span", { class: "good" }, "● connected"), ` ${clock(push.now)} UTC`]);
  show(byId("sources"), push && !offline && sourceBadges(push.sources));
  show(byId("restrictions"), restrictions(tree));
  show(byId("caller"), caller && `${caller.name} · ${caller.role.replace("_", " ")}`);
  byId("sign-out").hidden = !push || !hasToken();
  byId("desk").hidden = !push;
  if (!push) return;
  byId("simulated").hidden = !push.simulated;
  byId("book").hidden = !view;
  byId("summary").hidden = Boolean(view);
  byId("firm-day").hidden = byId("firm-stress").hidden = !firm;
  overview.draw(tree, view?.name, offline);
  if (view) view.draw(tree.nodes.get(view.name), push.now, offline);
  else show(byId("all-events"), events.view(push.now, push.table.rows[0]?.figure?.horizon));
  firm?.draw();
}

function onDesk(newest) {
  if (loss) for (const log of [events, view?.events]) log?.forget();
  if (!push && hasToken()) ask("whoami").then(({ data }) => (caller = data));
  if (newest.table) tree = new Tree(newest.table, tree);
  [push, loss] = [{ table: push?.table, ...newest }, undefined];
  events.refresh();
  (view ?? firm)?.push(newest.book);
  if (chooseFirm()) {
    events.forget();
    reconnect();
  }
  draw();
}

/** True if it changed. */
function chooseFirm() {
  const name = view ? undefined : tree.firm?.row.book;
  if (name === firm?.name) return false;
  firm = name && new FirmView(name, draw);
  return true;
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
    scrollTo(0, 0);
    chooseFirm();
    events.forget();
    reconnect(); // a stream carries the snapshot of one book
  }
  draw();
}

async function askForToken() {
  const form = byId("sign-in");
  [push, tree, loss, caller] = [undefined, new Tree(), undefined, undefined];
  draw();
  show(byId("sign-in-note"), hasToken() ? "That token was refused." : "Any token can watch. Halting a book needs one that may.");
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
byId("sign-out").onclick = () => {
  dropToken();
  location.reload();
};
addEventListener("hashchange", readAddress);
addEventListener("resize", draw);
readAddress();
for (;;) {
  await follow(streamPath, { desk: onDesk, events: onEvents }, onLoss);
  await askForToken();
}
