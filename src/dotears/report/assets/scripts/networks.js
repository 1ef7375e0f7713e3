// The section of the networks: a switch between methods, the filters, the picture and the table.

function whyNoEdges(study, network, name) {
  const { name: method, listing, total } = network;
  if (!network.genes.has(name)) {
    const why = study.effects.columnOf.has(name) ? study.unselected.get(name.toLowerCase()) : "not measured";
    return `${name} is not among the genes that ${method} fitted${why ? `: ${why}` : ""}.`;
  }
  const n = listing.rows.filter(touches([name])).length;
  if (n) return `${name} has ${counted(n, "edge")}, but none passes the filters.`;
  return listing.rows.length < total ? `${name} is in none of the edges that this page holds.` : `${method} found no edge of ${name}.`;
}

function pictureKey(network, drawn, loops, perturbed) {
  const entry = (look, sign, meaning) => html("span", {}, html("b", { class: look }, sign), ` ${meaning}`);
  const signs = drawn.every((edge) => edge.undirected) ? [["—", "rise together"], ["—", "move apart"]] : [["→", "raises"], ["⊣", "lowers"]];
  return html("p", { class: "key note" },
    network.weighted && entry("raises", ...signs[0]), network.weighted && entry("lowers", ...signs[1]),
    !network.weighted && html("span", {}, `${network.name} gives no signs.`),
    loops.size > 0 && entry("swatch loop", "", "in a loop"),
    drawn.some((edge) => edge.doubtful) && entry("", "╌", "the effects do not bear it out"),
    drawn.some((edge) => !perturbed(edge.target)) && entry("swatch", "", "never perturbed"));
}

function networksView(study, container) {
  const { memory, networks } = study;
  const current = () => networks.find((network) => network.name === choice.value);
  const measure = (edge) => (current().by_probability ? edge.probability : Math.abs(edge.weight));
  const perturbed = (name) => study.effects.rowOf.has(name);
  const tables = new Map();

  const choice = html("select", { id: "method", change: switchMethod },
    ...networks.map((network) => html("option", { value: network.name }, network.title)),
    ...study.without_network.map((title) => html("option", { disabled: "" }, title)));
  choice.value = memory.get("method", networks[0].name);
  const search = searchBox(study, { id: "network-search", onSearch: update });
  const threshold = html("input", { id: "threshold", type: "number", min: 0, step: 0.05, input: debounced(search.run) });
  const thresholdLabel = html("label", { for: "threshold" });
  const borneOut = html("input", { type: "checkbox", change: search.run });
  borneOut.checked = memory.get("borne out", false);
  const [status, picture, listing] = [html("p", { id: "count", class: "note", role: "status" }), html("div", { id: "picture" }), html("div")];

  function switchMethod() {
    const network = current();
    memory.set("method", network.name);
    threshold.value = memory.get(`threshold of ${network.name}`, network.threshold);
    thresholdLabel.textContent = network.by_probability ? "Probability above" : "|Weight| above";
    threshold.parentNode.hidden = !network.weighted;
    if (!tables.has(network)) {
      tables.set(network, edgeTable(study, network.listing, { label: `Edges of ${network.name}`, fileName: "edges-chosen.csv" }));
    }
    fill(listing, tables.get(network).node);
    search.run();
  }

  function account(network, shown, drawn, names, cut) {
    const { name: method, total, listing: { rows } } = network;
    const filters = [
      names && "touch the genes searched for",
      rows.some((edge) => measure(edge) <= cut) && `have a ${network.by_probability ? "probability" : "|weight|"} above ${cut}`,
      borneOut.checked && "are borne out",
    ].filter(Boolean);
    return [
      `${method} has ${counted(total, "edge")}${network.direct ? "" : ", indirect ones included"}.`,
      rows.length < total && `This page holds the first ${whole(rows.length)}${network.file ? `, and ${network.file} has all` : ""}.`,
      filters.length > 0 && `Listed: the ${whole(shown.length)} that ${filters.join(" and ")}.`,
      drawn.length < shown.length && `The picture has ${drawn.length}${names ? "" : "; search for a gene to see its own"}.`,
    ].filter(Boolean).join(" ");
  }

  let drawnWidth;
  function update(names) {
    const network = current();
    const cut = network.weighted ? Math.max(0, Number(threshold.value)) : 0;
    memory.set(`threshold of ${network.name}`, cut);
    memory.set("borne out", borneOut.checked);
    for (const edge of network.listing.rows) edge.doubtful = Boolean(edge.reading) && !study.supporting.includes(edge.reading);
    const shown = network.listing.rows.filter(touches(names))
      .filter((edge) => measure(edge) > cut && (!borneOut.checked || study.supporting.includes(edge.reading)));
    const width = (drawnWidth = picture.clientWidth);
    const drawn = drawable(shown, width, new Set(names));
    const loops = network.direct ? edgesInLoops(drawn) : new Set();
    const options = { width, weighted: network.weighted, loops, searched: new Set(names), perturbed, pickGene: (name) => study.showGene(name), pickEdge: (edge) => showPair(study, edge) };
    fill(picture, ...(drawn.length ? [networkPicture(drawn, options), pictureKey(network, drawn, loops, perturbed), simulatedLabel(study)] : []));
    status.textContent = account(network, shown, drawn, names, cut);
    tables.get(network).show(shown);
    return names?.filter((name) => !shown.some(touches([name]))).map((name) => whyNoEdges(study, network, name));
  }

  const controls = html("div", { class: "controls" },
    html("div", {}, html("label", { for: "method" }, "Method"), choice), search.control, html("div", {}, thresholdLabel, threshold),
    html("label", { class: "plain" }, borneOut, " Only edges that the effects bear out"));
  fill(container, controls, search.notes, status, picture, listing);
  switchMethod();
  addEventListener("resize", debounced(() => !onPaper.active && picture.clientWidth !== drawnWidth && search.run()));
}

const simulatedLabel = (study) => study.simulated && html("span", { class: "simulated" }, "Simulated data");
