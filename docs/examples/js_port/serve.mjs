// The port's side of the protocol in docs/exec.md. Grade it with:
//     fbfgs-conformance --exec "node docs/examples/js_port/serve.mjs"

/** @import { Fun } from "./objective.mjs" */
/** @import { Options } from "./options.mjs" */
/** @import { Vector } from "./vectors.mjs" */
import { addPair, escapeTerm } from "./direction.mjs";
import { minimize } from "./fast_bfgs.mjs";
import { receive, send } from "./lines.mjs";
import { run } from "./loop.mjs";
import { applyModel, EMPTY, rescale } from "./memory.mjs";
import { Objective } from "./objective.mjs";
import { completeOptions } from "./options.mjs";
import { search } from "./search.mjs";
import { times } from "./vectors.mjs";

/** @typedef {{fun: Fun, callback: (x: Vector) => void}} Suite The calls back to the suite. */

/** @type {Record<string, (params: any, suite: Suite) => object>} */
const METHODS = {
  rescale: (pair) => rescale(pair),

  memory: ({ memory: { S, L } }) => ({ S, L }),

  apply: ({ memory, g }) => ({ Hg: applyModel(memory, g) }),

  escape({ x, memory, options }, { fun }) {
    const { evaluate } = new Objective(fun);
    const point = evaluate(x);
    const { alpha, v } = escapeTerm(evaluate, point, memory, applyModel(memory, point.g), options);
    return { alpha_v: times(v, alpha) };
  },

  search({ x, p }, { fun }) {
    const { evaluate } = new Objective(fun);
    const start = evaluate(x);
    return { tau: search(evaluate, start, p, start.f)?.tau ?? null };
  },

  step: ({ x, memory, options }, { fun }) => ({
    x: run(new Objective(fun), x, { ...options, gtol: 0, maxIter: 1 }, memory).x,
  }),

  minimize: ({ x0, options }, { fun, callback }) => minimize(fun, x0, { ...options, callback }),
};

/**
 * Convert a request's params to typed vectors, this port's options, and a memory holding the pairs.
 * @type {(params: any) => any}
 */
function translate({ options: wanted, pairs = [], ...vectors }) {
  const options = wanted && translateOptions(wanted);
  let memory = EMPTY;
  for (const pair of pairs) memory = addPair(memory, typed(pair), options);
  return { ...typed(vectors), options, memory };
}

/** @type {(fields: object) => any} */
const typed = (fields) =>
  Object.fromEntries(
    Object.entries(fields)
      .filter(([, value]) => Array.isArray(value))
      .map(([name, value]) => [name, Float64Array.from(value)]),
  );

/** @type {(options: any) => Options} */
const translateOptions = ({ version, m, reorder, secant_fit, gtol, max_iter, max_eval }) =>
  completeOptions({
    version,
    m,
    reorder,
    secantFit: secant_fit,
    gtol,
    maxIter: max_iter,
    maxEval: max_eval ?? Infinity,
  });

/** @type {(message: object) => any} Send a message, and wait for the suite's answer. */
function ask(message) {
  send(message);
  return receive() ?? process.exit();
}

/** @type {(request: any) => object} */
function reply({ id, method, params }) {
  if (!Object.hasOwn(METHODS, method)) {
    return { type: "unsupported", id, message: "no such method" };
  }
  if (params.options?.version === "C" && params.options.reorder) {
    return { type: "unsupported", id, message: "version C has no reordering" };
  }
  /** @type {Suite} */
  const suite = {
    fun: (x) => ask({ type: "fun", id, x }),
    callback: (x) => ask({ type: "callback", id, x }),
  };
  try {
    return { type: "result", id, result: METHODS[method](translate(params), suite) };
  } catch (error) {
    return { type: "error", id, message: String(error) };
  }
}

send({ type: "hello", protocol: 1, name: "JavaScript port", dtypes: ["float64"] });
for (let request = receive(); request; request = receive()) send(reply(request));
