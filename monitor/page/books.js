// Reading snapshots and the table's rows: the headline figure and the order of concern.

export const LIMIT_CONCERN = { ok: 0, unknown: 1, warning: 2, violated: 4 };
export const TRADING_CONCERN = { active: 0, reduce_only: 3, halted: 4 };
export const STATUS_CONCERN = { current: 0, closed: 0, warming: 1, stale: 3, missing: 5 };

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

/** Higher is worse: by the row's worst state, and then by its limit use. */
export function concernOf(row) {
  const states = [STATUS_CONCERN[statusOf(row)], LIMIT_CONCERN[row.limit?.state ?? "ok"], TRADING_CONCERN[row.trading ?? "active"]];
  // In steps of 5%, so that close neighbours do not swap at every push.
  const use = Math.floor((row.limit?.utilization ?? -1) * 20);
  return Math.max(...states) * 1e6 + Math.min(use, 1e5);
}
