// One edge's two genes in the controls and in each gene's perturbation.

const PLOT = { size: 200, left: 38, right: 6, top: 6, bottom: 36 };

// A sample of cells is stored as one byte each, between its `low` and `high`.
function unpacked(series) {
  const step = (series.high - series.low) / 255;
  return Array.from(bytesOf(series.sample), (level) => series.low + step * level);
}

function axis(serieses, from, to) {
  const ends = serieses.flatMap((series) => [series.low, series.high, series.mean]);
  const margin = 0.05 * (Math.max(...ends) - Math.min(...ends)) || 1;
  const [low, high] = [Math.min(...ends) - margin, Math.max(...ends) + margin];
  const power = 10 ** Math.floor(Math.log10((high - low) / 6));
  const step = power * [1, 2, 5, 10].find((factor) => (high - low) / (power * factor) <= 6);
  const ticks = [];
  for (let tick = Math.ceil(low / step); tick * step <= high; tick++) ticks.push(Number((tick * step).toPrecision(6)));
  return { ticks, at: (value) => from + ((to - from) * (value - low)) / (high - low) };
}

function scatter(group, controls, x, y, edge) {
  const { size, left, right, top, bottom } = PLOT;
  const [floor, wall] = [size - bottom, size - right];
  const label = (tick) => String(tick).replace("-", "−");
  const [xs, ys] = [unpacked(group.x), unpacked(group.y)];
  return svg("svg", { viewBox: `0 0 ${size} ${size}`, role: "img", "aria-label": `${edge.target} against ${edge.source}: ${group.title}` },
    svg("path", { class: "frame", d: `M${left} ${top}V${floor}H${wall}` }),
    ...x.ticks.map((tick) => svg("text", { x: x.at(tick), y: floor + 13, class: "tick" }, label(tick))),
    ...y.ticks.map((tick) => svg("text", { x: left - 4, y: y.at(tick) + 4, class: "tick beside" }, label(tick))),
    svg("text", { x: (left + wall) / 2, y: size - 6, class: "name" }, shortened(edge.source)),
    svg("text", { transform: `translate(11 ${(top + floor) / 2}) rotate(-90)`, class: "name" }, shortened(edge.target)),
    svg("g", { class: group.look }, ...xs.map((value, cell) => svg("circle", { cx: x.at(value), cy: y.at(ys[cell]), r: 2 }))),
    svg("path", { class: "guide", d: `M${x.at(controls.x.mean)} ${top}V${floor}M${left} ${y.at(controls.y.mean)}H${wall}` }),
    svg("path", { class: "mean", d: `M${x.at(group.x.mean)} ${y.at(group.y.mean) - 6}l6 6l-6 6l-6 -6z` }));
}

function cellPanels(study, source, target) {
  const group = (title, look, perturbation) => {
    const cells = study.cells.get(perturbation);
    return { title, look, count: cells?.count, x: cells?.genes.get(source), y: cells?.genes.get(target) };
  };
  const groups = [group("Controls", "untouched", null), group(`${source} ${study.noun}`, "source", source), group(`${target} ${study.noun}`, "target", target)]
    .filter((group) => group.x && group.y);
  if (groups.length < 2 || source === target) return null;
  const x = axis(groups.map((group) => group.x), PLOT.left, PLOT.size - PLOT.right);
  const y = axis(groups.map((group) => group.y), PLOT.size - PLOT.bottom, PLOT.top);
  const panels = groups.map((group) => {
    const drawn = atob(group.x.sample).length;
    const count = (drawn < group.count ? `${drawn} of ` : "") + counted(group.count, study.units);
    return html("figure", {}, html("figcaption", {}, html("b", {}, group.title), html("span", {}, count)), scatter(group, groups[0], x, y, { source, target }));
  });
  return html("div", {}, html("div", { class: "cells" }, ...panels), note(`Dots are ${study.units}s, in ${study.cell_unit}. ◆ is their mean, as the effects estimate it, and the dashed lines are the controls' means.`));
}
