// The firm as a tree that is searched, sorted and folded, a page of lines at a time.

import { byId, html, show } from "desk/dom";
import { figureName, whole } from "desk/format";
import { ancestors, orderBy, worstFirst } from "desk/tree";
import { COLUMNS } from "desk/tree_columns";
import { heading, note } from "desk/widgets";

const PAGE = 100; // lines; drawing thousands at each push would freeze the tab

export class Overview {
  #page = 0;
  #sort; // { column, direction }, or none for worst first
  #folds = new Map(); // whether a book is open, where the user has said
  #searchFolds = new Map(); // the same for the present search alone
  #revealed; // the open book, once the tree has been unfolded and scrolled to it

  constructor(redraw) {
    const turnTo = (page) => {
      this.#page = page;
      byId("rows").scrollTop = 0;
      redraw();
    };
    const sortBy = (sort) => {
      this.#sort = sort;
      turnTo(0);
    };
    byId("filter").oninput = () => {
      this.#searchFolds.clear();
      turnTo(0);
    };
    byId("previous").onclick = () => turnTo(this.#page - 1);
    byId("next").onclick = () => turnTo(this.#page + 1);
    byId("worst-first").onclick = () => sortBy(undefined);
    byId("rows").onclick = ({ target }) => {
      const column = COLUMNS.find(({ key }) => key === target.dataset.sort);
      if (column) sortBy({ column, direction: column === this.#sort?.column ? -this.#sort.direction : (column.first ?? -1) });
      if (!target.matches("button.fold")) return;
      this.#chosenFolds.set(target.closest("tr").dataset.book, target.ariaExpanded !== "true");
      redraw();
    };
    byId("rows").onkeydown = steer;
  }

  get #wanted() {
    return byId("filter").value.trim().toLowerCase();
  }

  get #chosenFolds() {
    return this.#wanted ? this.#searchFolds : this.#folds;
  }

  draw(tree, opened, offline) {
    const [wanted, folds, sort] = [this.#wanted, this.#chosenFolds, this.#sort];
    const reveal = opened !== this.#revealed && tree.nodes.get(opened);
    if (reveal || !opened) this.#revealed = opened;
    if (reveal) for (const { row } of ancestors(reveal)) this.#folds.set(row.book, true);
    // A large firm starts folded below its top, or its first division would fill the page.
    const isOpen = (node, leadsToMatch) => folds.get(node.row.book) ?? (wanted ? leadsToMatch : !node.parent || tree.nodes.size <= PAGE);
    const { lines, matches } = tree.lines(wanted, sort ? orderBy(sort.column.value, sort.direction) : worstFirst, isOpen);
    const last = Math.max(Math.ceil(lines.length / PAGE) - 1, 0);
    const place = reveal ? lines.findIndex(({ node }) => node === reveal) : -1;
    this.#page = place >= 0 ? Math.floor(place / PAGE) : Math.min(this.#page, last);
    const first = this.#page * PAGE;
    const drawn = lines.slice(first, first + PAGE);
    const above = ancestors(drawn[0]?.node).reverse().map((node, depth) => ({ node, depth, open: true }));
    const figure = lines.find(({ node }) => node.row.figure)?.node.row.figure;
    const mixed = tree.currencies.length > 1;
    const shown = [...above, ...drawn].map((line) => ({ ...line, currency: mixed && line.node.row.currency }));
    const count = wanted ? `${whole(matches)} of ${whole(tree.nodes.size)}` : whole(tree.nodes.size);

    byId("pager").hidden = last === 0;
    byId("previous").disabled = this.#page === 0;
    byId("next").disabled = this.#page === last;
    byId("worst-first").ariaPressed = !sort;
    show(byId("range"), `${whole(first + 1)}–${whole(first + drawn.length)} of ${whole(lines.length)}`);
    show(byId("overview-heading"), heading("Books", [count, figure && figureName(figure), !mixed && tree.currencies[0]].filter(Boolean).join(" · ")));
    keepingFocus(() =>
      show(byId("rows"), wanted && !matches ? note("No book's name holds that.") : linesTable(shown, sort, opened, offline)),
    );
    const row = reveal && byId("rows").querySelector("tr.open");
    if (row) byId("rows").scrollTop = row.offsetTop - byId("rows").clientHeight / 2;
  }
}

function linesTable(lines, sort, opened, offline) {
  const title = (column) => {
    const [way, arrow] = column !== sort?.column ? ["none", ""] : sort.direction > 0 ? ["ascending", " ↑"] : ["descending", " ↓"];
    const attributes = { scope: "col", "aria-sort": way, class: classes(column.kind && "number-title", column.needs) };
    return html("th", attributes, html("button", { "data-sort": column.key }, column.title, arrow));
  };
  const tableRow = (line) => {
    const { row, children } = line.node;
    // An age and a coverage stay true of a stale book, but not of a page that has lost its stream.
    const cells = COLUMNS.map(({ key, kind, needs, cell }) =>
      html("td", { "data-column": key, class: classes(kind && offline ? "number" : kind, needs) }, cell(row, line, offline)),
    );
    const kinds = classes(row.book === opened && "open", row.status === "stale" && "old", children.length > 0 && "parent");
    return html("tr", { "data-book": row.book, class: kinds }, cells);
  };
  return html("table", {}, html("thead", {}, html("tr", {}, COLUMNS.map(title))), html("tbody", {}, lines.map(tableRow)));
}

const classes = (...names) => names.filter(Boolean).join(" ");
const rowOf = (book) => [...byId("rows").querySelectorAll("tbody tr")].find((row) => row.dataset.book === book);

/** Rows are redrawn in place, so when the order changes the focus has to follow its book. */
function keepingFocus(redraw) {
  const focused = document.activeElement;
  const book = focused?.closest("#rows tr")?.dataset.book;
  redraw();
  if (book !== undefined) rowOf(book)?.querySelector(focused.localName)?.focus({ preventScroll: true });
}

/** Up and down move between books. Left folds one, and right unfolds it. */
function steer(event) {
  const row = event.target.closest("tbody tr");
  if (!row || event.altKey || event.metaKey || !event.key.startsWith("Arrow")) return;
  event.preventDefault();
  ({ ArrowUp: row.previousElementSibling, ArrowDown: row.nextElementSibling })[event.key]?.querySelector("a").focus();
  const fold = row.querySelector("button.fold");
  if (fold && fold.ariaExpanded === { ArrowLeft: "true", ArrowRight: "false" }[event.key]) fold.click();
}
