// All that the page knows of one source and one target, in a dialog.

function pairEffects(study, source, target) {
  const lines = [
    [`${source} on ${target}`, study.effects.get(source, target)],
    ...study.conditions.map(({ name, effects }) => [`in ${name}`, effects.get(source, target), {}]),
    ...guidesOf(study, source).map((guide) => [`guide ${guide.guide}`, study.guideEffects.get(guide.guide, target), guide]),
    ...(source === target ? [] : [[`${source} on itself`, study.effects.get(source, source)], [`${target} on ${source}`, study.effects.get(target, source)]]),
  ];
  const effects = lines.filter(([, effect]) => effect).map(([title, effect, part]) => ({ ...effect, title, part }));
  const title = ({ title, part }) => html("span", { class: part ? "indented" : "" }, title, " ", part?.flag && html("small", {}, `(${part.flag})`));
  const columns = [{ header: "", look: "name", isText: true, show: title }, ...effectColumns(study, effects)];
  return dataTable({ label: "Effects of the pair", columns, rowsPerPage: 20 }).show(effects).node;
}

const READINGS = {
  agrees: "The target responds as the edge predicts.",
  feedback: "Each of the two moves the other.",
  "no response": "The target does not clearly respond, so the effects do not bear the edge out.",
  reversed: "Only the source responds, so the edge may point the wrong way.",
  "wrong sign": "The target moves the opposite way to what the edge predicts.",
};

// What the edge's arrow claims, and what that predicts for the effect below it.
function claim(study, network, edge) {
  const { source, target, weight } = edge;
  if (edge.undirected) return `— means that ${network.name} joins the two without a direction.`;
  if (!network.weighted) return `→ means that ${source} acts on ${target}; ${network.name} gives no sign.`;
  const verb = (sign) => (sign > 0 ? "raise" : "lower");
  const push = { down: -1, up: 1 }[study.direction];
  const predicted = push ? `, so its ${study.noun} should ${verb(push * weight)} it` : "";
  return `${arrow(edge)} means that, by ${network.name}, ${source} ${verb(weight)}s ${target}${predicted}.`;
}

// `clicked` is a row of a table of edges, or an effect, which is shown with the first network's edge if it has one.
function showPair(study, clicked) {
  const { source, target } = clicked;
  const dialog = byId("pair");
  const network = clicked.network ?? study.networks[0];
  const inNetwork = (one) => one.edgeOf.get(pairKey(source, target));
  const edge = inNetwork(network) ?? (clicked.network && clicked);
  const listed = study.shortlist.rows.find((row) => row.source === source && row.target === target);
  const view = (name) => button(`View ${name}`, () => {
    dialog.close();
    study.showGene(name);
  });
  // A method that ranks every pair has every edge, which is no support.
  const others = study.networks.filter((one) => one !== network && one.sparse && inNetwork(one))
    .map((one) => one.name + (edge && arrow(inNetwork(one)) === arrow(edge) ? "" : ` (as ${arrow(inNetwork(one))})`));
  const doubtful = edge?.reading && !study.supporting.includes(edge.reading);
  fill(dialog, html("div", {},
    html("div", { class: "heading" }, html("h3", { id: "pair-name" }, edge ? edgeName(edge) : `${source} on ${target}`), simulatedLabel(study), button("Close", () => dialog.close())),
    edge && note(claim(study, network, edge)),
    edge?.reading && html("p", { class: doubtful ? "caution" : "note" }, html("b", {}, `Reading: ${edge.reading}. `), READINGS[edge.reading]),
    listed && html("p", {}, listed.summary),
    note(!edge && `${network.name} has no such edge among those of this page. `, !listed && "Not on the shortlist. ", others.length > 0 && `${edge ? "Also found" : "Found"} by ${others.join(", ")}.`),
    pairEffects(study, source, target),
    !study.effects.rowOf.has(target) && note(`${target} was never perturbed, so the way back is untested.`),
    cellPanels(study, source, target),
    html("div", { class: "actions" }, edge && html("label", {}, tickBox(study, edge), " Tick"), ...[...new Set([source, target])].map(view))));
  dialog.showModal();
}
