// The photo and the result, one over the other; the marked part; and the place that previews show.

const $ = (id) => document.getElementById(id);
const [viewer, stage] = [$("viewer"), $("stage")];

export const view = { width: 0, height: 0, part: null, spot: [0, 0], onSpot() {}, onPart() {} };

export function showPhoto(url, width, height) {
  Object.assign(view, { width, height, part: null, spot: [width >> 1, height >> 1] });
  $("before").src = url;
  $("empty").hidden = $("after").hidden = $("divider").hidden = true;
  stage.hidden = false;
  layOut();
}

export async function showResult(url) {
  $("after").src = url;
  await $("after").decode();
  $("after").hidden = $("divider").hidden = false;
  layOut();
}

export function setMarking(on) {
  stage.classList.toggle("marking", on);
  $("mark").setAttribute("aria-pressed", on);
  $("marking").hidden = !on;
}

export function layOut() {
  if (!view.width) return;
  const fit = Math.min(viewer.offsetWidth / view.width, viewer.offsetHeight / view.height);
  const zoom = $("full").checked ? 1 : fit;
  const pixels = (value) => `${Math.floor(value * zoom)}px`;
  Object.assign(stage.style, { width: pixels(view.width), height: pixels(view.height) });
  // The divider stays in the window while a large photo scrolls under it.
  const split = viewer.scrollLeft + (Math.min(viewer.clientWidth, stage.offsetWidth) * $("split").value) / 100;
  $("after").style.clipPath = `inset(0 0 0 ${split}px)`;
  $("divider").style.left = `${Math.min(split, stage.offsetWidth - 2)}px`;
  Object.assign($("spot").style, { left: pixels(view.spot[0]), top: pixels(view.spot[1]) });
  $("box").hidden = $("unmark").hidden = !view.part;
  if (view.part) {
    const [left, top, width, height] = view.part.map(pixels);
    Object.assign($("box").style, { left, top, width, height });
  }
}

function place(event) {
  const frame = stage.getBoundingClientRect();
  const along = (offset, shown, whole) => Math.round(Math.min(Math.max(offset / shown, 0), 1) * whole);
  return [along(event.clientX - frame.left, frame.width, view.width), along(event.clientY - frame.top, frame.height, view.height)];
}

let start = null;
stage.onpointerdown = (event) => {
  if (!stage.classList.contains("marking")) return;
  start = place(event);
  stage.setPointerCapture(event.pointerId);
};
stage.onpointermove = (event) => {
  if (!start) return;
  const [x, y] = place(event);
  view.part = [Math.min(x, start[0]), Math.min(y, start[1]), Math.abs(x - start[0]), Math.abs(y - start[1])];
  layOut();
};
stage.onpointerup = (event) => {
  const marked = start && view.part && Math.min(...view.part.slice(2)) > 0;
  if (start && !marked) view.part = null;
  view.spot = marked ? [0, 1].map((axis) => view.part[axis] + (view.part[axis + 2] >> 1)) : place(event);
  start = null;
  setMarking(false);
  layOut();
  view.onSpot();
  if (marked) view.onPart();
};
$("split").oninput = $("full").onchange = viewer.onscroll = layOut;
new ResizeObserver(layOut).observe(viewer);
