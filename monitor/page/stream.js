// Following the monitor's server-sent events. EventSource cannot send a token, so this uses fetch.

import { request } from "desk/api";

const SILENCE_MS = 3000; // six missed pushes
const RETRY_MS = 1000;
const MOVED = Symbol("another path is wanted");

let connection;

/** Asks `follow` for its path again at once, which counts as no failure. */
export const reconnect = () => connection?.abort(MOVED);

/** Calls `handlers[name]` for each event and `lost` for each failure. Returns if the token is refused. */
export async function follow(path, handlers, lost) {
  for (;;) {
    // A browser allows six connections to a host, so a tab that nobody sees gives its own up.
    while (document.hidden) {
      await new Promise((shown) => document.addEventListener("visibilitychange", shown, { once: true }));
    }
    connection = new AbortController();
    try {
      await read(path(), connection, handlers);
      lost(document.hidden ? "this tab was in the background" : "the monitor closed the connection");
    } catch (error) {
      if (error.status === 401) return;
      if (connection.signal.reason === MOVED) continue;
      const silent = connection.signal.aborted;
      lost(error.status ? error.message : silent ? "the monitor is silent" : "the monitor cannot be read");
    }
    connection.abort();
    await new Promise((retry) => setTimeout(retry, RETRY_MS));
  }
}

async function read(path, connection, handlers) {
  const watch = () => setTimeout(() => connection.abort(), SILENCE_MS);
  let watchdog = watch();
  const response = await request(path, { signal: connection.signal });
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  let unfinished = "";
  while (!document.hidden) {
    const { done, value } = await reader.read();
    connection.signal.throwIfAborted(); // what was already on its way may be of another book
    if (done) return;
    clearTimeout(watchdog);
    watchdog = watch();
    const messages = (unfinished + value).split("\n\n");
    unfinished = messages.pop();
    for (const message of messages) {
      const [, name, data] = message.match(/^event: (\w+)\ndata: (.*)$/s) ?? [];
      handlers[name]?.(JSON.parse(data));
    }
  }
}
