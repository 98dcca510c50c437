// The term αv of versions A and B, which leads out of the span of S (DIR-2 to DIR-5).

/** @import { Evaluate, Point } from "./objective.mjs" */
/** @import { Vector } from "./vectors.mjs" */
import { dot, minus, norm, over, plusTimes, times, unit, zeros } from "./vectors.mjs";

/** @typedef {(w: Vector) => Vector} Product The map from w to Aw. */
/** @typedef {{alpha: number, v: Vector}} Escape */

/**
 * DIR-5: products with the Hessian at a point, each a difference of gradients.
 * @type {(evaluate: Evaluate, point: Point) => Product}
 */
export function hessianAt(evaluate, { x, g }) {
  const distance = Math.sqrt(Number.EPSILON) * (1 + norm(x));
  return (w) => {
    const length = norm(w);
    // If w is 0, so is Aw. If w is not finite, skip the evaluation: SAFE-2 will then restart.
    if (length === 0 || !Number.isFinite(length)) return w;
    const nearby = evaluate(plusTimes(x, distance, over(w, length)));
    return times(minus(nearby.g, g), length / distance);
  };
}

/**
 * Version A's α and v (DIR-4), which take three products with the Hessian.
 * @type {(A: Product, g: Vector, Hg: Vector) => Escape}
 */
export function escapeA(A, g, Hg) {
  const none = { alpha: 0, v: zeros(g.length) };
  const residual = minus(g, A(Hg));
  const u1 = A(residual);
  if (norm(u1) === 0) return none;
  const bisector = plusTimes(unit(u1), 1, unit(g));
  if (norm(bisector) <= 10 * Number.EPSILON) return none;
  const v = unit(bisector);
  return { alpha: bestAlpha(A(v), residual), v };
}

/**
 * Version B's α and v (DIR-3).
 * @type {(A: Product, g: Vector, Hg: Vector) => Escape}
 */
export function escapeB(A, g, Hg) {
  const residual = minus(g, A(Hg));
  return { alpha: bestAlpha(A(g), residual), v: g };
}

/**
 * The α of DIR-2. The residual is g − A H̃g.
 * @type {(Av: Vector, residual: Vector) => number}
 */
function bestAlpha(Av, residual) {
  const length = norm(Av);
  return length === 0 ? 0 : dot(over(Av, length), residual) / length;
}
