// Preloaded into the dataplane by test_workers.py. It counts the calls that allocate or lock, those of the
// libraries included, in the file that $WORKER_WATCH names: four numbers, for allocations and locks on the
// workers, and then on all other threads.
#include <dlfcn.h>
#include <fcntl.h>
#include <pthread.h>
#include <sys/mman.h>

#include <atomic>
#include <cstdint>
#include <cstdlib>

// NOLINTBEGIN(bugprone-*,readability-*): these are the C library's names
extern "C" {
void* __libc_malloc(size_t);
void* __libc_calloc(size_t, size_t);
void* __libc_realloc(void*, size_t);
void* __libc_memalign(size_t, size_t);
}

namespace {

enum Kind { allocation, lock };
std::atomic<uint64_t>* counts = nullptr;
[[gnu::tls_model("initial-exec")]] thread_local bool is_worker = false;

[[gnu::constructor]] void open_counts() {
  void* file = mmap(nullptr, 32, PROT_READ | PROT_WRITE, MAP_SHARED, open(getenv("WORKER_WATCH"), O_RDWR), 0);
  if (file == MAP_FAILED) abort();
  counts = static_cast<std::atomic<uint64_t>*>(file);
}

void count(Kind kind) {
  if (counts != nullptr) ++counts[kind + (is_worker ? 0 : 2)];
}

}  // namespace

#define COUNTED(kind, result, name, parameters, arguments)                               \
  extern "C" result name parameters noexcept {                                           \
    static const auto real = reinterpret_cast<decltype(&name)>(dlsym(RTLD_NEXT, #name)); \
    count(kind);                                                                         \
    return real arguments;                                                               \
  }
COUNTED(lock, int, pthread_mutex_lock, (pthread_mutex_t * mutex), (mutex))
COUNTED(lock, int, pthread_rwlock_rdlock, (pthread_rwlock_t * rwlock), (rwlock))
COUNTED(lock, int, pthread_rwlock_wrlock, (pthread_rwlock_t * rwlock), (rwlock))
COUNTED(lock, int, pthread_spin_lock, (pthread_spinlock_t * spin), (spin))
COUNTED(allocation, void*, rte_malloc, (const char* type, size_t size, unsigned align), (type, size, align))

extern "C" {
void* malloc(size_t size) noexcept { return count(allocation), __libc_malloc(size); }
void* calloc(size_t items, size_t size) noexcept { return count(allocation), __libc_calloc(items, size); }
void* realloc(void* old, size_t size) noexcept { return count(allocation), __libc_realloc(old, size); }
void* aligned_alloc(size_t align, size_t size) noexcept {
  return count(allocation), __libc_memalign(align, size);
}

// Only a worker calls this, as it starts.
int prctl(int option, unsigned long argument) noexcept {
  static const auto real = reinterpret_cast<int (*)(int, ...)>(dlsym(RTLD_NEXT, "prctl"));
  constexpr int set_timer_slack = 29;
  if (option == set_timer_slack) {
    is_worker = true;
    count(allocation);  // which shows the test that workers are seen
  }
  return real(option, argument, 0, 0, 0);
}
}
// NOLINTEND(bugprone-*,readability-*)
