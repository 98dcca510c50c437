// What CUDA adds to C++, as far as CuPy's kernels and the worked port need it.

#include <assert.h>
#include <math.h>
#include <stddef.h>

#include <type_traits>
#include <utility>

#define __global__ static
#define __device__
#define __host__
#define __forceinline__ inline
#define __launch_bounds__(...)
#define __constant__ static const
#define __shared__ alignas(16) static  // blocks run one after another, so they can share one copy

struct Dim3 { unsigned x, y, z; };
struct Kernel { void (*run)(void **); bool synchronises, strides, flushes; };
extern "C" {
extern Dim3 threadIdx, blockIdx, blockDim, gridDim;
void __syncthreads();
}

// CUDA's max and min take mixed types, and pass over a NaN.
template <class A, class B> std::common_type_t<A, B> max(A a, B b) { return a > b || b != b ? a : b; }
template <class A, class B> std::common_type_t<A, B> min(A a, B b) { return a < b || b != b ? a : b; }
inline int __popc(unsigned bits) { return __builtin_popcount(bits); }
inline int __popcll(unsigned long long bits) { return __builtin_popcountll(bits); }
inline float __int_as_float(unsigned bits) { return __builtin_bit_cast(float, bits); }
inline double __longlong_as_double(unsigned long long bits) { return __builtin_bit_cast(double, bits); }

// CuPy's headers name half precision and complex numbers. No kernel here computes with them.
inline unsigned short __float2half_rn(float) { __builtin_trap(); }
inline float __half2float(unsigned short) { __builtin_trap(); }
template <class T> struct complex { T real() const; T imag() const; };

// A launch gives a pointer to each argument.
template <class... Types, size_t... I>
void call(void (*kernel)(Types...), void **arguments, std::index_sequence<I...>) {
    kernel(*static_cast<Types *>(arguments[I])...);
}
template <class... Types> void call(void (*kernel)(Types...), void **arguments) {
    call(kernel, arguments, std::index_sequence_for<Types...>{});
}

#include <cupy/carray.cuh>
