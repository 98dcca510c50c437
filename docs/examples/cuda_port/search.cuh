// The specification's short line search, with one trial in each round.

constexpr double C1 = 1e-4, C2 = 0.9;
constexpr int MAX_TRIALS = 40;

// CuPy compiles with NVRTC, which has no math.h to define INFINITY.
__device__ double infinity() { return __longlong_as_double(0x7ff0000000000000LL); }

__device__ Next ask_for_trial(Member &me, double tau) {
    EACH_ENTRY(i, me.n) me.asked[i] = me.x[i] + tau * me.p[i];
    me.tau = tau;
    me.trials++;
    me.stage = TRIAL;
    return WAIT;
}

__device__ Next begin_search(Member &me) {
    // SAFE-2: p must point downhill. If p is not finite, then neither is its slope.
    me.slope0 = dot(me.g, me.p, me.n);
    if (!(isfinite(me.slope0) && me.slope0 < 0)) return RESTART;
    me.trials = 0;
    me.lo = me.change_lo = 0;
    me.slope_lo = me.slope0;
    me.hi = infinity();
    return ask_for_trial(me, 1);  // LS-2 makes this the first trial.
}

// This is the change in f from x to the trial, as the Wolfe conditions are to see it.
__device__ double change_at_trial(const Member &me, double f, double slope) {
    // LS-3: such a trial is too long. If g is not finite, then neither is the slope.
    if (!(isfinite(f) && isfinite(slope))) return infinity();
    // LS-4: the slopes stand in for a change that is lost in rounding. A change that is too large
    // for the slopes may be the rounding of terms that cancel in f, and f(x0) shows their size.
    const double change = f - me.f;
    double size = fabs(me.f);
    if (fabs(change) > 2 * me.tau * fmax(fabs(me.slope0), fabs(slope)))
        size = fmax(size, fabs(me.f0));
    return fabs(change) <= 100 * EPS * size ? me.tau * (me.slope0 + slope) / 2 : change;
}

// LS-1: this returns whether the trial meets the strong Wolfe conditions. If it does not, it
// becomes one end of the bracket.
__device__ bool judge_trial(Member &me, double f, const real *g) {
    const double slope = dot(g, me.p, me.n), change = change_at_trial(me, f, slope);
    const bool decreased = change <= C1 * me.tau * me.slope0;
    if (decreased && fabs(slope) <= C2 * fabs(me.slope0)) return true;
    if (decreased && slope < 0) {
        me.lo = me.tau;
        me.change_lo = change;
        me.slope_lo = slope;
    } else {
        me.hi = me.tau;
        me.change_hi = change;
    }
    return false;
}

// The step grows until it is too long. After that, each trial is at the minimum of a parabola, but
// is kept away from the ends of the bracket so that the bracket shrinks.
__device__ Next try_again(Member &me) {
    if (me.trials == MAX_TRIALS) return RESTART;  // LS-1 does not settle for a lesser step.
    if (me.hi == infinity()) return ask_for_trial(me, 4 * me.tau);
    const double width = me.hi - me.lo;
    const double share = me.slope_lo / (2 * (me.slope_lo - (me.change_hi - me.change_lo) / width));
    return ask_for_trial(me, me.lo + width * (isnan(share) ? 0.5 : fmin(fmax(share, 0.1), 0.9)));
}
