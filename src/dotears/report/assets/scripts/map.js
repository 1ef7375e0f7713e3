// A map of perturbations on a canvas, which stays quick with ten thousand. It zooms, pans and finds names.

const GROUP_COLOURS = ["#0072b2", "#d55e00", "#009e73", "#e69f00", "#cc79a7", "#56b4e9"];

function mapView(study, container, data) {
  const points = data.map(([name, x, y, group]) => ({ name, x, y, group })).sort((a, b) => (b.group >= 0) - (a.group >= 0));
  const canvas = html("canvas", { class: "map", role: "img", "aria-label": "A map of the perturbations. The tables above have the same groups." });
  const view = { x: 0, y: 0, zoom: 1 };
  let [found, pointed, grabbed] = [new Set(), null, null];
  const scale = () => [0.42 * canvas.clientWidth * view.zoom, 0.44 * canvas.clientHeight * view.zoom];
  const placeOf = (point, [across, down] = scale()) =>
    [canvas.clientWidth / 2 + (point.x - view.x) * across, canvas.clientHeight / 2 - (point.y - view.y) * down];

  function draw() {
    const [width, height, style, scales] = [canvas.clientWidth, canvas.clientHeight, getComputedStyle(canvas), scale()];
    [canvas.width, canvas.height] = [width * devicePixelRatio, height * devicePixelRatio];
    const pen = canvas.getContext("2d");
    pen.scale(devicePixelRatio, devicePixelRatio);
    pen.font = `12px ${style.fontFamily}`;
    const isMarked = (point) => found.has(point.name) || point === pointed;
    const visible = points.map((point) => [point, ...placeOf(point, scales)]).filter(([, x, y]) => x > 0 && x < width && y > 0 && y < height);
    for (const [point, x, y] of visible.toReversed()) {
      pen.fillStyle = point.group < 0 ? "#8a949e" : GROUP_COLOURS[point.group % GROUP_COLOURS.length];
      pen.beginPath();
      pen.arc(x, y, isMarked(point) ? 7 : points.length > 500 ? 2.5 : 4.5, 0, 2 * Math.PI);
      pen.fill();
    }
    // A name is written on the first free side of its point: those that were asked for first, then the groups.
    const boxes = [];
    pen.fillStyle = style.color;
    for (const [point, x, y] of [...visible.filter(([point]) => isMarked(point)), ...visible.filter(([point]) => !isMarked(point)).slice(0, 300)]) {
      const text = shortened(point.name);
      const length = pen.measureText(text).width;
      const isFree = ([left, top]) => boxes.every(([l, t, r]) => left > r + 4 || left + length < l - 4 || Math.abs(top - t) > 13);
      const sides = [[x + 8, y], [x - 8 - length, y], [x + 8, y - 14], [x + 8, y + 14]];
      const side = sides.slice(0, points.length > 100 && !isMarked(point) ? 1 : 4).find(isFree);
      if (!side || (boxes.length > 80 && !isMarked(point))) continue;
      boxes.push([...side, side[0] + length]);
      pen.fillText(text, side[0], side[1] + 4);
    }
  }

  function nearest(event) {
    const scales = scale();
    const distance = (point) => Math.hypot(...placeOf(point, scales).map((at, axis) => at - [event.offsetX, event.offsetY][axis]));
    const [point, gap] = points.map((point) => [point, distance(point)]).reduce((best, next) => (next[1] < best[1] ? next : best));
    return gap < 12 ? point : null;
  }

  canvas.addEventListener("pointerdown", (event) => (grabbed = { x: event.offsetX, y: event.offsetY, moved: false }));
  canvas.addEventListener("pointermove", (event) => {
    if (grabbed && event.buttons) {
      const [across, down] = scale();
      [view.x, view.y] = [view.x - (event.offsetX - grabbed.x) / across, view.y + (event.offsetY - grabbed.y) / down];
      grabbed = { x: event.offsetX, y: event.offsetY, moved: true };
    } else pointed = nearest(event);
    draw();
  });
  canvas.addEventListener("click", (event) => !grabbed?.moved && nearest(event) && study.showGene(nearest(event).name));
  const zoom = (factor) => () => {
    view.zoom = Math.max(1, view.zoom * factor);
    if (view.zoom === 1) view.x = view.y = 0;
    draw();
  };
  const search = searchBox(study, {
    id: "map-search",
    label: "Find on the map",
    onSearch(names) {
      found = new Set(names ?? []);
      const first = points.find((point) => found.has(point.name));
      if (first && view.zoom > 1) [view.x, view.y] = [first.x, first.y];
      draw();
      return [...found].filter((name) => !points.some((point) => point.name === name)).map((name) => `${name} drives no programme.`);
    },
  });
  const key = note("Close points set off a like mix of programmes, and colours mark the groups. Drag to move, and click a point for its effects.");
  fill(container, html("div", { class: "controls" }, search.control, button("Zoom in", zoom(2)), button("Zoom out", zoom(0.5))), search.notes, canvas, key);
  new ResizeObserver(draw).observe(canvas);
  search.run();
}
