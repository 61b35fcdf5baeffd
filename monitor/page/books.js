// Reading book snapshots: the headline figure, the worst limit and the order of concern.

const LIMIT_CONCERN = { ok: 0, unknown: 1, warning: 2, violated: 4 };
const STATUS_CONCERN = { current: 0, closed: 0, warming: 1, stale: 3, missing: 5 };

export const distinct = (rows, field) => [...new Set(rows.map((row) => row[field]))];

/** An ok book is called current, because beside a violated limit "ok" would mislead. */
export function statusOf(book) {
  if (book.status === "ok") return "current";
  return book.status === "stale" && book.market_open === false ? "closed" : book.status;
}

/** The first method nearest 99%, at the horizon given, or else at 1d, or else at the first. */
export function headline(book, horizon) {
  const horizons = distinct(book.risk, "horizon");
  const chosen = [horizon, "1d", horizons[0]].find((each) => horizons.includes(each));
  return book.risk
    .filter((each) => each.horizon === chosen && each.method === book.risk[0].method)
    .sort((a, b) => Math.abs(a.confidence - 0.99) - Math.abs(b.confidence - 0.99))[0];
}

export const worstLimit = (book) =>
  book.limits.toSorted(
    (a, b) => LIMIT_CONCERN[b.state] - LIMIT_CONCERN[a.state] || (b.utilization ?? 0) - (a.utilization ?? 0),
  )[0];

/** Every book of a push, worst first. A missing one has a status and no figures. */
export function worstFirst(push) {
  const reason = "no worker has current figures for it";
  const missing = push.missing.map((book) => ({ book, status: "missing", reason, risk: [], limits: [] }));
  const ranked = [...push.books, ...missing].map((book) => {
    const limit = worstLimit(book);
    const concern = Math.max(STATUS_CONCERN[statusOf(book)], LIMIT_CONCERN[limit?.state ?? "ok"]);
    // In steps of 5%, so that close neighbours do not swap at every push.
    return { book, concern, use: Math.floor((limit?.utilization ?? -1) * 20) };
  });
  return ranked.sort((a, b) => b.concern - a.concern || b.use - a.use).map(({ book }) => book);
}
