// The page's sentences: what a result used, the library's messages, and what to try after a warning.

// The library names the command line's keys, where the page has controls.
const REWRITES = [
  [/, which task\.\w+ raises/, ""],
  [/, or give overlays=false/, ""],
  [/give the blur= or method= that made it.*/, "use it from the command line"],
  [/kernel_size=(\d+)/, "a longest blur of $1 px"],
  [/the blur's numbers are kernel=(\S+)(?: scale=(\d+))?/, (_, kernel, scale) => `the blur is a ${shapeOf(kernel, scale)}`],
  [/\bmethod=/, "the method "],
  [/the part that is white in the mask/, "the marked part"],
  [/the mask marks no part of the photo.*/, "the marked part lies in the border around the photo"],
];

const MARK = "Mark the part that matters, so that its blur alone is looked for.";
const BY_HAND = "Try another candidate, or set a line or a disc by hand.";
const ANOTHER_PART = "Mark a part with clear edges that all have one blur, or set a line or a disc by hand.";

// Words of the warning; the advice; and the advice where a part is marked already, if that differs.
const ADVICE = [
  ["looks sharp already", "If a part of it is blurred, mark that part.", ANOTHER_PART],
  ["photo is in focus", MARK, ANOTHER_PART],
  ["explains all of this photo", MARK, ANOTHER_PART],
  ["explains this photo", MARK, BY_HAND],
  ["low confidence", `${BY_HAND} A lower strength hides ripples.`],
  ["too small", "Set a line or a disc by hand."],
  ["turned by 180°", "Turn the PSF by 180° in an editor, and add it again."],
  ["reference matches", "The reference must show the same scene, from nearly the same place."],
  ["interlaced", "A video editor can do that."],
];

const BLURS = { uniform: "the same everywhere", rotation: "as a turning camera", line: "as a straight line", disc: "as missed focus" };
const STEPS = { draft: "Making a reduced result", restore: "Restoring", crop: "Making the crops" };

export function sentence(message) {
  const text = REWRITES.reduce((text, rewrite) => text.replace(...rewrite), message);
  return text.charAt(0).toUpperCase() + text.slice(1) + (/[.?]$/.test(text) ? "" : ".");
}

export function advice(warning, isMarked) {
  const [, whole = "", marked = whole] = ADVICE.find(([words]) => warning.includes(words)) ?? [];
  return isMarked ? marked : whole;
}

export const doing = ({ kind, method, fraction }) => (fraction === null ? "Waiting" : (STEPS[kind] ?? `Finding the blur: ${method}`));

function shapeOf(kernel, scale = 1) {
  const [shape, size, angle] = kernel.split(":");
  return shape === "line" ? `line of ${size * scale} px at ${angle}°` : `${shape} of radius ${size * scale} px`;
}

export function whatWasUsed({ choices, used, reduction }) {
  const phrases = [
    used.kernel ? `your ${shapeOf(used.kernel)}` : used.psf ? "your PSF" : used.method,
    used.candidate && `candidate ${used.candidate + 1}`,
    BLURS[used.blur],
    used.kernel_size && `up to ${used.kernel_size} px`,
    used.reference && "with your reference",
    used.part && "in the marked part",
  ];
  const names = { method: `the method ${choices.method}`, blur: "the kind of blur", kernel_size: "the longest blur", reference: "your reference", psf: "your PSF" };
  const unused = Object.keys(names).filter((key) => choices[key] !== used[key]);
  return [
    `Used: ${phrases.filter(Boolean).join(", ")}.`,
    unused.length && `Not used: ${unused.map((key) => names[key]).join(", ")}.`,
    reduction > 1 && `This is a first look, at 1/${reduction} of the size.`,
  ].filter(Boolean).join(" ");
}

export function verdict({ kernel, confidence }) {
  if (!kernel) return "Left as it is";
  return confidence === null ? "" : `Chance of a clear gain: ${Math.round(100 * confidence)}%`;
}
