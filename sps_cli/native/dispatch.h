/* Hot loops are compiled portably and for AVX2, those of lanes also for AVX-512. One is picked at run time. */
#ifndef SPS_DISPATCH_H
#define SPS_DISPATCH_H

#include <stdlib.h>
#include <string.h>

#define SPS_INLINE static inline __attribute__((always_inline))

#if defined(__x86_64__) && !defined(SPS_PORTABLE)
#define SPS_AVX2 __attribute__((target("avx2,fma,bmi,bmi2")))
static inline int sps_use_avx2(void) {
    const char *choice = getenv("SPS_KERNEL");
    if (choice && strcmp(choice, "portable") == 0) return 0;
    return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") && __builtin_cpu_supports("bmi2");
}
#define SPS_AVX512 __attribute__((target("avx2,fma,bmi,bmi2,avx512f,avx512dq,avx512vl,avx512bw")))
static inline int sps_use_avx512(void) {
    const char *choice = getenv("SPS_KERNEL");
    if (!sps_use_avx2() || (choice && strcmp(choice, "avx2") == 0)) return 0;
    return __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
           __builtin_cpu_supports("avx512vl") && __builtin_cpu_supports("avx512bw");
}
#else
#define SPS_AVX2
#define SPS_AVX512
static inline int sps_use_avx2(void) { return 0; }
static inline int sps_use_avx512(void) { return 0; }
#endif

#ifdef _OPENMP
#include <omp.h>
#define SPS_HAS_OPENMP 1
/* With no active level, a parallel region runs its parts one after the other. */
static inline void sps_allow_threads(int allowed) { omp_set_max_active_levels(allowed); }
#else
#define SPS_HAS_OPENMP 0
static inline void sps_allow_threads(int allowed) {}
#endif

#endif
