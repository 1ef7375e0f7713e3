// A table of edges with tick boxes, and the buttons that take its rows out.

function tickBox(study, edge) {
  const change = (event) => study.ticks.set([edge], event.target.checked);
  const box = html("input", { type: "checkbox", "aria-label": `Tick ${edgeName(edge)}`, change });
  box.edge = edge;
  box.checked = study.ticks.has(edge);
  return box;
}

function edgeTable(study, listing, { label, fileName }) {
  const tickAll = html("input", { type: "checkbox", "aria-label": "Tick all rows", change: () => study.ticks.set(table.sorted(), tickAll.checked) });
  const edgeLink = (edge) => html("button", { type: "button", class: "link", click: () => showPair(study, edge) },
    html("span", {}, `${edge.source} `, html("b", { class: edge.weight < 0 ? "lowers" : "raises" }, arrow(edge))), " ", html("span", {}, edge.target));
  const columns = [
    { header: tickAll, look: "tick", show: (edge) => tickBox(study, edge) },
    { label: "Edge", look: "name", isText: true, ascendingFirst: true, show: edgeLink, rank: edgeName },
    ...listing.columns.map(listedColumn),
  ];
  const table = dataTable({ label, columns, memory: study.memory, printedBeneath: (edge) => edge.summary });

  // A search must not drop an edge that was ticked before it.
  const ticked = () => listing.rows.filter(study.ticks.has);
  const chosen = () => (ticked().length ? ticked() : table.sorted());
  const scope = html("span", { class: "note", role: "status" });
  const clear = link("Clear ticks", () => {
    study.ticks.set(listing.rows, false);
    tickAll.focus();
  });
  function copyChosen() {
    scope.textContent = copy(listing, chosen()) ? `Copied ${counted(chosen().length, "edge")}.` : "The browser refused. Use Download CSV.";
  }
  const actions = html("div", { class: "actions" },
    button("Copy", copyChosen), button("Download CSV", () => download(listing, chosen(), fileName)), scope, clear);

  function showTicks() {
    for (const box of table.node.querySelectorAll("tbody input")) box.checked = study.ticks.has(box.edge);
    const [rows, n] = [table.sorted(), ticked().length];
    tickAll.checked = rows.length > 0 && rows.every(study.ticks.has);
    tickAll.indeterminate = !tickAll.checked && rows.some(study.ticks.has);
    scope.textContent = n ? `the ${counted(n, "ticked edge")}` : `${counted(rows.length, "edge")}, or tick some`;
    clear.hidden = n === 0;
    actions.hidden = chosen().length === 0;
  }
  study.ticks.onChange(showTicks);

  function show(edges) {
    table.show(edges);
    showTicks();
  }
  return { node: html("div", { class: "edges" }, table.node, actions, columnKey(columns)), show };
}

const touches = (names) => (edge) => !names || names.includes(edge.source) || names.includes(edge.target);

function shortlistView(study, container) {
  const { rows } = study.shortlist;
  const table = edgeTable(study, study.shortlist, { label: "Shortlist", fileName: "shortlist-chosen.csv" });
  const status = note();
  const search = searchBox(study, {
    id: "shortlist-search",
    onSearch(names) {
      const shown = rows.filter(touches(names));
      table.show(shown);
      status.textContent = names ? `Listed: the ${whole(shown.length)} that touch the genes searched for.` : "";
      return names?.filter((name) => !rows.some(touches([name]))).map((name) => `${name} is in no shortlisted edge.`);
    },
  });
  fill(container, rows.length > ROWS_PER_PAGE && html("div", { class: "controls" }, search.control), search.notes, status, table.node, html("p", { class: "note on-screen" }, "Click an edge for its evidence."));
  search.run();
}
