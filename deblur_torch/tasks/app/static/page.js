// What the controls do. Names and messages are only ever set as text.

import { layOut, setMarking, showPhoto, showResult, view } from "./viewer.js";

const $ = (id) => document.getElementById(id);
const STAGES = { waiting: "Waiting for another tab", kernel: "Finding the blur", image: "Restoring" };
const PAPERS = ["michaeli", "yu", "goldstein", "l0", "learned"];

async function ask(method, url, body) {
  const json = body && !(body instanceof Blob);
  const options = { method, body: json ? JSON.stringify(body) : body, headers: json ? { "Content-Type": "application/json" } : {} };
  const response = await fetch(url, options).catch(() => {
    throw new Error("the server does not answer: is its terminal still running?");
  });
  const answer = await response.json();
  if (!response.ok) throw new Error(answer.error);
  return answer;
}

const setup = await ask("POST", "/tabs");
const tab = `/tabs/${setup.token}`;
let turn = 0; // each new action takes the next, and older ones stop
let version = 0;

class Overtaken extends Error {}

// An event handler that shows what goes wrong, and leaves the page usable.
const action = (work) => async (event) => {
  $("error").hidden = true;
  try {
    await work(event);
  } catch (error) {
    if (error instanceof Overtaken) return;
    $("error").textContent = error.message[0].toUpperCase() + error.message.slice(1);
    $("error").hidden = false;
  }
};

async function job(path, choices, mine, label) {
  if (mine !== turn) throw new Overtaken();
  try {
    let status = await ask("POST", tab + path, choices);
    while (status.state === "running" && mine === turn) {
      $("progress").hidden = false;
      const stage = status.stage === "kernel" && status.fraction >= 1 ? "image" : status.stage;
      $("doing").textContent = label ?? STAGES[stage];
      if (stage === status.stage && status.fraction > 0) $("bar").value = status.fraction;
      else $("bar").removeAttribute("value");
      await new Promise((resolve) => setTimeout(resolve, 120));
      status = await ask("GET", `${tab}/job`);
    }
    if (mine !== turn || status.state === "cancelled") throw new Overtaken();
    if (status.state === "failed") throw new Error(status.error);
    return status.answer;
  } finally {
    if (mine === turn) $("progress").hidden = true;
  }
}

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

const chosen = () => ({
  method: $("method").value,
  blur: $("blur").value,
  kernel_size: $("size").value ? Number($("size").value) | 1 : null,
  part: view.part,
});
const previewPath = () => `/preview?x=${view.spot[0]}&y=${view.spot[1]}`;

async function restore(choices, keepCandidates = false) {
  const mine = ++turn;
  const outcome = await job("/restore", choices, mine);
  await showResult(`${tab}/pictures/after?${++version}`);
  $("kernel").src = outcome.kernel;
  $("confidence").textContent = outcome.confidence === null ? "" : `Chance of a clear gain: ${Math.round(100 * outcome.confidence)}%`;
  $("warnings").replaceChildren(
    ...outcome.warnings.map(({ text, advice }) => element("li", {}, text, ...(advice ? [" ", element("b", {}, advice)] : []))),
  );
  $("with-blur").hidden = !outcome.needs_blur_file;
  await showStrength();
  $("outcome").hidden = false;
  if (keepCandidates) return;
  const places = outcome.candidates > 1 ? [...Array(outcome.candidates).keys()] : [];
  const entries = places.map((candidate) => [candidate ? `Candidate ${candidate}` : "Chosen", { ...choices, candidate }]);
  await showTiles("candidates", entries, mine);
}

async function showTiles(id, entries, mine) {
  const tiles = $(id).querySelector(".tiles");
  tiles.replaceChildren();
  $(id).hidden = !entries.length;
  for (const [label, choices] of entries) {
    const { picture, kernel } = await job(previewPath(), choices, mine, `Preview: ${label}`);
    const pictures = [element("img", { src: picture, alt: "" }), element("img", { src: kernel, alt: "", className: "kernel" })];
    const tile = element("button", { className: "tile" }, ...pictures, label);
    tile.onclick = action(() => {
      for (const other of tiles.children) other.setAttribute("aria-pressed", other === tile);
      $("method").value = choices.method;
      return restore(choices, id === "candidates");
    });
    if (id === "candidates") tile.setAttribute("aria-pressed", !tiles.children.length);
    tiles.append(tile);
  }
}

async function showStrength() {
  const strength = $("strength").value;
  $("after").style.opacity = strength;
  for (const kind of ["result", "kernel", "blur", "input"]) $(`get-${kind}`).href = `${tab}/downloads/${kind}?strength=${strength}`;
  const { command } = await ask("GET", `${tab}/command?strength=${strength}`);
  if (strength === $("strength").value) $("command").textContent = command;
}

const byHand = () => ($("shape").value === "line" ? `line:${$("length").value}:${$("angle").value}` : `disc:${$("radius").value}`);

// One request at a time, and then one more if the sliders have moved on.
let previewing = false;
const showPreview = action(async () => {
  if (previewing || !$("by-hand").open || !view.width) return;
  previewing = true;
  try {
    for (let shown = null; shown !== byHand() + previewPath() + version; ) {
      shown = byHand() + previewPath() + version;
      $("preview").src = (await ask("POST", tab + previewPath(), { kernel: byHand() })).answer.picture;
      $("preview").hidden = false;
    }
  } finally {
    previewing = false;
  }
});

function upload(key, file) {
  if (file.size > setup.megabytes * 1e6) throw new Error(`the file ${file.name} is over the limit of ${setup.megabytes} MB (task.max_megabytes)`);
  return ask("PUT", `${tab}/files/${key}?name=${encodeURIComponent(file.name)}`, file);
}

async function open(loading, isSample) {
  const { name, width, height } = await loading;
  $("name").textContent = `${name}, ${width}×${height}`;
  showPhoto(`${tab}/pictures/before?${++version}`, width, height);
  for (const part of document.querySelectorAll(".needs-photo")) part.disabled = false;
  for (const id of ["outcome", "candidates", "methods", "drop-reference", "drop-psf"]) $(id).hidden = true;
  $("get-input").hidden = !isSample;
  $("warnings").replaceChildren();
  showPreview();
  await restore(chosen());
}

function whenPicked(id, work) {
  $(id).onchange = action(() => {
    const [file] = $(id).files;
    $(id).value = ""; // so that the same file can be picked again
    return file && work(file);
  });
}

whenPicked("input", (file) => open(upload("input", file), false));
for (const [id, key] of [["reference", "reference"], ["psf", "kernel"]]) {
  whenPicked(id, async (file) => {
    $(`drop-${id}`).textContent = `Remove ${(await upload(key, file)).name}`;
    $(`drop-${id}`).hidden = false;
    await restore(chosen());
  });
  $(`drop-${id}`).onclick = action(async () => {
    await ask("DELETE", `${tab}/files/${key}`);
    $(`drop-${id}`).hidden = true;
  });
}
document.ondragover = (event) => event.preventDefault();
document.ondrop = action((event) => {
  event.preventDefault();
  const [file] = event.dataTransfer.files;
  return file && open(upload("input", file), false);
});

$("method").append(...setup.methods.map((name) => new Option(name)));
for (const name of setup.samples) {
  $("samples").append(element("button", { onclick: action(() => open(ask("POST", `${tab}/samples/${name}`), true)) }, name));
}
for (const slider of document.querySelectorAll("input:has(+ output)")) {
  const show = () => (slider.nextElementSibling.value = slider.value);
  slider.addEventListener("input", show);
  show();
}
$("restore").onclick = view.onPart = action(() => restore(chosen()));
$("apply").onclick = action(() => restore({ kernel: byHand(), part: view.part }));
$("compare").onclick = action(() => {
  const methods = $("drop-reference").hidden ? PAPERS : ["hacohen", ...PAPERS];
  return showTiles("methods", methods.map((method) => [method, { ...chosen(), method }]), ++turn);
});
$("cancel").onclick = action(async () => {
  const mine = ++turn;
  $("doing").textContent = "Stopping";
  await ask("DELETE", `${tab}/job`);
  if (mine === turn) $("progress").hidden = true;
});
$("mark").onclick = () => setMarking($("mark").getAttribute("aria-pressed") !== "true");
$("unmark").onclick = () => {
  view.part = null;
  layOut();
};
$("strength").oninput = action(showStrength);
$("by-hand").ontoggle = $("length").oninput = $("angle").oninput = $("radius").oninput = view.onSpot = showPreview;
$("shape").onchange = () => {
  for (const shape of ["line", "disc"]) {
    for (const label of document.querySelectorAll(`label.${shape}`)) label.hidden = shape !== $("shape").value;
  }
  showPreview();
};
addEventListener("pagehide", (event) => event.persisted || navigator.sendBeacon(`${tab}/close`));
