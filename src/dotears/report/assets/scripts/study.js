// Unpacks what the analyses' `page_data` put into the page.

const bytesOf = (base64) => Uint8Array.from(atob(base64), (letter) => letter.charCodeAt(0));

// A listing's cells are the text of its CSV file. `cells` keeps that text, for taking rows out in full.
function readListing(listing) {
  const parse = { text: String, number: (text) => Number(text.replace("inf", "Infinity")), flag: (text) => text === "True" };
  listing.rows = listing.rows.map((cells) => {
    const values = cells.map((text, at) => [listing.header[at], text === "" ? null : parse[listing.types[at]](text)]);
    return { ...Object.fromEntries(values), csv: cells };
  });
  return listing;
}

// Rows × columns, of which the page may hold only some entries.
function readMatrix({ rows, columns, ...packed }) {
  const [starts, indices] = [packed.starts, packed.indices].map((text) => new Uint32Array(bytesOf(text).buffer));
  const [values, errors, logP] = [packed.values, packed.errors, packed.log_p].map((text) => new Float32Array(bytesOf(text).buffer));
  const flags = bytesOf(packed.flags);
  const [rowOf, columnOf] = [rows, columns].map((names) => new Map(names.map((name, at) => [name, at])));
  const entry = (row, at) => ({
    source: rows[row], target: columns[indices[at]],
    value: values[at], error: errors[at], pvalue: 10 ** logP[at], responds: (flags[at] & 1) > 0, isEdge: (flags[at] & 2) > 0,
  });
  function get(source, target) {
    const row = rowOf.get(source);
    if (row === undefined) return null;
    const offset = indices.subarray(starts[row], starts[row + 1]).indexOf(columnOf.get(target));
    return offset < 0 ? null : entry(row, starts[row] + offset);
  }
  function inRow(source) {
    const row = rowOf.get(source);
    return Array.from({ length: starts[row + 1] - starts[row] }, (_, offset) => entry(row, starts[row] + offset));
  }
  const inColumn = (target) => rows.map((source) => get(source, target)).filter(Boolean);
  return { rowOf, columnOf, get, inRow, inColumn };
}

function readStudy() {
  const study = JSON.parse(byId("study").textContent);
  study.memory = openMemory(`dotears ${study.key}`);
  study.ticks = openTicks(study.memory);
  study.shortlist = study.shortlist ? readListing(study.shortlist) : { rows: [] };
  readListing(study.guides);
  study.cellsOf = new Map(study.cells_of);
  for (const network of study.networks) {
    const { rows } = readListing(network.listing);
    network.edgeOf = new Map(rows.map((edge) => [pairKey(edge.source, edge.target), edge]));
    for (const edge of rows) edge.network = network;
    // Only marks and associations are the same both ways without being a loop.
    if (!network.weighted || !network.direct) {
      for (const edge of rows) edge.undirected = network.edgeOf.get(pairKey(edge.target, edge.source))?.weight === edge.weight;
    }
    network.genes = new Set(network.genes.map((at) => study.names[at]));
  }
  for (const edge of study.shortlist.rows) {
    edge.network = study.networks.find((network) => network.name === edge.method);
    edge.undirected = edge.network.edgeOf.get(pairKey(edge.source, edge.target))?.undirected;
  }
  study.effects = readMatrix(study.effects);
  for (const condition of study.conditions) condition.effects = readMatrix(condition.effects);
  study.guideEffects = readMatrix(study.guide_effects);
  study.cells = new Map(study.cells.map((cells) => [cells.knockdown, { ...cells, genes: new Map(cells.genes) }]));
  const byName = (groups) => new Map(groups.flatMap(([why, names]) => names.map((name) => [name.toLowerCase(), why])));
  study.leftOut = byName(study.left_out);
  study.unselected = byName(study.unselected);
  return study;
}
