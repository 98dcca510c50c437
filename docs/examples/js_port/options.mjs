// The options of `minimize`, with their defaults and checks.

/** @import { Vector } from "./vectors.mjs" */
import { inspect } from "node:util";

/**
 * @typedef {object} Options
 * @property {"A" | "B" | "C"} version
 * @property {number} m The number of stored vectors.
 * @property {boolean} reorder Drop the column that the others span best, not the oldest (MEM-9).
 * @property {boolean} secantFit Keep the secant equation when a column is dropped (MEM-10).
 * @property {number} gtol The run has converged when ‖g‖ < gtol (STOP-1).
 * @property {number} maxIter The most iterations allowed (STOP-3).
 * @property {number} maxEval The most calls of the function allowed (STOP-3).
 * @property {(x: Vector) => void} callback It gets each iterate after x₀, and must not write to it.
 */

/** @type {Options} */
const DEFAULTS = {
  version: "B",
  m: 8,
  reorder: false,
  secantFit: false,
  gtol: 1e-5,
  maxIter: 15_000,
  maxEval: Infinity,
  callback: () => {},
};

/** @type {(value: number, least: number) => boolean} */
const isLimit = (value, least) => value === Infinity || (Number.isInteger(value) && value >= least);

/** @type {Record<string, [string, (value: any) => boolean]>} */
const RULES = {
  version: ['"A", "B" or "C"', (value) => ["A", "B", "C"].includes(value)],
  m: ["an integer of at least 1", (value) => Number.isInteger(value) && value >= 1],
  reorder: ["true or false", (value) => typeof value === "boolean"],
  secantFit: ["true or false", (value) => typeof value === "boolean"],
  gtol: ["a number of at least 0", (value) => typeof value === "number" && value >= 0],
  maxIter: ["an integer of at least 0, or Infinity", (value) => isLimit(value, 0)],
  maxEval: ["an integer of at least 1, or Infinity", (value) => isLimit(value, 1)],
  callback: ["a function", (value) => typeof value === "function"],
};

/**
 * The given options, checked, with the default for each that is missing or undefined.
 * @type {(given: Partial<Options>) => Options}
 */
export function completeOptions(given) {
  if (typeof given !== "object" || given === null) {
    throw new TypeError(`options must be an object, not ${inspect(given)}`);
  }
  const entries = Object.entries(given).filter(([, value]) => value !== undefined);
  for (const [name, value] of entries) checkOption(name, value);
  const options = { ...DEFAULTS, ...Object.fromEntries(entries) };
  if (options.version === "C" && options.reorder) {
    throw new RangeError("reorder cannot be combined with version C"); // DIR-6
  }
  return options;
}

/** @type {(name: string, value: unknown) => void} */
function checkOption(name, value) {
  if (!Object.hasOwn(RULES, name)) {
    throw new TypeError(`unknown option ${name}; the options are ${Object.keys(RULES).join(", ")}`);
  }
  const [wanted, isValid] = RULES[name];
  if (!isValid(value)) throw new RangeError(`${name} must be ${wanted}, not ${inspect(value)}`);
}
