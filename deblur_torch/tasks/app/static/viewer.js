// The photo beside its result: the divider, zoom and pan, the marked part and the crop.
// Points are [x, y] and boxes [x, y, width, height], in the photo's pixels.

const $ = (id) => document.getElementById(id);
const [viewer, divider] = [$("viewer"), $("divider")];
const AXES = [0, 1];
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
const KEY_STEP = 20; // screen pixels
const CLICK_SLOP = 5; // screen pixels
const MAX_ZOOM = 16;

export const handlers = { onCrop() {}, onPart() {} };

let [size, part, crop] = [null, null, null];
let place; // `zoom` is null for the fit, which keeps the `centre` for the way back
let drawn = null; // the box that is being marked

const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const frame = () => [viewer.clientWidth, viewer.clientHeight];
const fit = () => Math.min(...AXES.map((i) => frame()[i] / size[i]));
const zoom = () => place.zoom ?? fit();
const distance = (a, b) => Math.hypot(a.clientX - b.clientX, a.clientY - b.clientY);
const isMarking = () => viewer.classList.contains("marking");

// The point in the middle of the frame, which leaves no more of the frame empty than it must.
function centre() {
  return AXES.map((i) => {
    const half = Math.min(frame()[i] / zoom(), size[i]) / 2;
    return clamp(place.centre[i], half, size[i] - half);
  });
}

function pointOf({ clientX, clientY }) {
  const { left, top } = viewer.getBoundingClientRect();
  return [clientX - left, clientY - top].map((offset, i) => centre()[i] + (offset - frame()[i] / 2) / zoom());
}

const inPhoto = (point) => AXES.map((i) => Math.round(clamp(point[i], 0, size[i])));

function layOut() {
  if (!size) return;
  const put = (element, box) => {
    if (!element) return;
    element.hidden = !box;
    if (!box) return;
    const corner = AXES.map((i) => Math.round(frame()[i] / 2 + (box[i] - centre()[i]) * zoom()));
    const [left, top, width, height] = [...corner, box[2] * zoom(), box[3] * zoom()].map((value) => `${value}px`);
    Object.assign(element.style, { left, top, width, height });
  };
  for (const side of ["before", "after"]) put($(side).querySelector("img"), [0, 0, ...size]);
  put($("box"), drawn ?? part);
  put($("crop"), crop);
  $("after").style.clipPath = `inset(0 0 0 ${place.split}%)`;
  divider.style.left = `${place.split}%`;
  divider.ariaValueNow = Math.round(place.split);
  viewer.classList.toggle("zoomed", zoom() > fit());
  viewer.classList.toggle("magnified", zoom() >= 3);
  $("zoom").value = `${Math.round(100 * zoom())}%`;
  sessionStorage.place = JSON.stringify(place);
}

function setPicture(side, image) {
  $(side).querySelector("img")?.remove();
  $(side).hidden = !image;
  if (image) $(side).prepend(Object.assign(image, { alt: side === "before" ? "The photo" : "The result" }));
}

export function showPhoto(image) {
  size = [image.naturalWidth, image.naturalHeight];
  place = sessionStorage.place ? JSON.parse(sessionStorage.place) : { zoom: null, centre: size.map((side) => side / 2), split: 50 };
  $("empty").hidden = true;
  setPicture("before", image);
  showResult(null);
  setMarking(false);
}

export function showResult(image) {
  setPicture("after", image);
  divider.hidden = !image;
  layOut();
}

export function showBoxes(marked, cropped) {
  [part, crop] = [marked, cropped];
  layOut();
}

function setMarking(on) {
  viewer.classList.toggle("marking", on);
  $("mark").ariaPressed = $("keys").hidden = on;
  $("marking").hidden = !on;
  drawn = null;
  if (on) viewer.focus();
  layOut();
}

function takeBox() {
  const box = drawn;
  if (box && Math.min(box[2], box[3]) > 0) handlers.onPart((part = box));
  setMarking(false);
}

function moveCrop(point) {
  if (zoom() <= fit()) place.centre = point; // so that zooming in goes there
  handlers.onCrop(inPhoto(point));
}

// The `anchor` stays where it is on the screen.
function zoomBy(factor, anchor) {
  const [from, to] = [zoom(), clamp(zoom() * factor, Math.min(fit(), 1), Math.max(fit(), MAX_ZOOM))];
  if (anchor && to > fit()) place.centre = centre().map((middle, i) => anchor[i] + ((middle - anchor[i]) * from) / to);
  place.zoom = to === fit() ? null : to;
}

function panBy(offset) {
  if (zoom() > fit()) place.centre = centre().map((middle, i) => middle + offset[i] / zoom());
}

// An event handler that needs a photo, and after which the view is drawn again.
const handler = (work) => (event) => {
  if (!size) return;
  work(event);
  layOut();
};

const pointers = new Map();
let start = null; // the press of the only pointer
let isClick = false;

viewer.onpointerdown = handler((event) => {
  if (event.button) return;
  viewer.setPointerCapture(event.pointerId);
  pointers.set(event.pointerId, event);
  start = pointers.size === 1 ? event : null;
  isClick = true;
});
viewer.onpointermove = handler((event) => {
  const last = pointers.get(event.pointerId);
  if (!last) return;
  if (start && isClick && distance(event, start) < CLICK_SLOP) return;
  isClick = false;
  if (start?.target === divider) {
    place.split = clamp((100 * (event.clientX - viewer.getBoundingClientRect().left)) / frame()[0], 0, 100);
    return;
  }
  if (start && isMarking()) {
    const [a, b] = [start, event].map((end) => inPhoto(pointOf(end)));
    drawn = [...AXES.map((i) => Math.min(a[i], b[i])), ...AXES.map((i) => Math.abs(a[i] - b[i]))];
    return;
  }
  const other = [...pointers.values()].find(({ pointerId }) => pointerId !== event.pointerId);
  if (other) zoomBy(distance(event, other) / (distance(last, other) || 1), pointOf(other));
  panBy([last.clientX - event.clientX, last.clientY - event.clientY].map((offset) => offset / pointers.size));
  pointers.set(event.pointerId, event);
});
viewer.onpointerup = viewer.onpointercancel = handler((event) => {
  if (pointers.delete(event.pointerId) && start && event.type === "pointerup") {
    if (isMarking()) takeBox();
    else if (isClick) moveCrop(pointOf(event));
  }
  start = null;
});
viewer.onwheel = handler((event) => {
  event.preventDefault();
  const pixels = event.deltaY * (event.deltaMode ? 30 : 1); // some browsers count lines
  zoomBy(2 ** (-pixels / (event.ctrlKey ? 100 : 300)), pointOf(event)); // a touchpad's pinch sets Ctrl
});

const ZOOMS = {
  "zoom-in": () => zoomBy(Math.SQRT2),
  "zoom-out": () => zoomBy(Math.SQRT1_2),
  fit: () => (place.zoom = null),
  full: () => (place.zoom = 1),
};
const ZOOM_KEYS = { "+": "zoom-in", "=": "zoom-in", "-": "zoom-out", 0: "fit", 1: "full" };
for (const [id, work] of Object.entries(ZOOMS)) $(id).onclick = handler(work);

function markByKey(offset, resizes) {
  const sides = AXES.map((i) => Math.ceil(Math.min(frame()[i] / zoom(), size[i]) / 2));
  const box = drawn ?? part ?? [...inPhoto(centre().map((middle, i) => middle - sides[i] / 2)), ...sides];
  drawn = [...box];
  for (const i of AXES) {
    if (resizes) drawn[i + 2] = clamp(box[i + 2] + offset[i], 1, size[i] - box[i]);
    else drawn[i] = clamp(box[i] + offset[i], 0, size[i] - box[i + 2]);
  }
}

viewer.onkeydown = handler((event) => {
  if (event.ctrlKey || event.metaKey || event.altKey) return;
  const arrow = ARROWS[event.key];
  const offset = arrow?.map((sign) => sign * Math.ceil(KEY_STEP / zoom()));
  if (arrow && event.target === divider) place.split = clamp(place.split + 5 * (arrow[0] - arrow[1]), 0, 100);
  else if (arrow && isMarking()) markByKey(offset, event.shiftKey);
  else if (arrow && event.shiftKey && crop) moveCrop(AXES.map((i) => (crop[i] += offset[i]) + (crop[i + 2] >> 1)));
  else if (arrow) panBy(arrow.map((sign) => 3 * KEY_STEP * sign));
  else if (event.key === "Enter" && isMarking()) takeBox();
  else if (event.key in ZOOM_KEYS) ZOOMS[ZOOM_KEYS[event.key]]();
  else return;
  event.preventDefault();
});
document.addEventListener("keydown", (event) => event.key === "Escape" && setMarking(false));
$("mark").onclick = handler((event) => {
  setMarking(!isMarking());
  if (isMarking() && !event.detail) markByKey([0, 0]); // pressed by a key, so there is a box to start from
});

new ResizeObserver(layOut).observe(viewer);
