// One double perturbation beside its singles and their sum, as a small heat map of numbers.

function doubleView(study, container, doubles) {
  const choice = html("select", { id: "double", change: () => draw() }, ...doubles.map((one, at) => html("option", { value: at }, one.rows.at(-1))));
  const frame = scrolling("The double beside its singles");

  function draw() {
    const { rows, genes, values } = doubles[choice.value];
    const largest = Math.max(...values.flat().map(Math.abs), 1e-9);
    const cell = (value) => {
      const colour = `var(--${value > 0 === (study.direction === "up") ? "raises" : "lowers"})`;
      return html("td", { style: `background: color-mix(in srgb, ${colour} ${Math.round((55 * Math.abs(value)) / largest)}%, transparent)` }, signed(value));
    };
    const header = html("tr", {}, html("th", { class: "text" }, `Gene (${study.unit})`), ...rows.map((name) => html("th", { scope: "col" }, shortened(name))));
    const body = genes.map((gene, at) => html("tr", {}, html("td", { class: "text" }, shortened(gene)), ...values.map((row) => cell(row[at]))));
    fill(frame, html("table", { class: "double" }, html("thead", {}, header), html("tbody", {}, ...body)));
  }

  fill(container, html("div", { class: "controls" }, html("div", {}, html("label", { for: "double" }, "Double"), choice)), frame);
  draw();
}
