// The line search (LS-1 to LS-4), whose trials after the first are as the specification suggests.

/** @import { Evaluate, Point } from "./objective.mjs" */
/** @import { Vector } from "./vectors.mjs" */
import { dot, plusTimes } from "./vectors.mjs";

/** @typedef {{tau: number, change: number, slope: number}} Trial τ, φ(τ) − φ(0) and φ′(τ). */

const C1 = 1e-4;
const C2 = 0.9;
const MAX_TRIALS = 40;

/**
 * Find a τ that meets the strong Wolfe conditions (LS-1). Return it with its point, or null if
 * the search fails. f0 is the value of f at the start of the run.
 * @type {(evaluate: Evaluate, start: Point, p: Vector, f0: number) =>
 *   {tau: number, point: Point} | null}
 */
export function search(evaluate, start, p, f0) {
  const slope0 = dot(start.g, p);
  if (!(Number.isFinite(slope0) && slope0 < 0)) return null; // SAFE-2
  let lo = { tau: 0, change: 0, slope: slope0 };
  let hi = null;
  let tau = 1; // LS-2
  for (let trials = 0; trials < MAX_TRIALS; trials++) {
    const point = evaluate(plusTimes(start.x, tau, p));
    const slope = dot(point.g, p);
    const change = trustedChange({ tau, change: point.f - start.f, slope }, slope0, start.f, f0);
    const decreased = change <= C1 * tau * slope0;
    if (decreased && Math.abs(slope) <= C2 * -slope0) return { tau, point };
    if (decreased && slope < 0) lo = { tau, change, slope };
    else hi = { tau, change, slope };
    tau = hi ? interpolate(lo, hi) : 4 * tau;
  }
  return null;
}

/**
 * The change in f. It is ∞ if the trial is not finite (LS-3), and comes from the slopes if rounding
 * hides it (LS-4).
 * @type {(trial: Trial, slope0: number, f: number, f0: number) => number}
 */
function trustedChange({ tau, change, slope }, slope0, f, f0) {
  if (!Number.isFinite(change) || !Number.isFinite(slope)) return Infinity;
  const termsCancel = Math.abs(change) > 2 * tau * Math.max(-slope0, Math.abs(slope));
  const size = Math.max(Math.abs(f), termsCancel ? Math.abs(f0) : 0);
  return Math.abs(change) <= 100 * Number.EPSILON * size ? (tau * (slope0 + slope)) / 2 : change;
}

/**
 * The minimiser of a parabola fitted to both ends of the bracket, kept away from those ends.
 * @type {(lo: Trial, hi: Trial) => number}
 */
function interpolate(lo, hi) {
  const width = hi.tau - lo.tau;
  const share = lo.slope / (2 * (lo.slope - (hi.change - lo.change) / width));
  return lo.tau + width * (Number.isNaN(share) ? 0.5 : Math.min(Math.max(share, 0.1), 0.9));
}
