// Arithmetic on n-vectors, which the threads of one block share out.
//
// A thread always takes the same entries of every vector, so it reads only what it wrote itself,
// and a vector needs no barrier. Entries are stored as `real`, but all arithmetic is in double, so
// that no sum of squares of floats can overflow or underflow.

#define EACH_ENTRY(i, n) for (long long i = threadIdx.x; i < (n); i += THREADS)

// Every thread gets the very same total, so all of them take the same side of any branch on it.
// The order of the additions is fixed, so a run can be repeated bit for bit.
__device__ double block_sum(double part) {
    static_assert(THREADS > 0 && (THREADS & (THREADS - 1)) == 0, "THREADS must be a power of 2");
    __shared__ double parts[THREADS];
    const int thread = threadIdx.x;
    parts[thread] = part;
    __syncthreads();
    for (int width = THREADS / 2; width > 0; width /= 2) {
        if (thread < width) parts[thread] += parts[thread + width];
        __syncthreads();
    }
    const double total = parts[0];
    __syncthreads();  // The next sum must not overwrite the total before every thread has it.
    return total;
}

__device__ double square(double a) { return a * a; }

__device__ double dot(const real *u, const real *v, long long n) {
    double part = 0;
    EACH_ENTRY(i, n) part += (double)u[i] * v[i];
    return block_sum(part);
}

// If the squares come near the ends of double's range, they are summed again at another scale.
// That scale is a power of 2, so it adds no rounding error.
__device__ double norm2(const real *v, long long n) {
    const double squares = dot(v, v, n);
    if (squares > 1e-280 && squares < 1e280) return sqrt(squares);
    const double scale = ldexp(1.0, squares > 1 ? -600 : 600);
    double part = 0;
    EACH_ENTRY(i, n) part += square(scale * v[i]);
    return sqrt(block_sum(part)) / scale;
}

__device__ bool all_finite(const real *v, long long n) {
    double others = 0;
    EACH_ENTRY(i, n) others += !isfinite(v[i]);
    return block_sum(others) == 0;
}

__device__ void copy(real *to, const real *from, long long n) { EACH_ENTRY(i, n) to[i] = from[i]; }

__device__ void divide(real *to, const real *from, double by, long long n) {
    EACH_ENTRY(i, n) to[i] = from[i] / by;
}

__device__ void add_multiple(real *to, double multiple, const real *v, long long n) {
    EACH_ENTRY(i, n) to[i] += multiple * v[i];
}
