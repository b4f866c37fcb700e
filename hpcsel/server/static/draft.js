// A form's texts, to and from a study's keys. The server does the checking.

const NUMBER = /^[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?$/i;
const list = (value) => (value == null ? [] : [value].flat());
const shown = (value) => (value == null ? "" : typeof value === "object" ? JSON.stringify(value) : String(value));

export const QUESTIONS = {
  best: ["Which design is best?", "rank", "bounds", "search"],
  top: ["Which few designs are the best?", "rank", "m", "bounds", "search"],
  feasible: ["Which designs meet my constraints?", "bounds"],
  pareto: ["Which designs are not beaten on every output?", "several", "search"],
  compromise: ["Which trade-off do I like most? Ask me.", "several", "linear"],
  "best-and-worst": ["Which design is best, and which is worst?", "rank"],
  "top-and-bottom": ["Which few are the best, and which few the worst?", "rank", "m", "n"],
  "top-ranking": ["Which few are the best, in order?", "rank", "m"],
  ranking: ["How do all the designs rank?", "rank"],
  "subset-ranking": ["How do the designs fall into tiers?", "rank", "sizes"],
  "steady-state": ["What are its averages in the long run?", "precision"],
  capacity: ["How much capacity is enough?", "bounds", "resources"],
};
export const maySearch = (draft) => QUESTIONS[draft.find].includes("search") && Object.keys(draft.axes).length > 0;
export const searches = (draft) => maySearch(draft) && draft.search.on;
export const takes = (draft, part) => QUESTIONS[draft.find].includes(part) || (searches(draft) && ["bounds", "linear"].includes(part));
export const isOneRun = (draft) => ["steady-state", "capacity"].includes(draft.find);

export function number(text, what) {
  const plain = text.trim().replace("−", "-");
  if (NUMBER.test(plain)) return Number(plain);
  const cure = "Give a number, with a point for decimals and no thousands separator.";
  throw new Error(plain ? `${what}: cannot read “${text.trim()}”. ${cure}` : `${what}: give a number.`);
}

function numbers(text, what) {
  // "0,5" could be one number or two, so a comma must be followed by a space.
  const parts = text.split(/,\s+|[;\s]+/).filter(Boolean);
  if (parts.some((part) => part.includes(","))) throw new Error(`${what}: put a space after each comma, and write decimals with a point.`);
  if (!parts.length) throw new Error(`${what}: give at least one value.`);
  return parts.map((part) => number(part, what));
}

// The decimal text is shifted, since 99.9 / 100 is not 0.999.
const shifted = (value, places) => Number((value * 10 ** places).toPrecision(14));

function axis(value) {
  const ranged = value?.to !== undefined;
  const range = ranged ? value : {};
  const texts = { from: shown(range.from), to: shown(range.to), step: shown(range.step ?? 1), start: shown(range.start) };
  return { ranged, continuous: Boolean(range.continuous), log: Boolean(range.log), ...texts, values: ranged ? "" : list(value).join(", "), chosen: ranged ? [] : list(value) };
}

export function axisValue(own, parameter, name) {
  if (parameter.choices) {
    if (!own.chosen.length) throw new Error(`${name}: tick at least one value.`);
    return own.chosen;
  }
  if (!own.ranged) return numbers(own.values, name);
  const keys = ["from", "to", ...(own.continuous ? [] : ["step"]), ...(own.start ? ["start"] : [])];
  const flags = ["continuous", "log"].filter((key) => own[key]).map((key) => [key, true]);
  return Object.fromEntries([...keys.map((key) => [key, number(own[key], `${name}, ${key}`)]), ...flags]);
}

export function axisSize(value) {
  if (Array.isArray(value)) return value.length;
  const size = Math.floor(shifted((value.to - value.from) / value.step, 0)) + 1;
  return Number.isFinite(size) && size > 0 ? size : 0;
}

const mapped = (object, make) => Object.fromEntries(Object.entries(object).map(([key, own]) => [key, make(own, key)]));

// `loaded` is what the server's /convert gives. Keys that have no field are kept in `rest`.
export function draftOf(model, loaded) {
  const { model: settings = {}, designs = {}, goal, procedure = {}, resources = {}, seed = 0, macroreps, search, ...rest } = loaded.study;
  const { find, minimize, maximize, subject_to, m, n, sizes, confidence = 0.95, ...others } = goal;
  const precision = typeof others.precision === "number" ? shown(shifted(others.precision, 2)) : "";
  if (precision) delete others.precision;
  const { name = null, ...given } = procedure;
  return {
    model, find, name, rest, others, resources,
    search: { ...search, on: Boolean(search), budget: shown(search?.budget ?? 5000), name: search?.name ?? "" },
    seed: shown(seed),
    macroreps: shown(macroreps),
    // In the file's order, which numbers the designs and so sets their runs.
    axes: mapped({ ...designs, ...model.parameters }, (own, key) => {
      const value = designs[key] ?? own.default;
      return axis(value.constructor === Object ? { from: own.least, to: own.most, ...value } : value);
    }),
    settings: mapped(model.settings, (own, key) => list(settings[key] ?? own.default).join(", ")),
    directions: [...list(minimize).map((own) => [own, "minimize"]), ...list(maximize).map((own) => [own, "maximize"])],
    bounds: loaded.bounds.map((own) => ({ ...own, value: shown(own.value) })),
    linear: find === "compromise" ? list(subject_to).join("\n") : list(loaded.linear).join("\n"),
    m: shown(m ?? 3), n: shown(n ?? 3), sizes: list(sizes ?? [1, 2]).join(", "),
    confidence: shown(shifted(confidence, 2)),
    precision,
    given: mapped(given, shown),
  };
}

export function newDraft(model) {
  const find = model.suggested.find ?? (model.goals.includes("best") ? "best" : model.goals[0]);
  const goal = { find, ...(model.suggested.find ? model.suggested : { minimize: model.outputs[0] }) };
  const bounds = list(goal.subject_to).map((text) => text.split(" ")).map(([output, sign, value]) => ({ output, at_most: sign === "<=", value }));
  const draft = draftOf(model, { study: { seed: 1, goal }, bounds });
  ask(draft, find);
  return draft;
}

// A search begins with each parameter's whole range, and a list with the model's usual values.
export function setSearch(draft, on) {
  Object.assign(draft, { name: null, given: {}, search: { ...draft.search, on } });
  draft.axes = mapped(draft.axes, (_, name) => {
    const { choices, least, most, whole, default: usual } = draft.model.parameters[name];
    return axis(on && !choices ? { from: least, to: most, continuous: !whole } : usual);
  });
}

// Fill in what another question needs.
export function ask(draft, find) {
  const { model } = draft;
  if (draft.search.on && !QUESTIONS[find].includes("search")) setSearch(draft, false);
  Object.assign(draft, { find, name: null, given: {}, others: {}, precision: "5" });
  if (!takes(draft, "search") && takes(draft, "bounds") && !draft.bounds.length) draft.bounds.push({ output: model.outputs[0], at_most: true, value: "" });
  if (takes(draft, "rank")) {
    draft.directions = [draft.directions[0] ?? [model.outputs[0], "minimize"]];
    draft.bounds = draft.bounds.filter((own) => own.value !== "");
  }
  if (takes(draft, "several") && draft.directions.length < 2) {
    draft.directions = model.outputs.slice(0, 2).map((own) => [own, new Map(draft.directions).get(own) ?? "minimize"]);
  }
  for (const [name, own] of Object.entries(draft.axes)) {
    const { choices, least, most, whole } = model.parameters[name];
    if (isOneRun(draft)) Object.assign(own, { ranged: false, values: own.values.split(",")[0] || own.from, chosen: own.chosen.slice(0, 1) });
    if (find === "compromise" && !choices) Object.assign(own, { ranged: true, from: shown(least), to: shown(most), step: shown(whole ? 1 : shifted((most - least) / 100, 0)) });
  }
}

export const parametersOf = (draft) =>
  Object.keys(draft.axes).map((name) => [name, draft.model.parameters[name]]).filter(([name]) => !(takes(draft, "resources") && name in draft.model.resources));

function goalOf(draft) {
  const goal = { find: draft.find, ...draft.others };
  for (const direction of takes(draft, "rank") || takes(draft, "several") ? ["minimize", "maximize"] : []) {
    const names = draft.directions.filter((own) => own[1] === direction).map((own) => own[0]);
    if (names.length) goal[direction] = takes(draft, "rank") ? names[0] : names;
  }
  const bound = (own) => `${own.output} ${own.at_most ? "<=" : ">="} ${number(own.value, `The limit on ${own.output}`)}`;
  const texts = takes(draft, "bounds") ? draft.bounds.map(bound) : [];
  if (takes(draft, "linear")) texts.push(...draft.linear.split("\n").filter((own) => own.trim()));
  if (texts.length) goal.subject_to = texts;
  for (const key of ["m", "n"]) if (takes(draft, key)) goal[key] = number(draft[key], "How many");
  if (takes(draft, "sizes")) goal.sizes = numbers(draft.sizes, "The tiers' sizes");
  if (takes(draft, "precision") && draft.precision.trim()) goal.precision = shifted(number(draft.precision, "Precision"), -2);
  const percent = number(draft.confidence.replace("%", ""), "Confidence");
  if (percent <= 1 || percent >= 100) throw new Error("Confidence: give a percentage above 1 and below 100, such as 95.");
  return { ...goal, confidence: shifted(percent, -2) };
}

function setting(text, key) {
  try {
    return /^[[{]|^(true|false)$/.test(text) ? JSON.parse(text) : /^[a-z]/i.test(text) ? text : number(text, key);
  } catch (error) {
    throw error instanceof SyntaxError ? new Error(`${key}: cannot read “${text}”.`) : error;
  }
}

export function studyOf(draft) {
  const { model } = draft;
  const study = { seed: number(draft.seed, "Seed") };
  if (draft.macroreps.trim()) study.macroreps = number(draft.macroreps, "Repetitions");
  const settings = mapped(model.settings, (own, key) => {
    const text = draft.settings[key];
    return own.choices ? text : Array.isArray(own.default) ? numbers(text, key) : number(text, key);
  });
  study.model = { ...model.model, ...settings };
  study.designs = Object.fromEntries(parametersOf(draft).map(([name, own]) => [name, axisValue(draft.axes[name], own, name)]));
  if (takes(draft, "resources") && Object.keys(draft.resources).length) {
    study.resources = mapped(draft.resources, (own, name) => mapped(own, (value, key) => (typeof value === "string" ? number(value, `${name}, ${key}`) : value)));
  }
  if (searches(draft)) {
    const { on, budget, name, ...others } = draft.search;
    study.search = { budget: number(budget, "Runs in all"), ...(name && { name }), ...others };
  }
  const given = Object.entries(draft.given).filter(([, text]) => text.trim()).map(([key, text]) => [key, setting(text.trim(), key)]);
  const procedure = { ...(draft.name && { name: draft.name }), ...Object.fromEntries(given) };
  return { ...study, ...draft.rest, goal: goalOf(draft), procedure };
}
