// The direction of versions A and B, p = -Hg - alpha v. Each Hessian product takes one round, so
// B needs two rounds and A needs three. Until the last of them, p holds -Hg.

// DIR-5: a product is a difference of gradients over a short distance along w. It is taken with
// w / |w|, so that the length of w cannot make it overflow. If w has no direction, x itself is
// asked for, which keeps NaN away from the function.
__device__ Next ask_for_product(Member &me, const real *w, Stage stage) {
    me.w_norm = norm2(w, me.n);
    me.distance = sqrt(EPS) * (1 + norm2(me.x, me.n));
    copy(me.asked, me.x, me.n);
    if (me.w_norm > 0 && isfinite(me.w_norm))
        EACH_ENTRY(i, me.n) me.asked[i] += me.distance * (w[i] / me.w_norm);
    me.stage = stage;
    return WAIT;
}

// Aw becomes the product with w / |w|. A times 0 is 0, even if the gradient is noisy (DIR-5).
__device__ void take_product(Member &me, const real *told_g) {
    EACH_ENTRY(i, me.n) me.Aw[i] = me.w_norm == 0 ? 0 : ((double)told_g[i] - me.g[i]) / me.distance;
}

// The residual is g - A Hg, and the product was taken with p = -Hg.
__device__ Next after_product_with_Hg(Member &me) {
    EACH_ENTRY(i, me.n) me.residual[i] = me.g[i] + me.w_norm * me.Aw[i];
    // DIR-3 has v = g, and DIR-4 starts from g too. The length of v cancels in alpha v.
    divide(me.v, me.g, norm2(me.g, me.n), me.n);
    if (me.version == VERSION_B) return ask_for_product(me, me.v, PRODUCT_WITH_V);
    return ask_for_product(me, me.residual, PRODUCT_WITH_RESIDUAL);
}

// DIR-4: v bisects the angle between g and u1, which is A times the residual. Where there is no
// such v, alpha v is 0, so p is already complete.
__device__ Next after_product_with_residual(Member &me) {
    const double u1_norm = norm2(me.Aw, me.n);
    if (u1_norm == 0) return BEGIN_SEARCH;
    EACH_ENTRY(i, me.n) me.v[i] += me.Aw[i] / u1_norm;
    const double length = norm2(me.v, me.n);
    if (!(length > 10 * EPS)) return BEGIN_SEARCH;
    divide(me.v, me.v, length, me.n);
    return ask_for_product(me, me.v, PRODUCT_WITH_V);
}

// DIR-2: alpha is the multiple of Av that comes nearest to the residual. Av is scaled to length 1
// first, because its square could overflow.
__device__ Next after_product_with_v(Member &me) {
    const double Av_norm = norm2(me.Aw, me.n);
    if (Av_norm == 0) return BEGIN_SEARCH;
    divide(me.Aw, me.Aw, Av_norm, me.n);
    double alpha = dot(me.Aw, me.residual, me.n) / Av_norm;
    // SAFE-1: version B keeps a negative alpha only as long as p would point downhill.
    if (me.version == VERSION_B && dot(me.g, me.p, me.n) - alpha * dot(me.g, me.v, me.n) >= 0)
        alpha = fabs(alpha);
    add_multiple(me.p, -alpha, me.v, me.n);
    return BEGIN_SEARCH;
}
