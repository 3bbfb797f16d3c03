// Keeps the page's answers in step with its settings. It computes no number itself.
// HTML comes only from the server's templates, which escape users' text. All else is set as text.

import { finished, post } from "./server.js";
import { chosenPolicies, currentSettings, fitInUse, form, labelControls, recall, remember, setFit } from "./settings.js";

const SETTLE_MS = 60; // a slider that is being dragged sends nothing until it pauses
const PICTURE_MS = 300; // and a picture waits longer, since drawing it would hold up the next numbers
const byId = (id) => document.getElementById(id);

function fill(section, answer, parts) {
  for (const part of parts) byId(`${section}-${part}`).innerHTML = answer[part] ?? "";
}

function showError(section, message) {
  Object.assign(byId(`${section}-error`), { textContent: message ?? "", hidden: !message });
}

function showCommand(section, command) {
  byId(`${section}-command`).textContent = command ?? "";
  byId(`${section}-command-box`).hidden = !command;
}

function showFiles(files) {
  for (const link of byId("scenario-files").querySelectorAll("a")) URL.revokeObjectURL(link.href);
  const items = files.map(({ name, text }) => {
    const href = URL.createObjectURL(new Blob([text], { type: "application/toml" }));
    const item = document.createElement("li");
    item.append(Object.assign(document.createElement("a"), { href, download: name, textContent: name }));
    return item;
  });
  byId("scenario-files").replaceChildren(...items);
  byId("scenario-files-box").hidden = !files.length;
}

// A part of the page that follows the settings: what it needs of them, and how it shows its answer.
const parts = [
  {
    section: "projection",
    path: "/projection",
    dims: ["projection"],
    needs: ({ region, future, fit }) => ({ region, future, fit }),
    withdraw: () => showCommand("projection", ""),
    show(answer) {
      fill("projection", answer, ["answer", "table", "picture", "notes"]);
      showCommand("projection", answer.command);
    },
  },
  {
    section: "comparison",
    path: "/comparison",
    dims: ["comparison-answer", "comparison-details"],
    needs: (settings) => settings,
    withdraw() {
      showCommand("comparison", "");
      showFiles([]);
    },
    show(answer) {
      fill("comparison", answer, ["answer", "notes", "more"]);
      showCommand("comparison", answer.command);
      showFiles(answer.files);
    },
  },
  {
    section: "comparison",
    path: "/comparison/picture",
    dims: ["comparison-picture"],
    waits: true,
    needs: (settings) => settings,
    withdraw() {},
    show: (answer) => fill("comparison", answer, ["picture"]),
  },
];

const wanted = (part) => JSON.stringify(part.needs(currentSettings()));
const isDue = (part) => part.answered !== wanted(part);

function markStale() {
  for (const part of parts.filter(isDue)) {
    part.answered = undefined; // so that a slider which comes back is answered again
    part.withdraw();
    for (const id of part.dims) byId(id).classList.add("stale");
  }
  for (const section of ["projection", "comparison"]) {
    byId(`${section}-busy`).textContent = isDue(parts.find((part) => part.section === section)) ? "Working…" : "";
  }
  byId("persons-stale").hidden = !personsRan || personsRan === personsKey();
}

// Whether no setting changes for a moment. It says no as soon as one does.
let interrupt = () => {};
const staysQuiet = () => new Promise((resolve) => {
  interrupt = () => resolve(false);
  setTimeout(() => resolve(true), PICTURE_MS);
});

// One request at a time, and always for the latest settings, so that a slow answer never hides a newer one.
let refreshing = false;
async function refresh() {
  if (refreshing) return interrupt();
  refreshing = true;
  for (let part; (part = parts.find(isDue)); markStale()) {
    if (part.waits && !(await staysQuiet())) continue;
    const asked = wanted(part);
    try {
      const answer = await post(part.path, JSON.parse(asked));
      if (asked !== wanted(part)) continue;
      part.show(answer);
      showError(part.section, "");
      for (const id of part.dims) byId(id).classList.remove("stale");
    } catch (error) {
      if (asked !== wanted(part)) continue;
      showError(part.section, error.message);
    }
    part.answered = asked;
  }
  refreshing = false;
}

function showFit() {
  const fit = fitInUse();
  byId("fit-in-use").hidden = !fit;
  byId("fit-in-use").firstElementChild.textContent = fit ? `These numbers come from a refit to ${fit.name}.` : "";
  if (fit === shownFit) return;
  shownFit = fit;
  fill("refit", fit ?? {}, ["answer", "picture"]);
  const warning = (textContent) => Object.assign(document.createElement("p"), { className: "note", textContent });
  byId("refit-warnings").replaceChildren(...(fit?.warnings ?? []).map(warning));
}

function listPolicies() {
  const list = byId("persons-policy");
  const options = chosenPolicies().map(([key, title]) => new Option(title, key, false, key === list.value));
  list.replaceChildren(...options);
}

let timer, shownFit, personsRan;
function changed() {
  labelControls();
  listPolicies();
  showFit();
  markStale();
  clearTimeout(timer);
  timer = setTimeout(() => (refresh(), remember()), SETTLE_MS);
}

// What the run of the persons depends on.
function personsKey() {
  const { region, future, fit, policies } = currentSettings();
  const policy = byId("persons-policy").value;
  return JSON.stringify([region, future, fit, policy, policies[policy]]);
}

// Starts a job, shows its progress in a section, and gives it to `done` if it succeeds.
async function runJob(section, start, done) {
  const line = byId(`${section}-progress`);
  if (!line.hidden) return;
  const [bar, words] = line.children;
  const tell = ({ label, share }) => {
    if (words.textContent !== label) words.textContent = label;
    if (share > 0) bar.value = share;
    else bar.removeAttribute("value");
  };
  showError(section, "");
  tell({ label: "Preparing", share: 0 });
  line.hidden = false;
  try {
    done(await finished(await start(), tell));
  } catch (error) {
    showError(section, error.message);
  }
  line.hidden = true;
}

function runPersons() {
  const [policy, key] = [byId("persons-policy").value, personsKey()];
  if (!policy) return showError("persons", "Switch on a policy first.");
  runJob("persons", () => post(`/persons/${policy}`, currentSettings()), ({ answer }) => {
    fill("persons", answer, ["verdict", "lives"]);
    showCommand("persons", answer.command);
    personsRan = key;
    markStale();
  });
}

async function upload({ target: input }) {
  const [file, region] = [input.files[0], form.elements.region.value];
  if (file?.size > Number(input.dataset.limit)) showError("refit", input.dataset.tooLarge);
  else if (file) {
    await runJob("refit", () => post(`/refit/${region}`, file, { name: file.name }), ({ answer, warnings }) => {
      setFit(region, { ...answer, warnings });
      changed();
    });
  }
  input.value = ""; // so that the same file can be given again once it is corrected
}

function download({ currentTarget: button }) {
  runJob("download", () => post(`/download/${button.dataset.download}`, currentSettings()), ({ answer }) => {
    Object.assign(document.createElement("a"), { href: `/download/${answer.key}/${answer.name}`, download: answer.name }).click();
  });
}

async function copy({ currentTarget: button }) {
  const command = byId(button.dataset.copy);
  getSelection().selectAllChildren(command);
  const copied = await navigator.clipboard.writeText(command.textContent).then(() => true, () => false);
  button.firstChild.textContent = copied ? "Copied" : "Press Ctrl-C";
  setTimeout(() => (button.firstChild.textContent = "Copy"), 2000);
}

form.addEventListener("input", changed);
form.addEventListener("submit", (event) => event.preventDefault());
addEventListener("hashchange", () => (recall(), changed()));
byId("drop-fit").addEventListener("click", () => {
  setFit(form.elements.region.value, undefined);
  changed();
  form.elements.region.focus();
});
byId("persons-policy").addEventListener("input", markStale);
byId("run-persons").addEventListener("click", runPersons);
byId("upload").addEventListener("change", upload);
for (const button of document.querySelectorAll("[data-download]")) button.addEventListener("click", download);
for (const button of document.querySelectorAll("[data-copy]")) button.addEventListener("click", copy);

recall();
changed();
