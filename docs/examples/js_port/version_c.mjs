// Version C (DIR-6). It takes αv from a diagonal and the two newest pairs, with no Hessian product.

/** @import { Escape } from "./escape.mjs" */
/** @import { Memory, Pair } from "./memory.mjs" */
/** @import { Options } from "./options.mjs" */
/** @import { Vector } from "./vectors.mjs" */
import { isStorable, rescale, store } from "./memory.mjs";
import { dot, elementwise, over, plusTimes, sum } from "./vectors.mjs";

const DECAY = 0.5;

/**
 * αv = V₁ V₂ diag(D) V₂ᵀ V₁ᵀ g.
 * @type {(memory: Memory, g: Vector) => Escape}
 */
export function escapeC({ D, newest = [] }, g) {
  let v = g;
  for (const { s, y } of newest) v = plusTimes(v, -dot(s, v), y);
  if (D) v = elementwise(D, v);
  for (const { s, y } of newest.toReversed()) v = plusTimes(v, -dot(y, v), s);
  return { alpha: 1, v };
}

/**
 * Add a pair to version C's memory. This is add(s, y) in DIR-6.
 * @type {(memory: Memory, pair: Pair, options: Options) => Memory}
 */
export function addPairC(memory, pair, options) {
  const { D = pair.s.map(() => 1), newest = [] } = memory;
  const chosen = newest.length > 0 ? conjugate(pair, newest[0]) : pair;
  if (!isStorable(chosen)) return memory;
  const scaled = rescale(chosen);
  return {
    ...store(memory, scaled, options, DECAY),
    D: updateDiagonal(D, scaled),
    newest: [scaled, ...newest].slice(0, Math.min(2, options.m)), // V₂ = I if m = 1.
  };
}

/**
 * Make the pair conjugate to the last, if that is safe.
 * @type {(pair: Pair, last: Pair) => Pair}
 */
function conjugate({ s, y }, last) {
  const [curvature, a, aPrime] = [dot(s, y), dot(s, last.y), dot(y, last.s)];
  const r = curvature - a * aPrime;
  const safe = r > 1e-4 * curvature && (a - aPrime) ** 2 < 1e-2 * r;
  return safe ? { s: plusTimes(s, -a, last.s), y: plusTimes(y, -aPrime, last.y) } : { s, y };
}

/** @type {(D: Vector, pair: Pair) => Vector} */
function updateDiagonal(D, { s, y }) {
  const ySquared = elementwise(y, y);
  const grow = shares(elementwise(ySquared, D));
  const shrink = shares(D.map((entry, i) => s[i] ** 2 / entry));
  const reshaped = D.map((entry, i) => entry / (1.001 + grow[i] - shrink[i]));
  return over(reshaped, dot(ySquared, reshaped));
}

/** @type {(u: Vector) => Vector} */
const shares = (u) => over(u, sum(u));
