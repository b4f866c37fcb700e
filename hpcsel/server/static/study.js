// Watching and steering one study.

import { call, follow, request } from "./api.js";
import { designsView } from "./designs.js";
import { button, count, download, fill, h, row, say, table } from "./dom.js";
import { QUESTIONS } from "./draft.js";
import { plot } from "./plot.js";

export const STATES = {
  running: "► Running",
  paused: "❚❚ Paused",
  stopping: "■ Stopping",
  waiting: "? Needs your answer",
  finished: "✓ Finished",
  stopped: "■ Stopped early",
  failed: "✕ Failed",
};
const ACTIONS = { pause: "Pause", step: "Step one round", resume: "Resume", stop: "Stop and take the answer" };
const REPLIES = { a: "A is better", b: "B is better", tie: "Can't tell", undo: "Take my last answer back", stop: "Stop: A will do", "stop-b": "Stop: B will do" };
const EXPORTS = { "results.csv": "Results (CSV)", "report.html": "Report (HTML)", "results.json": "Results (JSON)", "runs.csv": "Every run (CSV)", "study.toml": "Settings (TOML)" };

const isListed = (view) => Boolean(view.verdicts);
const budgetOf = (study) => study.search?.budget ?? study.procedure?.budget;
const isActive = (view) => ["running", "paused", "stopping"].includes(view.state);

function asked({ goal, macroreps }) {
  const names = (key) => [goal[key] ?? []].flat().join(", ");
  const parts = [names("minimize") && `Less is better: ${names("minimize")}.`, names("maximize") && `More is better: ${names("maximize")}.`];
  parts.push(names("subject_to") && `Constraints: ${names("subject_to")}.`, macroreps && `Repeated ${count(macroreps, "time")}.`);
  return [QUESTIONS[goal.find][0], ...parts].filter(Boolean).join(" ");
}

function progressOf({ result, round, study, state, worker_away }) {
  if (worker_away) return "Waiting for the machine that runs this model. It goes on when that is back.";
  if (!result) return state === "failed" ? "" : "Getting ready. The first time, this can take some seconds.";
  if (study.macroreps) return `${result.macroreps.toLocaleString("en")} of ${count(study.macroreps, "repetition")}`;
  const made = count(result.observations, "series" in result ? "observation" : "run");
  const budget = budgetOf(study) ? ` of at most ${budgetOf(study).toLocaleString("en")}` : "";
  return `${round ? `Round ${round.toLocaleString("en")}, ` : ""}${made}${budget}, by ${result.search?.method ?? result.procedure}`;
}

// The answer's lines, of which the indented are the items of a list.
function findings(lines) {
  const elements = [];
  for (const line of lines) {
    if (!line.startsWith("  ")) elements.push(h("p", { class: !elements.length && "lead" }, line));
    else if (elements.at(-1).tagName === "UL") elements.at(-1).append(h("li", {}, line));
    else elements.push(h("ul", {}, h("li", {}, line)));
  }
  return elements;
}

function deletion(id, refuse) {
  const remove = async () => {
    dialog.close();
    await request(`studies/${id}`, undefined, undefined, "DELETE").then(() => { location.hash = "#new"; }, refuse);
  };
  const dialog = h("dialog", { "aria-label": "Delete this study?" }, h("h2", {}, "Delete this study?"),
    h("p", {}, "Its settings, runs and results are removed for everyone. This cannot be undone."),
    row(button("Keep it", () => dialog.close(), { autofocus: true }), button("Delete for good", remove, { class: "danger" })));
  return [button("Delete the study", () => dialog.showModal()), dialog];
}

export async function showStudy(main, id, change, signal) {
  let view, figuresOf, questionShown, tablesShown;
  const [title, goal, state, progress] = [h("h1"), h("p", { class: "hint" }), h("span", { class: "state", role: "status" }), h("span")];
  const [refusal, failure] = [0, 1].map(() => h("p", { class: "fault", role: "alert" }));
  const [answer, tables, figures, notes, comparison] = [h("section", { class: "card", "aria-label": "Answer" }), h("div"), h("div"), h("div"), h("div", { "aria-live": "polite" })];
  const [bar, log, designs] = [h("progress", { "aria-label": "Progress" }), h("pre", { tabindex: 0, role: "log", "aria-live": "off" }), designsView()];

  const trying = (work) => async () => {
    say(refusal, "");
    await work().catch((error) => say(refusal, error.message));
  };
  const post = (action, body) => trying(() => call(`studies/${id}/${action}`, body()));
  const steering = Object.entries(ACTIONS).map(([action, words]) => [action, button(words, post(action, () => ({})))]);
  const replies = Object.entries(REPLIES).map(([reply, words]) => {
    const body = () => ({ reply, number: view.question?.number });
    return [reply, button(words, post("answer", body), { class: ["a", "b"].includes(reply) && "main" })];
  });
  const exports = Object.entries(EXPORTS).map(([name, words]) =>
    [name, button(words, trying(async () => download(name, await (await request(`studies/${id}/export/${name}`)).blob())))]);
  const rerun = trying(async () => {
    const study = { ...view.study, seed: (view.study.seed ?? 0) + 1 };
    location.hash = `#study/${(await call("studies", { study, name: view.name, pace: view.pace })).id}`;
  });
  const [remove, confirmation] = deletion(id, (error) => {
    say(refusal, error.message);
    refusal.scrollIntoView();
  });
  const stopFirst = h("small", {}, "To delete it, stop it first.");
  const controls = row(steering.map((own) => own[1]));
  const dialogue = h("section", { class: "card", "aria-label": "Question" }, comparison, row(replies.map((own) => own[1])));

  function showDialogue() {
    const { question, result, can } = view;
    dialogue.hidden = view.study.goal.find !== "compromise" || !(isActive(view) || can.includes("answer"));
    for (const [reply, own] of replies) {
      own.hidden = view.state === "finished" && reply !== "undo";
      own.ariaDisabled = String(reply === "undo" ? !(can.includes("answer") && result.questions) : !question);
    }
    if (questionShown === (questionShown = JSON.stringify([question, view.state]))) return;
    const waiting = isActive(view) && h("p", {}, view.state === "paused" ? "Resume, to get the next question." : "Running the simulations for the next step…");
    fill(comparison, question ? [h("h2", {}, question.title), table(question), h("small", {}, "± is one standard error.")] : waiting);
  }

  async function showFigures() {
    const wanted = view.result && !isListed(view) && view.state !== "running" && JSON.stringify([view.state, view.result.observations, view.result.macroreps]);
    if (!wanted || figuresOf === (figuresOf = wanted)) return;
    const drawn = (await call(`studies/${id}/figures`)).figures;
    if (figuresOf !== wanted) return;
    for (const old of figures.children) window.Plotly?.purge(old);
    fill(figures, drawn.map(() => h("div")));
    drawn.forEach((own, place) => plot(figures.children[place], own.data, own.layout));
  }

  function show(fresh) {
    if (!view) {
      fill(main, title, goal, row(state, progress, bar), controls, refusal, failure, dialogue, answer, designs.element, figures, tables, notes,
        h("h2", {}, "Export"), row(exports.map((own) => own[1])),
        row(button("Run again with a new seed", rerun), button("Change the settings", () => change(view.study)), remove, stopFirst), confirmation,
        h("h2", {}, "Log"), log);
    }
    view = fresh;
    const { result, study } = view;
    document.title = `${view.name} - hpcsel`;
    say(title, view.name);
    say(goal, view.asked ?? asked(study));
    remove.ariaDisabled = String(isActive(view));
    stopFirst.hidden = !isActive(view);
    say(state, STATES[view.state]);
    say(progress, progressOf(view));
    const cure = "The log below has the details, for whoever looks after the model. The runs so far are saved, and Resume tries again.";
    say(failure, view.error ? `${view.error.split("\n")[0]}\n${cure}` : "");
    const [done, total] = study.macroreps ? [result?.macroreps, study.macroreps] : [result?.observations, budgetOf(study)];
    bar.hidden = !(view.state === "running" || (total && isActive(view)));
    if (total && done) bar.value = done / total;
    controls.hidden = ["finished", "waiting"].includes(view.state);
    for (const [action, own] of steering) {
      own.ariaDisabled = String(!view.can.includes(action));
      own.hidden = action === "step" && result && !isListed(view);
    }
    for (const [name, own] of exports) own.hidden = name !== "study.toml" && !(result && (name !== "runs.csv" || view.has_runs));
    const lines = view.summary;
    answer.hidden = !lines.length;
    if (lines.length) {
      const heading = view.state === "finished" ? "Answer" : "Present answer";
      fill(answer, h("h2", {}, heading), findings(lines));
    }
    designs.element.hidden = !(isListed(view) && (result.observations || isActive(view)));
    if (!designs.element.hidden) designs.update(view);
    if (tablesShown !== (tablesShown = JSON.stringify(view.tables))) {
      fill(tables, view.tables.map((own) => [h("h2", {}, own.title || "Results"), table(own)]));
    }
    fill(notes, view.notes.map((note) => h("p", { class: note.startsWith("Warning") ? "fault" : "hint" }, note)));
    const atEnd = log.scrollTop + log.clientHeight >= log.scrollHeight - 5;
    say(log, view.log.join("\n"));
    if (atEnd) log.scrollTop = log.scrollHeight;
    showDialogue();
    showFigures().catch((error) => say(refusal, error.message));
  }
  await follow(`studies/${id}/events`, show, signal);
}
