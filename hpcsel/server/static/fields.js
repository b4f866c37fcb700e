// The parts of the form. Each edits the draft in place.

import { button, fill, h, hint, labelled, row, select } from "./dom.js";
import { isOneRun, maySearch, parametersOf, searches, setSearch, takes } from "./draft.js";

const SETTINGS = {
  budget: ["Budget", "The most runs in all"],
  tolerance: ["Tolerance", "The least difference that matters, in the output's units"],
  n0: ["First runs", "Before the first decision; for a compromise, the chosen design's last runs"],
  batch: ["Runs in a round", ""],
  questions: ["Questions", "The most that you will be asked"],
  rounds: ["Rounds", "The most rounds of runs"],
};
const OPTIMISERS = [["", "the default"], ["cma-es", "CMA-ES"], ["ga", "a genetic algorithm"], ["pso", "a particle swarm"], ["sa", "simulated annealing"]];

export function text(owner, key, attributes = {}) {
  const oninput = (event) => (owner[key] = event.target.value);
  return h("input", { type: "text", value: owner[key] ?? "", oninput, autocomplete: "off", ...attributes });
}

const name = (words) => h("span", { class: "name" }, words);
const named = (words, control) => h("label", { class: "row" }, name(words), control);
const group = (label, ...children) => h("div", { class: "row", role: "group", "aria-label": label }, name(label), children);
const pairs = (names) => names.map((own) => [own, own]);
const allowed = (own) => [own.about, !own.choices && `(${own.least} to ${own.most})`].filter(Boolean).join(" ");

const tick = (words, checked, set, label = words) =>
  h("label", {}, h("input", { type: "checkbox", checked, "aria-label": label, onchange: ({ target }) => set(target.checked) }), ` ${words}`);

function choices(own, parameter, key, single) {
  return parameter.choices.map((choice) => {
    const onchange = ({ target }) => {
      own.chosen = single ? [choice] : parameter.choices.filter((one) => (one === choice ? target.checked : own.chosen.includes(one)));
    };
    const type = single ? "radio" : "checkbox";
    return h("label", {}, h("input", { type, name: `choice-${key}`, checked: own.chosen.includes(choice), onchange }), ` ${choice}`);
  });
}

function axis(draft, key, parameter) {
  const own = draft.axes[key];
  if (parameter.choices) return group(key, choices(own, parameter, key, isOneRun(draft)), hint(parameter.about));
  if (isOneRun(draft)) return row(named(key, text(own, "values")), hint(allowed(parameter)));
  const inputs = h("span", { class: "row" });
  const logScale = () => searches(draft) && tick("log scale", own.log, (on) => (own.log = on), `${key} log scale`);
  const draw = () => fill(inputs, own.ranged
    ? [["from", "to", ...(own.continuous ? [] : ["step"])].map((part) => labelled(part, text(own, part, { "aria-label": `${key} ${part}` }))), logScale()]
    : text(own, "values", { "aria-label": `${key} values`, class: "wide", placeholder: "such as 1, 2, 5" }));
  const switched = (kind) => {
    const values = own.values.split(/,?\s+/);
    Object.assign(own, { ranged: kind !== "values", continuous: kind === "continuous" });
    if (own.ranged && !own.from) Object.assign(own, { from: values[0], to: values.at(-1), step: String(Number((values[1] - values[0] || 1).toPrecision(12))) });
    draw();
  };
  draw();
  const kinds = [["values", "these values"], ["range", "a range"], ...(searches(draft) && !parameter.whole ? [["continuous", "any value"]] : [])];
  const kind = select(kinds, own.continuous ? "continuous" : own.ranged ? "range" : "values", switched, { "aria-label": `${key} is given as` });
  return group(key, kind, inputs, hint(allowed(parameter)));
}

function search(draft, redraw) {
  const turn = (on) => {
    setSearch(draft, on);
    redraw();
  };
  const on = row(tick("Search the ranges", draft.search.on, turn), hint("For designs that are too many to list. The proof is then of a few finalists."));
  if (!searches(draft)) return on;
  return [
    on,
    row(named("Runs in all", text(draft.search, "budget")), hint("For the search and its proof")),
    named("Optimiser", select(OPTIMISERS, draft.search.name, (value) => (draft.search.name = value))),
  ];
}

export function parameterFields(draft, redraw) {
  const settings = Object.entries(draft.model.settings).map(([key, own]) => {
    const control = own.choices ? select(pairs(own.choices), draft.settings[key], (value) => (draft.settings[key] = value)) : text(draft.settings, key);
    return row(named(key, control), hint(allowed(own)));
  });
  return [settings, maySearch(draft) && search(draft, redraw), parametersOf(draft).map(([key, own]) => axis(draft, key, own))];
}

function bounds(draft, changed) {
  const rows = h("div");
  const add = button("Add a constraint", () => {
    draft.bounds.push({ output: draft.model.outputs[0], at_most: true, value: "" });
    draw().lastChild.querySelector("select").focus();
    changed();
  });
  const draw = () => fill(rows, draft.bounds.map((own, place) => group(
    `Constraint ${place + 1}`,
    "The mean of",
    select(pairs(draft.model.outputs), own.output, (value) => (own.output = value), { "aria-label": "Output" }),
    select(pairs(["is at most", "is at least"]), own.at_most ? "is at most" : "is at least", (value) => (own.at_most = value === "is at most"), { "aria-label": "Comparison" }),
    text(own, "value", { "aria-label": "Limit" }),
    button("Remove", () => {
      draft.bounds.splice(place, 1);
      draw();
      add.focus();
      changed();
    }),
  )));
  return [draw(), row(add)];
}

function directions(draft) {
  const words = [["minimize", "less is better"], ["maximize", "more is better"]];
  if (takes(draft, "rank")) {
    const [own] = draft.directions;
    return row(
      named("Judge by", select(pairs(draft.model.outputs), own[0], (value) => (own[0] = value))),
      labelled("where", select(words, own[1], (value) => (own[1] = value), { "aria-label": "Which is better" })),
    );
  }
  return draft.model.outputs.map((output) => {
    const set = (value) => (draft.directions = [...draft.directions.filter((own) => own[0] !== output), ...(value ? [[output, value]] : [])]);
    return named(output, select([...words, ["", "leave it out"]], new Map(draft.directions).get(output) ?? "", set));
  });
}

function resources(draft) {
  return Object.entries(draft.model.resources).map(([key, declared]) => {
    const own = (draft.resources[key] = { from: declared.from ?? 1, to: declared.to, cost: declared.cost ?? 1, ...draft.resources[key] });
    const words = { from: "at least", to: "at most", cost: "cost of one" };
    return group(key, Object.entries(words).map(([part, label]) => labelled(label, text(own, part))));
  });
}

export function goalFields(draft, changed) {
  const kept = [...Object.keys(draft.others), ...Object.keys(draft.rest)];
  const oninput = (event) => (draft.linear = event.target.value);
  return [
    (takes(draft, "rank") || takes(draft, "several")) && directions(draft),
    takes(draft, "m") && named("How many at the top", text(draft, "m")),
    takes(draft, "n") && named("How many at the bottom", text(draft, "n")),
    takes(draft, "sizes") && named("The tiers' sizes", text(draft, "sizes")),
    takes(draft, "bounds") && bounds(draft, changed),
    takes(draft, "linear") && row(
      named("Constraints", h("textarea", { rows: 2, value: draft.linear, oninput })),
      hint("Optional, one to a line, on the parameters, such as: a + 2*b <= 40"),
    ),
    takes(draft, "resources") && resources(draft),
    takes(draft, "precision") && row(named("Precision, in %", text(draft, "precision")), hint("Each interval's half-width, over its mean")),
    named("Confidence, in %", text(draft, "confidence")),
    kept.length > 0 && h("p", { class: "hint" }, `Also kept from the loaded settings: ${kept.join(", ")}.`),
  ];
}

export function procedureChoices(draft, advice, choose) {
  const option = (own) => {
    const input = h("input", { type: "radio", name: "procedure", value: own.name, checked: own.name === draft.name, onchange: () => choose(own) });
    const guarantee = own.guarantee ? `With your confidence, ${own.guarantee}.` : "None.";
    const title = [h("strong", {}, own.name), `: ${own.title}`, own.name === advice.recommended && h("strong", {}, ` ★ Recommended, since ${advice.reason}.`)];
    return h("label", { class: "choice" }, input, h("span", {}, title, hint(`Guarantee: ${guarantee} ${own.advice}`)));
  };
  const first = advice.procedures.filter((own) => [advice.recommended, draft.name].includes(own.name));
  const rest = advice.procedures.filter((own) => !first.includes(own));
  return [first.map(option), rest.length > 0 && h("details", {}, h("summary", {}, `Other procedures that fit (${rest.length})`), rest.map(option))];
}

// A field that is left empty takes its suggestion.
export function settingFields(draft, suggested) {
  const optional = [...(searches(draft) ? [] : ["budget"]), ...(["betting", "certified", "confirmed"].includes(draft.name) ? ["tolerance"] : [])];
  const keys = [...new Set([...optional, ...Object.keys(suggested), ...Object.keys(draft.given)])];
  return keys.map((key) => {
    const [label, about] = SETTINGS[key] ?? [key, "A fine setting; see the manual"];
    const needed = suggested[key] === null;
    const placeholder = needed ? "needed" : optional.includes(key) && !(key in suggested) ? "optional" : String(suggested[key] ?? "");
    return row(named(label, text(draft.given, key, { placeholder, "data-key": key })), hint(about));
  });
}
