// The user's function, with its calls counted (STOP-5) and limited (STOP-3).

/** @import { Vector } from "./vectors.mjs" */
import { inspect } from "node:util";

/** @typedef {(x: Vector) => {f: number, g: number[] | Vector}} Fun It must not write to x. */
/** @typedef {{x: Vector, f: number, g: Vector}} Point */
/** @typedef {(x: Vector) => Point} Evaluate */

/** Thrown in place of the call that would exceed maxEval, wherever in an iteration it falls. */
export class OutOfEvaluations extends Error {}

export class Objective {
  nfev = 0;

  /**
   * @param {Fun} fun
   * @param {number} maxEval
   */
  constructor(fun, maxEval = Infinity) {
    if (typeof fun !== "function") {
      throw new TypeError(`fun must be a function, not ${inspect(fun)}`);
    }
    this.fun = fun;
    this.maxEval = maxEval;
  }

  /** @type {Evaluate} */
  evaluate = (x) => {
    if (this.nfev >= this.maxEval) throw new OutOfEvaluations();
    this.nfev += 1;
    const value = this.fun(x);
    if (typeof value?.f !== "number") {
      throw new TypeError(`fun must return {f, g} with f a number, not ${inspect(value)}`);
    }
    const g = copyVector(value.g, "the g that fun returns"); // ARR-3: fun may reuse its buffer.
    if (g.length !== x.length) {
      throw new RangeError(`fun returned a g of length ${g.length} for an x of length ${x.length}`);
    }
    return { x, f: value.f, g };
  };
}

/**
 * Check and copy a vector from the user. Error messages refer to it as `name`.
 * @type {(values: unknown, name: string) => Vector}
 */
export function copyVector(values, name) {
  if (values instanceof Float64Array) return new Float64Array(values);
  if (Array.isArray(values) && values.findIndex((entry) => typeof entry !== "number") < 0) {
    return new Float64Array(values);
  }
  throw new TypeError(`${name} must be a number[] or a Float64Array, not ${inspect(values)}`);
}
