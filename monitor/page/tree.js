// The table's rows as a tree: building it, ordering it, and listing the lines that are in sight.

import { concernOf, distinct } from "desk/books";

const { compare } = new Intl.Collator("en", { numeric: true });

export class Tree {
  nodes = new Map();
  roots = [];

  /** A missing book has no figures, so it keeps the parent that it had in the tree `before`. */
  constructor({ rows, missing } = { rows: [], missing: [] }, before) {
    const lost = missing.map((book) => ({ book, status: "missing", parent: before?.nodes.get(book)?.row.parent }));
    for (const row of [...rows, ...lost]) this.nodes.set(row.book, { row, children: [] });
    for (const node of this.nodes.values()) {
      const parent = this.nodes.get(node.row.parent);
      // During a reload, rows of the old and the new configuration can make a circle.
      if (parent && parent !== node && !ancestors(parent).includes(node)) node.parent = parent;
      (node.parent?.children ?? this.roots).push(node);
    }
    this.roots.forEach(sumUp);
    this.currencies = distinct(rows, "currency");
  }

  /** The top book with the most under it, or the only book. */
  get firm() {
    const largest = this.roots.reduce((a, b) => (b.descendants > a.descendants ? b : a), this.roots[0]);
    return largest?.descendants > 0 || this.nodes.size === 1 ? largest : undefined;
  }

  /**
   * The lines in sight, and how many names hold `wanted`. A match keeps its ancestors, and can be
   * opened onto its own children. `isOpen(node, leadsToMatch)` says whether a parent is unfolded.
   */
  lines(wanted, order, isOpen) {
    const kept = new Set();
    const matches = wanted ? [...this.nodes.values()].filter(({ row }) => row.book.toLowerCase().includes(wanted)) : [];
    for (const match of matches) for (let node = match; node && !kept.has(node); node = node.parent) kept.add(node);
    const lines = [];
    const list = (nodes, depth) => {
      for (const node of nodes.toSorted(order)) {
        const leading = node.children.filter((child) => kept.has(child));
        const open = node.children.length > 0 && isOpen(node, leading.length > 0);
        lines.push({ node, depth, open });
        if (open) list(leading.length ? leading : node.children, depth + 1);
      }
    };
    list(wanted ? this.roots.filter((root) => kept.has(root)) : this.roots, 0);
    return { lines, matches: matches.length };
  }
}

/** Its parent first. */
export function ancestors(node) {
  const found = [];
  for (let above = node?.parent; above; above = above.parent) found.push(above);
  return found;
}

/** `worst` is the book of most concern among a node and its descendants. */
function sumUp(node) {
  Object.assign(node, { concern: concernOf(node.row), worst: node, descendants: 0 });
  for (const child of node.children) {
    sumUp(child);
    node.descendants += child.descendants + 1;
    if (child.worst.concern > node.worst.concern) node.worst = child.worst;
  }
}

const byName = (a, b) => compare(a.row.book, b.row.book);
export const worstFirst = (a, b) => b.worst.concern - a.worst.concern || byName(a, b);

/** By each book's own value, with `direction` 1 or −1. Those that have none are last either way. */
export const orderBy = (valueOf, direction) => (a, b) => {
  const [first, second] = [valueOf(a.row) ?? null, valueOf(b.row) ?? null];
  if (first === null || second === null) return (first === null) - (second === null) || byName(a, b);
  return direction * (typeof first === "string" ? compare(first, second) : first - second) || byName(a, b);
};
