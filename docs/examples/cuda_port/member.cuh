// All that one member of a batch knows. The members share only the options (BATCH-1, BATCH-2).

constexpr double EPS = sizeof(real) == 4 ? 1.1920928955078125e-7 : 2.220446049250313e-16;

// cuda_batch.py lists the versions and the statuses in the same order.
enum Version { VERSION_A, VERSION_B, VERSION_L };
enum Status { RUNNING, CONVERGED, MAX_ITER, MAX_EVAL, NOT_FINITE, SEARCH_FAILED, STALLED };

// A stage is a place where the specification's loop calls the function.
enum Stage { START, PRODUCT_WITH_HG, PRODUCT_WITH_RESIDUAL, PRODUCT_WITH_V, TRIAL };

// Each part of the loop returns the part that comes next, because a restart leads back to the top
// and recursion is costly on a GPU. WAIT ends the round.
enum Next { WAIT, BEGIN_ITERATION, BEGIN_SEARCH, RESTART };

// These numbers are kept between launches. They are all zero for a member that has not begun.
struct Scalars {
    long long status, nit, nfev;  // The host reads these three and f, so they come first.
    double f, f0;
    long long stage;
    long long k, oldest;  // The memory holds k pairs, and the oldest is in this slot of the ring.
    double w_norm, distance;  // These describe the Hessian product that has been asked for.
    long long trials;
    double slope0, tau, lo, change_lo, slope_lo, hi, change_hi;
    long long last_progress;
    double lowest_f, lowest_g_norm;
};
static_assert(sizeof(Scalars) == 21 * 8, "cuda_batch.py allocates 21 words for each member");

// Each thread has its own copy of this. The pointers lead to global memory, so neither n nor m
// has a limit. Of the memory, only S and Y grow with both n and m (MEM-8).
struct Member : Scalars {
    long long n, m, version, max_iter;
    double gtol;
    real *asked, *x, *g, *p, *s, *y;
    real *residual, *v, *Aw;  // Only versions A and B use these.
    real *D;                  // Only version L uses this, and Y.
    real *S, *Y;
    // Thread 0 alone writes these m-by-m matrices and m-vectors, in double as ARR-1 allows.
    double *L, *G, *T, *work, *b, *c, *t;
};

// This is column j of S or Y, counted from the oldest (MEM-2). The columns are kept in a ring, so
// that none has to move when the oldest leaves.
__device__ real *column(const Member &me, real *ring, long long j) {
    return ring + (me.oldest + j) % me.m * me.n;
}

// This counts one more pair, whose slot is then column k - 1.
__device__ void make_room(Member &me) {
    if (me.k < me.m) me.k++;
    else me.oldest = (me.oldest + 1) % me.m;
}

// This rescales the pair (s, y) by MEM-1, or returns false if MEM-6 skips it.
__device__ bool rescale_pair(Member &me) {
    const double sy = dot(me.s, me.y, me.n);
    if (!(sy > 0)) return false;  // The test is written this way round so that NaN is skipped too.
    divide(me.s, me.s, sqrt(sy), me.n);
    divide(me.y, me.y, sqrt(sy), me.n);
    return true;
}
