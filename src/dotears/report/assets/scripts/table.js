// A table that sorts, turns pages, and prints all its rows.

const ROWS_PER_PAGE = 10;

// A column of analyses/blocks.py, with how to show and to sort it.
function listedColumn(column) {
  const values = (row) => column.keys.map((key) => row[key]);
  const bySize = ["signed", "interval", "error", "halves", "tested"].includes(column.kind);
  return {
    ...column,
    look: { gene: "name", prose: "prose" }[column.kind],
    isText: ["text", "prose", "gene", "middle", "flag"].includes(column.kind),
    ascendingFirst: ["text", "prose", "gene", "middle", "pvalue"].includes(column.kind),
    show: (row) => (values(row)[0] === null ? UNKNOWN : FORMATS[column.kind](...values(row))),
    rank: (row) => (bySize && values(row)[0] !== null ? Math.abs(values(row)[0]) : values(row)[0]),
  };
}

function rowOrder(column, descending) {
  return (a, b) => {
    const [first, second] = [column.rank(a), column.rank(b)];
    if (first === null || second === null) return (first === null) - (second === null); // unknown comes last
    const order = typeof first === "string" ? first.localeCompare(second, "en", { numeric: true }) : first - second;
    return descending ? -order : order;
  };
}

const onPaper = { active: false, tables: new Set() };

for (const [event, active] of [["beforeprint", true], ["afterprint", false]]) {
  addEventListener(event, () => {
    onPaper.active = active;
    for (const table of onPaper.tables) table.node.isConnected ? table.draw() : onPaper.tables.delete(table);
    for (const details of document.querySelectorAll(active ? "details:not([open])" : "details.opened")) {
      details.open = details.classList.toggle("opened", active);
    }
  });
}

// `memory` keeps the order and the page under `label`. `printedBeneath(row)` is a line that only paper has.
function dataTable({ label, columns, memory, printedBeneath, rowsPerPage = ROWS_PER_PAGE }) {
  let rows = [];
  let { by, descending, page } = memory?.get(label) ?? { by: null, descending: false, page: 0 };
  const sorted = () => {
    const column = columns.find((column) => column.label === by);
    return column ? [...rows].sort(rowOrder(column, descending)) : rows;
  };
  const lastPage = () => Math.max(0, Math.ceil(rows.length / rowsPerPage) - 1);
  const look = (column) => [column.isText && "text", column.look].filter(Boolean).join(" ");

  // A third press gives the first order back, which is by support.
  function sortBy(column) {
    if (by !== column.label) [by, descending] = [column.label, !column.ascendingFirst];
    else if (descending === !column.ascendingFirst) descending = !descending;
    else by = null;
    turnTo(0);
  }

  function turnTo(wanted) {
    page = Math.min(Math.max(wanted, 0), lastPage());
    memory?.set(label, { by, descending, page });
    draw();
  }

  const headers = columns.map((column) => html("th", { scope: "col", class: look(column) },
    column.header ?? link(column.label, () => sortBy(column), { title: column.meaning ?? "" }),
    column.unit && html("small", {}, column.unit)));
  const body = html("tbody");
  const frame = scrolling(label, html("table", {}, html("thead", {}, html("tr", {}, ...headers)), body));
  const [previous, place, next] = [button("Previous", () => turnTo(page - 1)), html("span", { role: "status" }), button("Next", () => turnTo(page + 1))];
  const pager = html("div", { class: "pager" }, previous, place, next);

  function tableRows(row) {
    const cells = columns.map((column) => html("td", { class: look(column) }, column.show(row)));
    const beneath = onPaper.active && printedBeneath?.(row);
    if (!beneath) return [html("tr", {}, ...cells)];
    return [html("tr", { class: "continued" }, ...cells), html("tr", {}, html("td"), html("td", { class: "prose quiet", colspan: columns.length - 1 }, beneath))];
  }

  function draw() {
    const first = page * rowsPerPage;
    const shown = onPaper.active ? sorted() : sorted().slice(first, first + rowsPerPage);
    body.replaceChildren(...shown.flatMap(tableRows));
    place.textContent = `${whole(first + 1)} to ${whole(first + shown.length)} of ${whole(rows.length)}`;
    // A button that is really disabled would drop the keyboard's focus.
    previous.setAttribute("aria-disabled", page === 0);
    next.setAttribute("aria-disabled", page === lastPage());
    pager.hidden = rows.length <= rowsPerPage;
    frame.hidden = rows.length === 0;
    headers.forEach((header, at) => {
      header.setAttribute("aria-sort", columns[at].label !== by ? "none" : descending ? "descending" : "ascending");
    });
  }

  // The first rows open on the page that the reader left.
  let opened = false;
  function show(shown) {
    rows = shown;
    turnTo(opened ? 0 : page);
    opened = true;
    return table;
  }

  const table = { node: html("div", {}, frame, pager), show, draw, sorted };
  onPaper.tables.add(table);
  return table;
}

function columnKey(columns) {
  const terms = columns.filter((column) => column.meaning).map((column) => html("li", {}, html("b", {}, `${column.label}: `), column.meaning));
  return terms.length > 0 && html("details", {}, html("summary", {}, "What the columns mean"), html("ul", { class: "note" }, ...terms));
}

function sortableTableView(study, container, { label, listing }) {
  const columns = readListing(listing).columns.map(listedColumn);
  const table = dataTable({ label, columns, memory: study.memory }).show(listing.rows);
  const save = button("Download CSV", () => download(listing, table.sorted(), `${label.toLowerCase()}.csv`));
  fill(container, html("div", { class: "sortable" }, table.node, html("div", { class: "actions" }, save), columnKey(columns)));
}
