// A view for each gene or perturbation: what it moves, what moves it, and its guides side by side.

const MOST_VIEWS = 8;
const GENES_BESIDE_GUIDES = 8;

const byEvidence = (a, b) => Math.abs(b.value / b.error) - Math.abs(a.value / a.error);

const responses = (effects) => effects.filter((effect) => effect.responds && effect.source !== effect.target).sort(byEvidence);

// An effect and its 95% interval, on an axis from −reach to reach.
function intervalBar({ value, error }, reach) {
  const x = (number) => 60 + 56 * Math.max(-1, Math.min(1, number / reach));
  return svg("svg", { class: `bar ${value < 0 ? "down" : "up"}`, viewBox: "0 0 120 16", "aria-hidden": true },
    svg("path", { class: "zero", d: "M60 0V16" }),
    svg("path", { d: `M${x(value - Z_95 * error)} 8H${x(value + Z_95 * error)}` }), svg("circle", { cx: x(value), cy: 8, r: 2.5 }));
}

function effectColumns(study, effects) {
  const reach = Math.max(...effects.map((effect) => Math.abs(effect.value) + effect.error));
  return [
    { header: "", look: "bar", show: (effect) => intervalBar(effect, reach) },
    listedColumn({ label: `Effect of ${study.noun}`, unit: `${study.unit} (95% interval)`, kind: "error", keys: ["value", "error"] }),
    listedColumn({ label: "p", kind: "pvalue", keys: ["pvalue"] }),
  ];
}

function responseTable(study, { title, effects, end, total }) {
  const columns = [
    { label: end === "target" ? "Gene" : "Source", look: "name", isText: true, ascendingFirst: true, rank: (effect) => effect[end], show: (effect) => link(effect[end], () => showPair(study, effect)) },
    ...effectColumns(study, effects),
    { label: "Edge", unit: study.networks[0].name, isText: true, rank: (effect) => effect.isEdge, show: (effect) => (effect.isEdge ? "yes" : "") },
  ];
  return html("div", {}, html("h4", {}, title),
    effects.length < total && note(`This page holds ${whole(effects.length)} of them, the clearest included.`),
    dataTable({ label: title, columns }).show(effects).node);
}

function shaded(effect, reach) {
  if (!effect) return UNKNOWN;
  const style = `--share: ${Math.round(55 * Math.min(1, Math.abs(effect.value) / reach))}%`;
  return html("span", { class: `shaded ${effect.value < 0 ? "down" : "up"}`, style, title: `p ${pValue(effect.pvalue)}` }, signed(effect.value));
}

const guidesOf = (study, name) => study.guides.rows.filter((guide) => guide.perturbation === name);

function guideTable(study, name, moved) {
  const guides = guidesOf(study, name);
  if (!guides.length) return null;
  const genes = [name, ...moved.slice(0, GENES_BESIDE_GUIDES).map((effect) => effect.target)]
    .filter((gene) => guides.some((guide) => study.guideEffects.get(guide.guide, gene)));
  const reach = Math.max(...genes.map((gene) => Math.abs(study.effects.get(name, gene)?.value ?? 0)));
  const known = study.guides.columns.filter((column) => guides.some((guide) => guide[column.keys[0]] !== null));
  const effectOn = (gene) => {
    const effect = (guide) => study.guideEffects.get(guide.guide, gene);
    return { label: gene, look: "heat", show: (guide) => shaded(effect(guide), reach), rank: (guide) => effect(guide)?.value ?? null };
  };
  const columns = [...known.map(listedColumn), ...genes.map(effectOn)];
  return html("div", { class: "guides" }, html("h4", {}, "Its guides ", genes.length > 0 && html("small", {}, `and their effects, ${study.unit}`)),
    dataTable({ label: `Guides of ${name}`, columns }).show(guides).node);
}

function geneView(study, name) {
  const { effects, noun } = study;
  const [row, column] = [effects.rowOf.get(name), effects.columnOf.get(name)];
  const own = effects.get(name, name);
  const cells = study.cellsOf.get(name);
  const leftOut = study.leftOut.get(name.toLowerCase());
  const facts = [
    leftOut && `It was left out ${leftOut}.`,
    row === undefined ? !leftOut && "Never perturbed, so what it moves is not known." : cells && `Perturbed in ${counted(cells, study.units)}.`,
    column === undefined ? "Not measured, so what moves it is not known." : own && `Its own ${noun} changes it by ${signed(own.value)} (${study.unit}; p ${pValue(own.pvalue)}).`,
  ];
  const moved = row === undefined ? [] : responses(effects.inRow(name));
  const [nMoved, nMovers] = [study.n_moved[row], study.n_movers[column]];
  return html("article", {}, html("h3", {}, name), note(facts.filter(Boolean).join(" ")),
    html("div", { class: "side-by-side" },
      row !== undefined && responseTable(study, { title: `Its ${noun} moves ${counted(nMoved, "other gene")}`, effects: moved, end: "target", total: nMoved }),
      column !== undefined && responseTable(study, { title: `It is moved by ${counted(nMovers, `other ${noun}`)}`, effects: responses(effects.inColumn(name)), end: "source", total: nMovers })),
    guideTable(study, name, moved));
}

function genesView(study, container) {
  const views = html("div");
  const search = searchBox(study, {
    id: "gene-search",
    initial: study.first_gene,
    onSearch(names) {
      fill(views, ...(names ?? []).slice(0, MOST_VIEWS).map((name) => geneView(study, name)));
      return names?.length > MOST_VIEWS ? [`These are the first ${MOST_VIEWS} of the ${names.length} names.`] : [];
    },
  });
  fill(container, html("div", { class: "controls" }, search.control), search.notes, views);
  search.run();
  study.showGene = (name) => {
    search.set(name);
    byId("genes").scrollIntoView();
    byId("genes").querySelector("h2").focus({ preventScroll: true });
  };
}
