// The loop (RUN-2), its restarts (SAFE-2) and its stopping tests (STOP-1 to STOP-6).

/** @import { Memory } from "./memory.mjs" */
/** @import { Objective, Point } from "./objective.mjs" */
/** @import { Options } from "./options.mjs" */
/** @import { Vector } from "./vectors.mjs" */
import { addPair, direction } from "./direction.mjs";
import { EMPTY, isEmpty } from "./memory.mjs";
import { OutOfEvaluations } from "./objective.mjs";
import { search } from "./search.mjs";
import { minus, norm } from "./vectors.mjs";

/**
 * @typedef {"STALLED" | "SEARCH_FAILED"} Failure
 * @typedef {"CONVERGED" | "MAX_ITER" | "MAX_EVAL" | "NOT_FINITE" | Failure} Status
 * @typedef {{x: Vector, fun: number, jac: Vector, status: Status, nit: number, nfev: number}}
 *   Result
 */

/** @type {(objective: Objective, x0: Vector, options: Options, memory?: Memory) => Result} */
export function run(objective, x0, options, memory = EMPTY) {
  const { evaluate } = objective;
  const start = evaluate(x0);
  const hasStalled = stallTest();
  let point = start;
  let nit = 0;

  /** @type {(status: Status) => Result} STOP-5, STOP-6 */
  const stop = (status) => ({
    x: point.x,
    fun: point.f,
    jac: point.g,
    status,
    nit,
    nfev: objective.nfev,
  });

  const finite = Number.isFinite(start.f) && start.g.every(Number.isFinite);
  if (!finite) return stop("NOT_FINITE"); // STOP-2
  try {
    for (;;) {
      if (norm(point.g) < options.gtol) return stop("CONVERGED"); // STOP-1
      if (nit >= options.maxIter) return stop("MAX_ITER"); // STOP-3
      if (hasStalled(point, nit)) return stop("STALLED"); // STOP-4
      const p = direction(evaluate, point, memory, options);
      const next = search(evaluate, point, p, start.f)?.point;
      if (!next) {
        if (isEmpty(memory)) return stop("SEARCH_FAILED");
        memory = EMPTY; // SAFE-2
        continue;
      }
      memory = addPair(memory, { s: minus(next.x, point.x), y: minus(next.g, point.g) }, options);
      point = next;
      nit += 1;
      options.callback(point.x);
    }
  } catch (error) {
    if (error instanceof OutOfEvaluations) return stop("MAX_EVAL"); // STOP-3
    throw error;
  }
}

/**
 * Make the test for a stall (STOP-4). It remembers when the run last reached a new lowest f or ‖g‖.
 * @type {() => (point: Point, nit: number) => boolean}
 */
function stallTest() {
  let [lowestF, lowestNorm, lastProgress] = [Infinity, Infinity, 0];
  return ({ f, g }, nit) => {
    const length = norm(g);
    if (f < lowestF || length < lowestNorm) lastProgress = nit;
    lowestF = Math.min(lowestF, f);
    lowestNorm = Math.min(lowestNorm, length);
    return length === 0 || nit - lastProgress > 50 + Math.floor(lastProgress / 4);
  };
}
