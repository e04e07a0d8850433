// The server has the state. Controls send changes to it, and `draw` shows it.
// Names and messages are only ever set as text.

import { ask, download, fetchFile } from "./requests.js";
import { handlers, showBoxes, showPhoto, showResult } from "./viewer.js";
import { advice, doing, sentence, verdict, whatWasUsed } from "./wording.js";

const $ = (id) => document.getElementById(id);
const POLL_MS = 150;
const HAND_CONTROLS = { line: ["length", "angle"], disc: ["radius"] };

// The tab's storage outlives a reload. It holds the photo's token, and what is only a matter of viewing.
const tab = () => `/tabs/${sessionStorage.token}`;
let shown = {}; // the state on screen, with its token
let reading = null; // the name of a file on its way to the server
let problem = null; // what went wrong with the user's last action

// Drawing

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

// A live region reads its text out whenever that is set.
function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

function setImage(image, url) {
  image.hidden = !url;
  if (url && image.src !== url) image.src = url;
}

function drawStatus() {
  const [job, error] = [shown.job, problem || shown.error ? sentence(problem ?? shown.error) : ""];
  $("progress").hidden = !job && !reading;
  setText($("doing"), reading ? `Reading ${reading}` : job ? doing(job) : "");
  if (!reading && job?.fraction > 0 && job.fraction < 1) $("bar").value = job.fraction;
  else $("bar").removeAttribute("value");
  $("cancel").hidden = !job;
  if ($("error").textContent === error) return; // it may have been closed
  $("problem").hidden = !error;
  $("error").textContent = error;
}

function drawChoices({ method, blur, kernel_size, reference, psf, part }) {
  [$("method").value, $("blur").value, $("size").value] = [method, blur, kernel_size ?? ""];
  $("method").querySelector("[value=hacohen]").disabled = !reference;
  $("unmark").hidden = !part;
  for (const [id, name] of Object.entries({ reference, psf })) {
    Object.assign($(`drop-${id}`), { hidden: !name, textContent: `Remove ${name}` });
    if (name) $("extras").open = true;
  }
}

function drawResult(result) {
  $("outcome").hidden = !result;
  const isDraft = result?.reduction > 1;
  setText($("used"), result ? whatWasUsed(result) : "");
  $("after-label").textContent = isDraft ? "After, reduced" : "After";
  const item = (warning) => element("li", {}, sentence(warning), " ", element("b", {}, advice(warning, result.used.part)));
  $("warnings").replaceChildren(...(result && !isDraft ? result.warnings : []).map(item));
  if (!result) return;
  $("outcome").disabled = isDraft;
  setImage($("kernel"), result.kernel);
  $("confidence").textContent = verdict(result);
  $("with-blur").hidden = !result.used.candidate;
}

function drawSliders() {
  for (const slider of document.querySelectorAll("input:has(+ output)")) slider.nextElementSibling.value = slider.value;
  for (const shape in HAND_CONTROLS) {
    for (const label of document.querySelectorAll(`label.${shape}`)) label.hidden = shape !== $("shape").value;
  }
  const strength = (sessionStorage.strength = $("strength").value);
  $("after").style.opacity = strength;
  $("command").textContent = (shown.result?.command ?? "") + (strength === "1" ? "" : ` strength=${strength}`);
}

// Buttons stay in place from one state to the next, so that no click and no focus is lost.
function drawTiles(id, tiles, describe) {
  const list = $(id).querySelector(".tiles");
  $(id).hidden = !tiles.length;
  while (list.children.length > tiles.length) list.lastChild.remove();
  tiles.forEach((tile, index) => {
    const button = list.children[index] ?? list.appendChild($("tile").content.firstElementChild.cloneNode(true));
    const { title, note, changes } = describe(tile);
    // Of a crop that has moved, the old picture stays, dimmed, until the new one is ready.
    const key = JSON.stringify([sessionStorage.token, tile.method, tile.candidate, tile.seconds]);
    if (tile.crop || button.dataset.key !== key) {
      setImage(button.querySelector(".picture"), tile.crop?.picture);
      setImage(button.querySelector(".kernel"), tile.crop?.kernel);
    }
    button.dataset.key = key;
    button.classList.toggle("stale", !tile.crop);
    setText(button.querySelector("b"), title);
    setText(button.querySelector("small"), [note, tile.crop?.is_kept && "left as it is"].filter(Boolean).join(", "));
    Object.assign(button, { ariaPressed: tile.is_shown, disabled: !changes, onclick: () => choose(changes) });
  });
}

function methodTile({ method, seconds, is_queued }) {
  if (method === "hacohen" && !shown.choices.reference) return { title: method, note: "needs a sharp reference" };
  const note = seconds !== null ? `${seconds.toFixed(1)} s` : is_queued ? "to come" : "not run";
  return { title: method, note, changes: { method, kernel: null, psf: null } };
}

const candidateTile = ({ candidate }) => ({ title: `Candidate ${candidate + 1}`, note: candidate ? "" : "chosen", changes: { candidate } });

// The sliders of a new photo are at their defaults, and those of a reloaded one where they were.
function resetSliders({ trial, choices }) {
  for (const slider of document.querySelectorAll("input[type=range]")) slider.value = slider.defaultValue;
  $("strength").value = sessionStorage.strength ?? 1;
  const [shape, ...numbers] = (trial ?? choices.kernel ?? "line").split(":");
  $("shape").value = shape;
  numbers.forEach((number, index) => ($(HAND_CONTROLS[shape][index]).value = number));
  $("by-hand").open = Boolean(trial);
}

function draw(state, photo, picture) {
  const before = shown;
  const hasChanged = (key) => photo || JSON.stringify(state[key]) !== JSON.stringify(before[key]);
  shown = state;
  if (photo) {
    showPhoto(photo);
    resetSliders(state);
    $("name").textContent = `${state.photo.name}, ${state.photo.size.join("×")}`;
    $("get-sample").hidden = !sessionStorage.sample;
    for (const part of document.querySelectorAll(".needs-photo")) part.disabled = false;
  }
  if (hasChanged("result")) {
    showResult(picture);
    drawResult(state.result);
  }
  if (hasChanged("choices")) drawChoices(state.choices);
  showBoxes(state.choices.part, state.trial || state.candidates.length || state.methods.length ? [...state.crop] : null);
  drawTiles("candidates", state.candidates, candidateTile);
  drawTiles("methods", state.methods, methodTile);
  if (!photo && state.methods.length > before.methods.length) $("methods").querySelector(".tile").scrollIntoView({ block: "nearest" });
  setImage($("preview"), state.preview);
  drawSliders();
  drawStatus();
}

// Following the server

const images = new Map();

// One request for each picture, however many states ask for it while it loads.
function loaded(side, url) {
  if (images.get(side)?.url !== url) {
    const image = element("img", { src: url });
    const ready = new Promise((resolve) => Object.assign(image, { onload: () => resolve(image), onerror: () => resolve(null) }));
    images.set(side, { url, ready });
  }
  return images.get(side).ready;
}

// A state is drawn whole, once its pictures are here. A later call takes over from an earlier one.
let turn = 0;
async function follow() {
  const [mine, token, url] = [++turn, sessionStorage.token, tab()];
  try {
    while (token && mine === turn) {
      const state = { ...(await (await ask(`${url}/state`)).json()), token };
      if (mine !== turn) return;
      const isNew = token !== shown.token;
      const [photo, picture] = await Promise.all([
        isNew && loaded("before", `${url}/photo`),
        state.result && loaded("after", `${url}/results/${state.result.id}/picture`),
      ]);
      if (mine !== turn) return;
      const isWhole = (photo || !isNew) && (picture || !state.result);
      if (isWhole) {
        if (isNew) reading = null;
        draw(state, photo, picture);
        if (!state.job) return;
      } else images.clear(); // the server has moved on, or has stopped: the next state tells
      await new Promise((resolve) => setTimeout(resolve, POLL_MS));
    }
  } catch (error) {
    if (mine !== turn) return;
    [problem, shown.job, reading] = [problem ?? error.message, null, null];
    drawStatus();
  }
}

// Acting

async function act(work) {
  problem = shown.error = null;
  drawStatus();
  try {
    await work();
  } catch (error) {
    [problem, reading] = [error.message, null];
  }
  shown.choices = null; // a control that the server did not follow is drawn again too
  drawStatus();
  follow();
}

// Changes reach the server in the order in which they were made.
let queue = Promise.resolve();
const inOrder = (work) => (queue = queue.then(() => act(work)));
const send = (path, body = {}) => inOrder(() => ask(`${tab()}/${path}`, body));
const choose = (changes) => send("choices", changes);

async function upload(url, file) {
  if (file.size > setup.megabytes * 1e6) throw new Error(`The file ${file.name} is over the page's limit of ${setup.megabytes} MB.`);
  reading = file.name;
  drawStatus();
  return (await ask(`${url}name=${encodeURIComponent(file.name)}`, file)).json();
}

async function open(file, sample = "") {
  const { token } = await upload(`/tabs?replaces=${sessionStorage.token}&`, file);
  turn++;
  sessionStorage.clear();
  Object.assign(sessionStorage, { token, sample });
}

async function take(id, file) {
  if (id === "input") return open(file);
  if (!shown.token) throw new Error("Open a photo first.");
  await upload(`${tab()}/${id}?`, file);
  reading = null;
}

const setup = await (await ask("/setup")).json();
$("method").append(...setup.methods.map((name) => new Option(name, name)));
for (const name of setup.samples) {
  const onclick = () => inOrder(async () => open(await fetchFile(`/samples/${name}.png`), name));
  $("samples").append(element("button", { onclick }, name));
}

for (const id of ["input", "reference", "psf"]) {
  $(id).onchange = () => {
    const [file] = $(id).files;
    $(id).value = ""; // so that the same file can be picked again
    if (file) inOrder(() => take(id, file));
  };
}
document.ondragover = (event) => event.preventDefault();
document.ondrop = (event) => {
  event.preventDefault();
  const [file] = event.dataTransfer.files;
  if (!file) return;
  const isFolder = [...event.dataTransfer.items].some((item) => item.webkitGetAsEntry()?.isDirectory);
  inOrder(() => {
    if (isFolder) throw new Error("That is a folder. The page takes one photo, and the command line a whole folder.");
    return take(event.target.closest?.("[data-takes]")?.dataset.takes ?? "input", file);
  });
};

const byHand = () => [$("shape").value, ...HAND_CONTROLS[$("shape").value].map((id) => $(id).value)].join(":");
$("by-hand").ontoggle = $("by-hand").oninput = () => {
  drawSliders();
  const trial = $("by-hand").open ? byHand() : null;
  if (shown.token && (trial || shown.trial)) send(trial ? `trial?kernel=${trial}` : "trial");
};
$("apply").onclick = () => choose({ kernel: byHand() });
$("restore").onclick = $("method").onchange = $("blur").onchange = $("size").onchange = () => {
  const size = $("size").value ? Number($("size").value) | 1 : null;
  choose({ method: $("method").value, blur: $("blur").value, kernel_size: size, kernel: null });
};
$("unmark").onclick = () => choose({ part: null });
$("drop-reference").onclick = () => choose({ reference: null });
$("drop-psf").onclick = () => choose({ psf: null });
$("compare").onclick = () => send("compare");
$("cancel").onclick = () => act(() => ask(`${tab()}/cancel`, {})); // ahead of any upload
$("strength").oninput = drawSliders;
$("dismiss").onclick = () => ($("problem").hidden = true);
for (const kind of ["result", "kernel", "blur"]) {
  $(`get-${kind}`).onclick = () => {
    const { token, result } = shown;
    act(() => download(`/tabs/${token}/results/${result.id}/${kind}?strength=${$("strength").value}`));
  };
}
$("get-sample").onclick = () => act(() => download(`/samples/${sessionStorage.sample}.png`));
handlers.onPart = (part) => choose({ part });
handlers.onCrop = ([x, y]) => send(`crop?x=${x}&y=${y}`);
onpageshow = (event) => event.persisted && follow();
follow();
