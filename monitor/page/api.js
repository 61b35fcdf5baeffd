// Requests to the monitor, with the token that this tab holds.

const TOKEN_KEY = "tailwatch-token";
const PATIENCE_MS = 10_000;

export const hasToken = () => sessionStorage.getItem(TOKEN_KEY) !== null;
export const keepToken = (token) => sessionStorage.setItem(TOKEN_KEY, token.trim());
export const dropToken = () => sessionStorage.removeItem(TOKEN_KEY);
export const bookPath = (book, route, query = {}) =>
  `books/${encodeURIComponent(book)}/${route}?${new URLSearchParams(query)}`;

/** The response, if it is a success. Otherwise throws the monitor's message, with its `status`. */
export async function request(path, options) {
  // A header holds bytes, and the monitor reads them as UTF-8.
  const token = String.fromCharCode(...new TextEncoder().encode(sessionStorage.getItem(TOKEN_KEY) ?? ""));
  const response = await fetch(path, { ...options, headers: token ? { Authorization: `Bearer ${token}` } : {} });
  if (response.ok) return response;
  const { message = `the answer was ${response.status}` } = await response.json().catch(() => ({}));
  throw Object.assign(new Error(message), { status: response.status });
}

/** Gives `{ data }` or `{ error }`, in words. The second has a `status` if the monitor answered. */
export async function ask(path, body, method = "POST") {
  const post = body && { method, body: JSON.stringify(body) };
  try {
    return { data: await (await request(path, { ...post, signal: AbortSignal.timeout(PATIENCE_MS) })).json() };
  } catch (error) {
    return { error: error.status ? error.message : "the monitor did not answer", status: error.status };
  }
}

/** An answer that is asked for again once it is `seconds` old, one request at a time. */
export class Polled {
  answer = {};
  #due = 0;
  #answered = Infinity;

  constructor(path, seconds, onAnswer) {
    Object.assign(this, { path, seconds, onAnswer });
  }

  async refresh() {
    if (performance.now() < this.#due) return;
    this.#due = Infinity;
    this.answer = await ask(this.path);
    this.#answered = performance.now();
    this.#due = this.#answered + this.seconds * 1000;
    this.onAnswer();
  }

  /** True of an answer that has outlived its turn, as after a lost connection, or rests on old prices. */
  get old() {
    return performance.now() - this.#answered > 3 * this.seconds * 1000 || this.answer.data?.status === "stale";
  }
}
