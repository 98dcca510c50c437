// The memory of versions A and B, which models the inverse Hessian as H = S L S^T.
//
// The block shares out the products with S. Thread 0 does the work on the small matrices, so the
// functions that only it calls have no barrier. Entry (i, j) of a matrix is at i * m + j.

// G = S^T S gains the row and column of the new s. On entry, c holds the products of s with the k
// old columns. If the oldest column d leaves, t is set to S_new^T d, which the fit needs.
__device__ void update_gram(const Member &me, double ss) {
    const long long m = me.m, leaving = me.k == m, last = me.k - leaving;
    double *G = me.G;
    if (leaving) {
        for (long long i = 0; i < last; i++) me.t[i] = G[i + 1];
        me.t[last] = me.c[0];
        for (long long i = 0; i < last; i++)
            for (long long j = 0; j < last; j++) G[i * m + j] = G[(i + 1) * m + j + 1];
    }
    for (long long j = 0; j < last; j++) G[last * m + j] = G[j * m + last] = me.c[j + leaving];
    G[last * m + last] = ss;
}

// MEM-5: this turns t from S_new^T d into the least-squares fit of d. The columns are scaled to
// length 1, and the ridge makes the matrix positive definite, so elimination needs no pivoting.
__device__ void fit(const Member &me) {
    const long long m = me.m;
    const double ridge = fmax(1e-12, 10 * EPS);
    double *M = me.work, *N = me.c, *t = me.t;
    for (long long i = 0; i < m; i++) N[i] = 1 / sqrt(me.G[i * m + i]);
    for (long long i = 0; i < m; i++) {
        for (long long j = 0; j < m; j++) M[i * m + j] = N[i] * me.G[i * m + j] * N[j];
        M[i * m + i] += ridge;
        t[i] *= N[i];
    }
    for (long long pivot = 0; pivot < m; pivot++)
        for (long long i = pivot + 1; i < m; i++) {
            const double multiple = M[i * m + pivot] / M[pivot * m + pivot];
            for (long long j = pivot; j < m; j++) M[i * m + j] -= multiple * M[pivot * m + j];
            t[i] -= multiple * t[pivot];
        }
    for (long long i = m - 1; i >= 0; i--) {
        for (long long j = i + 1; j < m; j++) t[i] -= M[i * m + j] * t[j];
        t[i] /= M[i * m + i];
    }
    for (long long i = 0; i < m; i++) t[i] *= N[i];
}

// L becomes T L T^T + e e^T. T is the identity above the row -b (MEM-3). If the oldest column
// leaves, T loses its first row, and t is added to its first column (MEM-4).
__device__ void update_L(const Member &me) {
    const long long m = me.m, k = me.k, leaving = k == m, last = k - leaving;
    double *L = me.L, *T = me.T, *TL = me.work;
    for (long long i = 0; i <= last; i++) {
        for (long long j = 0; j < k; j++) T[i * m + j] = i == last ? -me.b[j] : j == i + leaving;
        if (leaving) T[i * m] += me.t[i];
        for (long long j = 0; j < k; j++) {
            double sum = 0;
            for (long long l = 0; l < k; l++) sum += T[i * m + l] * L[l * m + j];
            TL[i * m + j] = sum;
        }
    }
    for (long long i = 0; i <= last; i++)
        for (long long j = 0; j <= i; j++) {
            double sum = 0;
            for (long long l = 0; l < k; l++) sum += TL[i * m + l] * T[j * m + l];
            L[i * m + j] = L[j * m + i] = sum;  // Writing both halves keeps L symmetric.
        }
    L[last * m + last] += 1;
}

// This sets products to S^T v, and every thread may read them afterwards.
__device__ void products_with_S(const Member &me, const real *v, double *products) {
    for (long long j = 0; j < me.k; j++) {
        const double product = dot(column(me, me.S, j), v, me.n);
        if (threadIdx.x == 0) products[j] = product;
    }
    __syncthreads();
}

__device__ void add_pair(Member &me) {
    if (!rescale_pair(me)) return;
    products_with_S(me, me.y, me.b);  // MEM-3 and MEM-4 both take b from the old S.
    products_with_S(me, me.s, me.c);
    const double ss = dot(me.s, me.s, me.n);
    if (threadIdx.x == 0) {
        update_gram(me, ss);
        if (me.k == me.m) fit(me);
        update_L(me);
    }
    __syncthreads();  // The other threads must not read L until it is complete.
    make_room(me);
    copy(column(me, me.S, me.k - 1), me.s, me.n);
}

// MEM-7: p becomes -S L S^T g. Each thread multiplies by L for itself, which saves a barrier.
__device__ void minus_Hg(Member &me) {
    products_with_S(me, me.g, me.b);
    EACH_ENTRY(i, me.n) me.p[i] = 0;
    for (long long j = 0; j < me.k; j++) {
        double weight = 0;
        for (long long l = 0; l < me.k; l++) weight += me.L[j * me.m + l] * me.b[l];
        add_multiple(me.p, -weight, column(me, me.S, j), me.n);
    }
}
