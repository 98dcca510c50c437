// Version L, which is L-BFGS with a learnt diagonal D. It takes no Hessian products.

// LBFGS-1: p becomes -Hg, by the two-loop recursion. A stored pair has s^T y = 1, so nothing is
// divided by that.
__device__ void minus_Hg_in_L(Member &me) {
    EACH_ENTRY(i, me.n) me.p[i] = -me.g[i];
    for (long long j = me.k - 1; j >= 0; j--) {
        const double sp = dot(column(me, me.S, j), me.p, me.n);
        if (threadIdx.x == 0) me.b[j] = sp;
        add_multiple(me.p, -sp, column(me, me.Y, j), me.n);
    }
    __syncthreads();  // Every thread reads b below.
    EACH_ENTRY(i, me.n) me.p[i] *= me.D[i];
    for (long long j = 0; j < me.k; j++) {
        const double yp = dot(column(me, me.Y, j), me.p, me.n);
        add_multiple(me.p, me.b[j] - yp, column(me, me.S, j), me.n);
    }
}

// LBFGS-3: y is scaled to give the curvature at the end of the step, unless rounding in f could
// spoil that estimate. The member still has the old f and g.
__device__ void correct_curvature(Member &me, double new_f, const real *new_g) {
    const double sy = dot(me.s, me.y, me.n);
    const double kappa = 6 * (me.f - new_f + dot(me.s, new_g, me.n)) / sy - 2;
    if (sy > 1e4 * EPS * fabs(me.f) && kappa > 0.25 && kappa < 4)
        EACH_ENTRY(i, me.n) me.y[i] *= kappa;
}

// LBFGS-2: the pair is made conjugate to the newest stored one, if DIR-6 finds that safe.
__device__ void make_conjugate(Member &me) {
    const real *s1 = column(me, me.S, me.k - 1), *y1 = column(me, me.Y, me.k - 1);
    const double sy = dot(me.s, me.y, me.n);
    const double a = dot(me.s, y1, me.n), a_prime = dot(me.y, s1, me.n), r = sy - a * a_prime;
    if (r > 1e-4 * sy && square(a - a_prime) < 1e-2 * r) {
        add_multiple(me.s, -a, s1, me.n);
        add_multiple(me.y, -a_prime, y1, me.n);
    }
}

// LBFGS-4: D moves towards a diagonal that maps y to s.
__device__ void update_diagonal(Member &me) {
    const real *s = me.s, *y = me.y;
    real *D = me.D;
    double ups = 0, downs = 0, yDy = 0;
    EACH_ENTRY(i, me.n) {
        ups += square(s[i]) / D[i];
        downs += square(y[i]) * D[i];
    }
    ups = block_sum(ups);
    downs = block_sum(downs);
    EACH_ENTRY(i, me.n) {
        const double up = square(s[i]) / D[i], down = square(y[i]) * D[i];
        D[i] *= (1 + 3 * up / ups) / (1 + 3 * down / downs);
        yDy += square(y[i]) * D[i];
    }
    divide(D, D, block_sum(yDy), me.n);
}

__device__ void add_pair_in_L(Member &me) {
    if (me.k > 0) make_conjugate(me);
    if (!rescale_pair(me)) return;
    // An empty memory does not use D, so this is early enough to reset it (LBFGS-2).
    if (me.k == 0) EACH_ENTRY(i, me.n) me.D[i] = 1;
    make_room(me);
    copy(column(me, me.S, me.k - 1), me.s, me.n);
    copy(column(me, me.Y, me.k - 1), me.y, me.n);
    update_diagonal(me);
}
