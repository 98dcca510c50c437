// The emulated cards' memory, copies and launches. Each function has the signature of the Cython
// function that it replaces in CuPy. Those that give nothing must return Python's None.

#include <setjmp.h>
#include <ucontext.h>

#include <cstdint>
#include <cstdlib>
#include <cstring>
#ifdef __SSE__
#include <xmmintrin.h>
#endif

struct Dim3 { unsigned x, y, z; };

// compiler.py makes one of these for each kernel.
struct Kernel {
    void (*run)(void **arguments);
    bool synchronises;  // it calls __syncthreads
    bool strides;       // it is a loop over the grid, so one thread can do all of its work
    bool flushes;       // it treats subnormal numbers as 0, as CuPy's float32 kernels do
};

extern "C" {
extern char _Py_NoneStruct, *PyExc_NotImplementedError;
void Py_IncRef(void *);
void PyErr_SetString(void *, const char *);
void *PyErr_NoMemory();

Dim3 threadIdx, blockIdx, blockDim, gridDim;
long kernels, host_reads;
int device;
}

namespace {

// A thread that synchronises has a stack of its own, so that it can pause. swapcontext makes a
// system call, so it only starts a thread. After that, _setjmp and _longjmp switch between them.
const unsigned MOST_THREADS = 1024, STACK = 256 * 1024 + 320;  // the odd part spreads the cache
struct Thread { jmp_buf place; bool exists, is_running; } threads[MOST_THREADS];
jmp_buf scheduler;
const Kernel *kernel;
void **arguments;

void pause() {
    if (!_setjmp(threads[threadIdx.x].place)) _longjmp(scheduler, 1);
}

void run_kernels_for_ever() {
    for (;;) {
        kernel->run(arguments);
        threads[threadIdx.x].is_running = false;
        pause();
    }
}

// Let the thread run until it next synchronises or ends.
void resume(Thread &thread) {
    if (_setjmp(scheduler)) return;
    if (thread.exists) _longjmp(thread.place, 1);
    thread.exists = true;
    ucontext_t start;
    getcontext(&start);
    start.uc_stack = {malloc(STACK), 0, STACK};
    makecontext(&start, run_kernels_for_ever, 0);
    setcontext(&start);
}

void run_block() {
    if (!kernel->synchronises) {
        for (threadIdx.x = 0; threadIdx.x < blockDim.x; threadIdx.x++) kernel->run(arguments);
        return;
    }
    for (unsigned t = 0; t < blockDim.x; t++) threads[t].is_running = true;
    for (bool is_busy = true; is_busy;) {
        is_busy = false;
        for (threadIdx.x = 0; threadIdx.x < blockDim.x; threadIdx.x++) {
            Thread &thread = threads[threadIdx.x];
            if (thread.is_running) resume(thread);
            is_busy |= thread.is_running;
        }
    }
}

// While one of these exists, an x86 CPU treats subnormal numbers as 0.
struct Flushing {
#ifdef __SSE__
    unsigned before = _mm_getcsr();
    explicit Flushing(bool on) { if (on) _mm_setcsr(before | 0x8040); }
    ~Flushing() { _mm_setcsr(before); }
#else
    explicit Flushing(bool) {}
#endif
};

}  // namespace

extern "C" {

void __syncthreads() { pause(); }

void *nothing() {
    Py_IncRef(&_Py_NoneStruct);
    return &_Py_NoneStruct;
}

void *launch(const Kernel *which, unsigned blocks, unsigned grid_y, unsigned grid_z, unsigned size,
             unsigned block_y, unsigned block_z, unsigned shared, intptr_t, void **given) {
    if (grid_y * grid_z * block_y * block_z != 1 || shared || !blocks || size - 1 >= MOST_THREADS) {
        PyErr_SetString(PyExc_NotImplementedError,
                        "the emulated card takes a grid and a block of one dimension, with 1 to "
                        "1024 threads in a block, and with no dynamic shared memory");
        return nullptr;
    }
    kernels++;
    kernel = which;
    arguments = given;
    gridDim = {kernel->strides ? 1 : blocks, 1, 1};
    blockDim = {kernel->strides ? 1 : size, 1, 1};
    Flushing flushing(kernel->flushes);
    for (blockIdx.x = 0; blockIdx.x < gridDim.x; blockIdx.x++) run_block();
    return nothing();
}

int get_device() { return device; }

void *set_device(int index) {
    device = index;
    return nothing();
}

// New memory reads as NaN, so that a use of it before a write shows.
void *allocate(size_t size) {
    void *memory = aligned_alloc(512, (size / 512 + 1) * 512);
    return memory ? memset(memory, 0xff, size) : PyErr_NoMemory();
}

void *release(void *memory) {
    free(memory);
    return nothing();
}

void *copy(void *to, const void *from, size_t size, int direction) {
    const int TO_THE_HOST = 2;
    host_reads += direction == TO_THE_HOST;
    memmove(to, from, size);
    return nothing();
}

void *copy_between_cards(void *to, int, const void *from, int, size_t size) {
    memmove(to, from, size);
    return nothing();
}

void *fill(void *memory, int byte, size_t size) {
    memset(memory, byte, size);
    return nothing();
}
}
