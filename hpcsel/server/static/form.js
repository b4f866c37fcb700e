// Setting a study up.

import { call } from "./api.js";
import { button, count, download, fill, h, hint, labelled, row, say, select } from "./dom.js";
import { QUESTIONS, ask, axisSize, axisValue, draftOf, isOneRun, newDraft, parametersOf, searches, studyOf } from "./draft.js";
import { goalFields, parameterFields, procedureChoices, settingFields, text } from "./fields.js";

const SLOW_SECONDS = 0.5;

export async function showForm(main, again, signal) {
  const { models, limits } = await call("models");
  if (signal.aborted) return;
  let draft, advice, timer;
  let asked = 0; // only the latest preview counts
  const extra = { name: "", slow: false };
  const [chooser, parameters, question, goal, procedures, settings, repeats] = Array.from({ length: 7 }, () => h("div"));
  const size = h("p", { class: "lead", role: "status" });
  const fault = h("p", { class: "fault", role: "alert" });
  const slow = h("label", {}, h("input", { type: "checkbox", onchange: (event) => (extra.slow = event.target.checked) }), " Slow motion");
  const step = button("Run one round", () => start(true));

  // The server names a setting by its key in the study file.
  const complain = (message) => say(fault, message.replace(/^(procedure|goal|designs|model|search)\./, "").replace(/name = "([\w-]+)"/, "$1"));
  const suggestions = () => advice?.procedures.find((own) => own.name === draft.name)?.settings ?? {};
  const reporting = (work) => async (...given) => {
    try {
      await work(...given);
    } catch (error) {
      complain(error.message);
    }
  };

  function designCount() {
    if (searches(draft)) return "";
    const sizes = parametersOf(draft).map(([name, own]) => axisSize(axisValue(draft.axes[name], own, name)));
    if (!sizes.length || isOneRun(draft)) return "";
    const total = count(sizes.reduce((product, own) => product * BigInt(own), 1n), "design");
    return sizes.length > 1 ? `${sizes.join(" × ")} = ${total}` : total;
  }

  function drawSettings() {
    const focused = document.activeElement;
    if (!settings.contains(focused)) return fill(settings, settingFields(draft, suggestions()));
    for (const [key, value] of Object.entries(suggestions())) {
      settings.querySelector(`[data-key="${key}"]`)?.setAttribute("placeholder", value ?? "needed");
    }
  }

  function choose(procedure) {
    draft.name = procedure.name;
    const kept = ["budget", ...(procedure.guarantee ? ["tolerance"] : []), ...Object.keys(procedure.settings)];
    draft.given = Object.fromEntries(Object.entries(draft.given).filter(([key]) => kept.includes(key)));
    draft.loaded = false;
    drawSettings();
  }

  // What is suggested is written into the study, so that its file stands alone.
  function study() {
    const made = studyOf(draft);
    const suggested = Object.entries(draft.loaded ? {} : suggestions()).filter(([key, own]) => own !== null && !["budget", "tolerance"].includes(key));
    return { ...made, procedure: { name: made.procedure.name, ...Object.fromEntries(suggested), ...made.procedure } };
  }

  async function preview() {
    const mine = ++asked;
    clearTimeout(timer);
    step.hidden = slow.hidden = isOneRun(draft) || searches(draft) || draft.find === "compromise" || draft.macroreps.trim() !== "";
    try {
      say(size, "");
      say(size, designCount());
      const [before, sent] = [advice, JSON.stringify(study())];
      const fresh = await call("preview", { study: JSON.parse(sent) });
      if (mine !== asked) return;
      advice = fresh;
      draft.name ??= draft.loaded ? fresh.default : fresh.recommended;
      if (fresh.designs && !size.textContent) say(size, count(fresh.designs, "design"));
      if (before?.goal !== fresh.goal || before?.recommended !== fresh.recommended) fill(procedures, procedureChoices(draft, fresh, choose));
      drawSettings();
      if (JSON.stringify(study()) !== sent) return await preview();
      complain(fresh.fault ?? "");
    } catch (error) {
      if (mine === asked) complain(error.message);
    }
  }

  function changed() {
    clearTimeout(timer);
    timer = setTimeout(preview, 200);
  }

  function drawQuestion() {
    advice = null;
    fill(parameters, parameterFields(draft, drawQuestion));
    fill(goal, goalFields(draft, changed));
    fill(procedures, hint("They are listed once the settings above are complete."));
    fill(settings);
    return preview();
  }

  function begin(made) {
    draft = made;
    const { model } = draft;
    const goals = Object.keys(QUESTIONS).filter((find) => model.goals.includes(find));
    const asking = (find) => {
      ask(Object.assign(draft, { loaded: false }), find);
      drawQuestion();
    };
    chooser.querySelector("select").value = model.name;
    say(chooser.querySelector("p"), model.description + (model.worker_away ? " Its machine is away, so a study will wait for it." : ""));
    fill(question, h("label", { class: "row" }, h("span", { class: "name" }, "Question"), select(goals.map((find) => [find, QUESTIONS[find][0]]), draft.find, asking)));
    fill(repeats, row(labelled("Seed", text(draft, "seed")), hint("The same seed gives the same runs")),
      row(labelled("Repetitions", text(draft, "macroreps")), hint(`To measure the procedure itself, repeat it up to ${count(limits.macroreps, "time")}`)));
    return drawQuestion();
  }

  const modelNamed = (name) => models.find((own) => own.name === name);
  async function load(settings) {
    const loaded = await call("convert", settings);
    const model = modelNamed(loaded.study.model.builtin ?? loaded.study.model.registered);
    await begin({ ...draftOf(model, loaded), loaded: true });
  }

  const start = reporting(async (paused) => {
    await preview();
    const made = await call("studies", { study: study(), name: extra.name, paused, pace: extra.slow && !slow.hidden ? SLOW_SECONDS : 0 });
    location.hash = `#study/${made.id}`;
  });
  const save = reporting(async () => {
    await preview();
    download("study.toml", new Blob([(await call("convert", { study: study() })).toml]));
  });
  const picker = h("input", { type: "file", accept: ".toml", hidden: true, onchange: reporting(async (event) => {
    event.stopPropagation();
    const [file] = picker.files;
    const bytes = new Uint8Array(await file.slice(0, limits.request_bytes + 1).arrayBuffer());
    picker.value = "";
    const encoding = { 255: "utf-16le", 254: "utf-16be" }[bytes[0]] ?? "utf-8";
    await load({ toml: new TextDecoder(encoding).decode(bytes) }).catch((error) => {
      throw new Error(`${file.name} was not loaded. ${error.message}`);
    });
  }) });

  const options = models.map((own) => [own.name, own.name + (own.model.builtin ? " (built in)" : "")]);
  fill(chooser, h("label", { class: "row" }, h("span", { class: "name" }, "Model"), select(options, models[0].name, (name) => begin(newDraft(modelNamed(name))))), h("p", { class: "hint" }));
  const part = (title, ...children) => h("fieldset", {}, h("legend", {}, title), children);
  const form = h("form", { oninput: changed, onchange: changed, onsubmit: (event) => event.preventDefault() },
    part("1. The model and its designs", chooser, parameters, size),
    part("2. Your question", question, goal),
    part("3. The procedure", procedures, settings, h("details", {}, h("summary", {}, "Seed and repetitions"), repeats)),
  );
  const actions = h("div", { class: "actions" }, fault, row(
    button("Run", () => start(false), { class: "main" }), step, slow,
    labelled("Name", text(extra, "name", { placeholder: "optional", maxlength: 200 })),
    button("Save settings", save), button("Load settings", () => picker.click()), picker,
  ));
  fill(main, h("h1", {}, "New study"), form, actions);
  document.title = "New study - hpcsel";
  await begin(newDraft(models[0]));
  if (again) await reporting(load)({ study: again });
}
