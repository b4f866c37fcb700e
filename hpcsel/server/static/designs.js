// Each design as it stands: a plot of them all, and a table a page at a time.

import { button, fill, h, labelled, row, say, select } from "./dom.js";
import { plain, plot } from "./plot.js";

const PAGE = 25;
const rounded = (value, digits = 4) => (value == null ? "–" : String(Number(value.toPrecision(digits))));
const described = (design) => Object.entries(design.parameters).map(([name, value]) => `${name} = ${value}`).join(", ");

function columnsOf(view, output) {
  const { designs, selected, set_aside, goal } = view.result;
  const [places, open, aside] = [new Map(selected.map((own, place) => [own, place])), new Set(view.open), new Set(set_aside.map((own) => own.design))];
  const verdict = (i) => (aside.has(i) ? "set aside" : !designs[i].n ? "–" : `${places.has(i) ? "★ " : ""}${view.verdicts[i]}${open.has(i) ? "?" : ""}${view.reasons[i] ? ` (${view.reasons[i]})` : ""}`);
  const plainly = (title, value) => ({ title, key: value, text: (i) => value(i)?.toLocaleString("en", { maximumFractionDigits: 12 }) ?? "–" });
  const variance = (i) => view.variances[output]?.[i];
  const [low, high] = [0, 1].map((side) => (i) => designs[i].interval[output][side] ?? NaN);
  return [
    { title: goal === "feasible" ? "Feasible" : "Selected", key: (i) => places.get(i) ?? 1e15 - designs[i].n, text: verdict, prose: true },
    { title: "Design", key: (i) => i, text: String },
    ...Object.keys(designs[0].parameters).map((name) => ({ ...plainly(name, (i) => designs[i].parameters[name]), prose: typeof designs[0].parameters[name] === "string" })),
    { title: view.quantities[output].replace(/^mean/, "Mean"), key: (i) => designs[i].mean[output], text: (i) => view.estimates[output][i][0] || "–" },
    { title: "Interval", key: (i) => high(i) - low(i) || 0, text: (i) => view.estimates[output][i][1] || "–" },
    { title: "Variance", key: variance, text: (i) => rounded(variance(i)) },
    plainly("Runs this round", (i) => view.round_runs[i]),
    plainly("Runs in all", (i) => designs[i].n),
  ];
}

function draw(element, view, output) {
  const { designs, selected } = view.result;
  const limits = view.limits.filter((own) => own.output === output);
  const chosen = new Set(selected);
  const all = designs.map((_, i) => i);
  const reach = (i, side) => Math.abs((designs[i].interval[output][side] ?? designs[i].mean[output]) - designs[i].mean[output]);
  const dots = (name, own, marker, color) => ({
    name, x: own, y: own.map((i) => designs[i].mean[output]), mode: "markers", marker,
    hovertext: own.map((i) => plain(described(designs[i]))),
    // Thousands of bars would only blot the plot out, and slow it.
    error_y: { visible: own.length <= 1000, array: own.map((i) => reach(i, 1)), arrayminus: own.map((i) => reach(i, 0)), width: 0, thickness: 1, color },
  });
  const runs = { x: all, y: designs.map((own) => own.n), yaxis: "y2", mode: "lines", line: { shape: "hvh", color: "#1f5fa8", width: 1 }, fill: "tozeroy", name: "runs", showlegend: false };
  return plot(element, [
    dots("others", all.filter((i) => !chosen.has(i)), { color: "#1f5fa8", size: 5 }, "#b9c9dc"),
    dots("present answer", selected, { color: "#e67e00", size: selected.length > 20 ? 8 : 14, symbol: "star", line: { width: 1 } }, "#a04a00"),
    runs,
  ], {
    height: 330, margin: { t: 25, r: 10, b: 40, l: 60 }, uirevision: output, legend: { orientation: "h", y: 1.12 },
    xaxis: { title: { text: "design" }, anchor: "y2", zeroline: false, range: [-0.5 - all.length / 100, all.length * 1.01 - 0.5], ...(all.length < 12 && { dtick: 1 }) },
    yaxis: { title: { text: plain(view.quantities[output]) }, domain: [0.3, 1] },
    shapes: limits.map(({ value }) => ({ type: "line", xref: "paper", x0: 0, x1: 1, y0: value, y1: value, line: { dash: "dash", width: 1.5, color: "#b3261e" } })),
    yaxis2: { title: { text: "runs" }, domain: [0, 0.22], rangemode: "tozero" },
  });
}

export function designsView() {
  let view, output, titles;
  let [page, sortedBy, direction, drawing] = [0, 0, 1, false];
  const [figure, chooser, head, body] = [h("div", { role: "img", "aria-label": "Each design's mean, interval and runs. The table has the numbers." }), h("span"), h("tr"), h("tbody")];
  const place = h("span");
  const turn = (by) => () => { page += by; table(); };
  const [previous, next] = [button("Previous", turn(-1)), button("Next", turn(1))];
  const filter = h("input", { type: "text", class: "wide", placeholder: "a number, or name = value", oninput: () => { page = 0; table(); } });

  function matches(design, i) {
    const cells = [String(i), ...described(design).toLowerCase().replaceAll(" ", "").split(",")];
    const terms = filter.value.toLowerCase().replaceAll(" ", "").split(",").filter(Boolean);
    return terms.every((term) => cells.some((cell) => (/\d$/.test(term) ? cell === term : cell.includes(term))));
  }

  function table() {
    const { designs, selected } = view.result;
    const columns = columnsOf(view, output);
    if (titles !== (titles = JSON.stringify(columns.map((own) => own.title)))) {
      const sort = (at) => () => { [direction, sortedBy, page] = [at === sortedBy ? -direction : 1, at, 0]; table(); };
      fill(head, columns.map((own, at) => h("th", { scope: "col", class: own.prose && "prose" }, button("", sort(at)))));
    }
    [...head.children].forEach((cell, at) => {
      cell.ariaSort = at === sortedBy ? (direction > 0 ? "ascending" : "descending") : null;
      say(cell.firstChild, columns[at].title + (at === sortedBy ? (direction > 0 ? "\u00a0▲" : "\u00a0▼") : ""));
    });
    const keys = designs.map((_, i) => columns[sortedBy].key(i) ?? -Infinity);
    const order = designs.flatMap((own, i) => (!filter.value || matches(own, i) ? [i] : []));
    order.sort((a, b) => direction * ((keys[a] > keys[b]) - (keys[a] < keys[b])) || a - b);
    page = Math.max(0, Math.min(page, Math.ceil(order.length / PAGE) - 1));
    const [shown, chosen] = [order.slice(page * PAGE, (page + 1) * PAGE), new Set(selected)];
    fill(body, shown.map((i) => h("tr", { class: chosen.has(i) && "selected" }, columns.map((own) => h("td", { class: own.prose && "prose" }, own.text(i))))));
    say(place, shown.length ? `${page * PAGE + 1} to ${page * PAGE + shown.length} of ${order.length.toLocaleString("en")}` : "No design matches.");
    [previous.ariaDisabled, next.ariaDisabled] = [String(!page), String((page + 1) * PAGE >= order.length)];
  }

  // A plot that is slow to draw skips the views that come meanwhile.
  async function redraw() {
    if (drawing) return;
    drawing = true;
    for (let drawn = []; drawn[0] !== view || drawn[1] !== output; ) {
      const began = performance.now();
      await draw(figure, ...(drawn = [view, output])).catch(() => {});
      await new Promise((resolve) => setTimeout(resolve, Math.min(800, 2 * (performance.now() - began))));
    }
    drawing = false;
  }

  const element = h("section", {}, h("h2", {}, "Designs"), chooser, figure,
    row(labelled("Find", filter), previous, next, place),
    h("div", { class: "table" }, h("table", { "aria-label": "Designs" }, h("thead", {}, head), body)),
    h("small", {}, "★ is in the present answer. ? is not yet decided. A dash is not yet known. Select a heading to sort by it."));

  function update(fresh) {
    view = fresh;
    const outputs = Object.keys(view.result.designs[0].mean);
    if (chooser.dataset.outputs !== (chooser.dataset.outputs = JSON.stringify(outputs))) {
      const ranked = [view.study.goal.minimize ?? view.study.goal.maximize].flat()[0];
      output ??= [ranked, view.limits[0]?.output].find((own) => outputs.includes(own)) ?? outputs[0];
      const show = (name) => { output = name; table(); redraw(); };
      fill(chooser, outputs.length > 1 && labelled("Output", select(outputs.map((own) => [own, own]), output, show)));
    }
    table();
    redraw();
  }
  return { element, update };
}
