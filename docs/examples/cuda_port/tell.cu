// Fast-BFGS in CUDA C: the loop of the specification, turned inside out so that it waits for
// answers. One launch of `tell` takes each member of a batch from one call of its function to the
// next. This code has run only on an emulated card, and never on a real one.
//
// Each member has one block. Every thread of the block computes the same scalars, so all of them
// take the same branches, and a barrier inside a branch is safe.
//
// Two lines must come before this text, and cuda_batch.py writes them. For example:
//
//     typedef float real;
//     #define THREADS 256

#include "vectors.cuh"
#include "member.cuh"
#include "memory.cuh"
#include "escape.cuh"
#include "version_l.cuh"
#include "search.cuh"

// From now on the member asks for its last iterate, as the function is known to accept that.
__device__ Next stop(Member &me, Status status) {
    me.status = status;
    copy(me.asked, me.x, me.n);
    return WAIT;
}

__device__ Next start(Member &me, double f, const real *g) {
    me.f = me.f0 = f;
    me.lowest_f = me.lowest_g_norm = infinity();
    copy(me.g, g, me.n);
    if (!(isfinite(f) && all_finite(me.g, me.n))) return stop(me, NOT_FINITE);  // This is STOP-2.
    return BEGIN_ITERATION;
}

// STOP-4: a run has stalled if it has long found neither a new lowest f nor a new lowest |g|.
__device__ bool has_stalled(Member &me, double g_norm) {
    if (me.f < me.lowest_f || g_norm < me.lowest_g_norm) me.last_progress = me.nit;
    me.lowest_f = fmin(me.lowest_f, me.f);
    me.lowest_g_norm = fmin(me.lowest_g_norm, g_norm);
    return g_norm == 0 || me.nit - me.last_progress > 50 + me.last_progress / 4;
}

// This is the top of the loop. RUN-2 fixes the order of its tests: STOP-1, STOP-3, then STOP-4.
__device__ Next begin_iteration(Member &me) {
    const double g_norm = norm2(me.g, me.n);
    if (g_norm < me.gtol) return stop(me, CONVERGED);
    if (me.nit >= me.max_iter) return stop(me, MAX_ITER);
    if (has_stalled(me, g_norm)) return stop(me, STALLED);
    if (me.k == 0) {
        divide(me.p, me.g, -g_norm, me.n);  // DIR-1 makes the first trial a step of length 1.
        return BEGIN_SEARCH;
    }
    if (me.version == VERSION_L) {
        minus_Hg_in_L(me);
        return BEGIN_SEARCH;
    }
    minus_Hg(me);
    return ask_for_product(me, me.p, PRODUCT_WITH_HG);
}

// SAFE-2: a direction that led nowhere empties the memory, and the run ends if it was empty.
__device__ Next restart(Member &me) {
    if (me.k == 0) return stop(me, SEARCH_FAILED);
    me.k = 0;
    return BEGIN_ITERATION;
}

// After the start, x, f and g change only here, so they always belong together (STOP-6).
__device__ Next accept_trial(Member &me, double f, const real *g) {
    EACH_ENTRY(i, me.n) {
        me.s[i] = me.asked[i] - me.x[i];
        me.y[i] = g[i] - me.g[i];
    }
    if (me.version == VERSION_L) {
        correct_curvature(me, f, g);
        add_pair_in_L(me);
    } else {
        add_pair(me);
    }
    copy(me.x, me.asked, me.n);
    copy(me.g, g, me.n);  // The caller may reuse its array (ARR-3).
    me.f = f;
    me.nit++;
    return BEGIN_ITERATION;
}

__device__ Next take_answer(Member &me, double f, const real *g) {
    me.nfev++;  // A running member uses every answer, and STOP-5 counts them all.
    if (me.stage == START) return start(me, f, g);
    if (me.stage == TRIAL) return judge_trial(me, f, g) ? accept_trial(me, f, g) : try_again(me);
    take_product(me, g);
    if (me.stage == PRODUCT_WITH_HG) return after_product_with_Hg(me);
    if (me.stage == PRODUCT_WITH_RESIDUAL) return after_product_with_residual(me);
    return after_product_with_v(me);
}

// This finds the block's own part of each array that cuda_batch.py allocates.
__device__ void locate(Member &me, real *vectors, real *rings, double *small) {
    const long long member = blockIdx.x, n = me.n, m = me.m;
    real **named[] = {&me.asked, &me.x, &me.g, &me.p, &me.s, &me.y,
                      &me.residual, &me.v, &me.Aw, &me.D};
    for (long long j = 0; j < 10; j++) *named[j] = vectors + (j * gridDim.x + member) * n;
    me.S = rings + member * (me.version == VERSION_L ? 2 : 1) * m * n;
    me.Y = me.S + m * n;
    me.L = small + member * (4 * m + 3) * m;
    me.G = me.L + m * m;
    me.T = me.G + m * m;
    me.work = me.T + m * m;
    me.b = me.work + m * m;
    me.c = me.b + m;
    me.t = me.c + m;
}

extern "C" __global__ void tell(const real *told_f, const real *told_g, Scalars *scalars,
                                real *vectors, real *rings, double *small, long long n,
                                long long m, long long version, double gtol, long long max_iter,
                                long long max_eval) {
    Member me;
    static_cast<Scalars &>(me) = scalars[blockIdx.x];
    const double f = told_f[blockIdx.x];
    __syncthreads();  // Every thread must have read the old scalars before thread 0 replaces them.
    if (me.status != RUNNING) return;  // BATCH-3 leaves a member that has ended as it is.
    me.n = n;
    me.m = m;
    me.version = version;
    me.gtol = gtol;
    me.max_iter = max_iter;
    locate(me, vectors, rings, small);

    Next next = take_answer(me, f, told_g + blockIdx.x * n);
    while (next != WAIT) {
        if (next == BEGIN_ITERATION) next = begin_iteration(me);
        else if (next == BEGIN_SEARCH) next = begin_search(me);
        else next = restart(me);
    }
    // STOP-3: a member that is still running has just asked for a call, which may be one too many.
    if (me.status == RUNNING && me.nfev >= max_eval) stop(me, MAX_EVAL);
    if (threadIdx.x == 0) scalars[blockIdx.x] = me;
}
