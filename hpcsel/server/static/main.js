// The list of studies, and which view is shown.

import { call, sleep } from "./api.js";
import { fill, h, say } from "./dom.js";
import { showForm } from "./form.js";
import { STATES, showStudy } from "./study.js";

const main = document.querySelector("main");
const trouble = document.querySelector("#trouble");
let leaving = new AbortController();
let listed = "";
let again = null; // the settings that the next form starts from

async function listStudies() {
  const { studies } = await call("studies");
  const now = JSON.stringify([studies, location.hash]);
  if (now === listed) return;
  listed = now;
  const list = document.querySelector("#studies");
  const focused = list.contains(document.activeElement) && document.activeElement.hash;
  const items = studies.map(({ id, name, state, created }) => {
    const when = new Date(1000 * created).toLocaleString([], { dateStyle: "short", timeStyle: "short" });
    const link = { href: `#study/${id}`, "aria-current": location.hash === `#study/${id}` && "page" };
    return h("li", {}, h("a", link, name, h("small", {}, STATES[state]), h("small", {}, when)));
  });
  fill(list, items.length ? items : h("li", { class: "hint" }, "None yet."));
  [...list.querySelectorAll("a")].find((link) => link.hash === focused)?.focus();
}

function change(settings) {
  again = settings;
  location.hash = "#new";
}

async function route() {
  leaving.abort();
  leaving = new AbortController();
  const [view, id] = location.hash.slice(1).split("/");
  const settings = again;
  again = null;
  listStudies().catch(() => {});
  try {
    if (view === "study") await showStudy(main, encodeURIComponent(id), change, leaving.signal);
    else await showForm(main, settings, leaving.signal);
  } catch (error) {
    fill(main, error.status !== 401 && h("p", { class: "fault" }, error.message));
  }
}

addEventListener("hashchange", () => {
  route();
  main.focus();
  scrollTo(0, 0);
});
document.querySelector("#skip").addEventListener("click", () => main.focus());
route();
for (;;) {
  try {
    await listStudies();
    if (trouble.textContent && !main.querySelector("h1")) route();
    say(trouble, "");
  } catch (error) {
    say(trouble, error.message);
  }
  await sleep(1.5);
}
