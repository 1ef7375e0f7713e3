// The clustered heat map of effects.

const TILE = 17;
const TILE_NAME_PIXELS = 11;

function heatMapView(study, container) {
  const { rows, columns, reach } = study.heat_map;
  const room = (names) => 10 + Math.max(...names.map((name) => textWidth(shortened(name), TILE_NAME_PIXELS)));
  const [left, top] = [room(rows), room(columns)];
  const [width, height] = [left + TILE * columns.length, top + TILE * rows.length];

  function tile(source, row, target, column) {
    const effect = study.effects.get(source, target);
    if (!effect) return null;
    const [x, y] = [left + TILE * column, top + TILE * row];
    const strength = Math.min(1, Math.abs(effect.value) / reach);
    // A noisy effect can be large, so only the clear ones get a whole tile.
    const inset = effect.responds || source === target ? 0 : 5;
    const square = (inset) => ({ x: x + inset, y: y + inset, width: TILE - 1 - 2 * inset, height: TILE - 1 - 2 * inset });
    return svg("g", { click: () => showPair(study, effect) },
      svg("title", {}, `${source} on ${target}: ${signed(effect.value)}, p ${pValue(effect.pvalue)}`),
      svg("rect", { ...square(inset), class: effect.value < 0 ? "down" : "up", "fill-opacity": strength.toFixed(2) }),
      svg("rect", { ...square(0), class: `around ${source === target ? "own" : effect.responds ? "clear" : ""}` }));
  }
  const name = (text, place) => svg("text", { ...place, "font-size": TILE_NAME_PIXELS, click: () => study.showGene(text) }, shortened(text));
  const drawing = svg("svg", { class: "heat-map", width, height, viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": "Heat map of the effects. The views of the genes list the same numbers." },
    ...rows.map((text, row) => name(text, { x: left - 5, y: top + TILE * row + 12, "text-anchor": "end" })),
    ...columns.map((text, column) => name(text, { transform: `translate(${left + TILE * column + 12} ${top - 5}) rotate(-90)` })),
    ...rows.flatMap((source, row) => columns.map((target, column) => tile(source, row, target, column))));
  const key = html("p", { class: "key note" },
    html("span", {}, `${decimal(-reach)} `, html("b", { class: "swatch scale" }), ` ${signed(reach)}, ${study.unit}`),
    study.direction && html("span", {}, "As in the network: ", html("span", { class: "raises" }, "the source raises the gene"), ", or ", html("span", { class: "lowers" }, "lowers it")),
    html("span", {}, "▪ not significant"), html("span", {}, "□ its own target"), simulatedLabel(study));
  const whole = rows.length === study.effects.rowOf.size && columns.length === study.effects.columnOf.size;
  const scope = `${counted(rows.length, study.noun)} (rows) and ${counted(columns.length, "gene")} (columns), clustered${whole ? "" : ": those with the clearest effects"}.`;
  fill(container, html("p", { class: "quiet" }, scope), key, scrolling("Heat map", drawing));
}
