// The search direction, and everything else that depends on the version (DIR-1, DIR-2, SAFE-1).

/** @import { Escape } from "./escape.mjs" */
/** @import { Memory, Pair } from "./memory.mjs" */
/** @import { Evaluate, Point } from "./objective.mjs" */
/** @import { Options } from "./options.mjs" */
/** @import { Vector } from "./vectors.mjs" */
import { escapeA, escapeB, hessianAt } from "./escape.mjs";
import { applyModel, isEmpty, isStorable, rescale, store } from "./memory.mjs";
import { dot, plusTimes, times, unit } from "./vectors.mjs";
import { addPairC, escapeC } from "./version_c.mjs";

/** @type {(evaluate: Evaluate, point: Point, memory: Memory, options: Options) => Vector} */
export function direction(evaluate, point, memory, options) {
  if (isEmpty(memory)) return times(unit(point.g), -1); // DIR-1
  const Hg = applyModel(memory, point.g);
  const { alpha, v } = escapeTerm(evaluate, point, memory, Hg, options);
  const p = plusTimes(times(Hg, -1), -alpha, v); // DIR-2
  const turnBack = options.version === "B" && dot(point.g, p) >= 0; // SAFE-1
  return turnBack ? plusTimes(times(Hg, -1), -Math.abs(alpha), v) : p;
}

/**
 * The α and v of DIR-2.
 * @type {(evaluate: Evaluate, point: Point, memory: Memory, Hg: Vector, options: Options) =>
 *   Escape}
 */
export function escapeTerm(evaluate, point, memory, Hg, { version }) {
  if (version === "C") return escapeC(memory, point.g);
  return (version === "A" ? escapeA : escapeB)(hessianAt(evaluate, point), point.g, Hg);
}

/**
 * Add a pair to the memory. This is add(memory, s, y) in the specification's loop.
 * @type {(memory: Memory, pair: Pair, options: Options) => Memory}
 */
export function addPair(memory, pair, options) {
  if (options.version === "C") return addPairC(memory, pair, options);
  return isStorable(pair) ? store(memory, rescale(pair), options) : memory;
}
