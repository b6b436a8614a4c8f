/* The common form of an entry, `INDEX:[-]DIGITS[.DIGITS]` and a space, read without a loop over its bytes. */
#ifndef SPS_ENTRIES_H
#define SPS_ENTRIES_H

#include "numbers.h"

typedef struct {
    uint64_t index;
    double value;
} sps_entry;

#if defined(__SSE2__) && defined(__x86_64__) && !defined(SPS_PORTABLE)
#include <emmintrin.h>

/* Bit k is set where p[k] is not a digit, and all bits from 32 on. */
SPS_INLINE uint64_t sps_non_digits(sps_text p) {
    const __m128i shift = _mm_set1_epi8(128 - '0'), nine = _mm_set1_epi8(-128 + 9);
    const __m128i low = _mm_add_epi8(_mm_loadu_si128((const __m128i *)p), shift);
    const __m128i high = _mm_add_epi8(_mm_loadu_si128((const __m128i *)(p + 16)), shift);
    return (uint64_t)_mm_movemask_epi8(_mm_cmpgt_epi8(low, nine)) |
           (uint64_t)_mm_movemask_epi8(_mm_cmpgt_epi8(high, nine)) << 16 | ~(uint64_t)0 << 32;
}

/* The value of the `count` digits at p, one to eight of them. */
SPS_INLINE uint64_t sps_digits(sps_text p, uint64_t count) {
    uint64_t word;
    memcpy(&word, p, 8);
    return sps_digits_value((word & 0x0F0F0F0F0F0F0F0Fu) << (64 - 8 * count));
}

/* Takes such entries for as long as their indices ascend from `least` and no value is 0. Returns the end of
 * what it took: anything else is for the general scanners. */
SPS_INLINE sps_text sps_scan_common_entries(sps_text p, sps_entry **next, uint64_t least, int *marks) {
    sps_entry *entry = *next;
    for (;; entry++) {
        uint64_t others = sps_non_digits(p);
        const uint64_t colon = __builtin_ctzll(others);
        if (colon - 1 >= 8 || p[colon] != ':') break;
        const uint64_t negative = p[colon + 1] == '-', start = colon + 1 + negative;
        others &= others - 1;
        others &= others - negative;
        const uint64_t point = __builtin_ctzll(others), whole = point - start;
        if (whole - 1 >= 7) break;
        uint64_t digits = whole == 1 ? p[start] & 15 : sps_digits(p + start, whole), end = point;
        double size = (double)(int64_t)digits;
        if (p[point] == '.') {
            end = __builtin_ctzll(others & (others - 1));
            const uint64_t places = end - point - 1;
            if (places - 1 >= 8) break;
            digits = digits * SPS_INTEGER_TENS[places] + sps_digits(p + point + 1, places);
            size = (double)(int64_t)digits / SPS_EXACT_TENS[places]; /* exact operands round once */
            *marks |= SAW_POINT;
        }
        const uint64_t index = sps_digits(p, colon);
        if (p[end] != ' ' || digits == 0 || index < least) break;
        static const double SIGNS[] = {1, -1};
        entry->index = index, entry->value = size * SIGNS[negative];
        least = index + 1;
        p += end + 1;
    }
    *next = entry;
    return p;
}
#else
SPS_INLINE sps_text sps_scan_common_entries(sps_text p, sps_entry **next, uint64_t least, int *marks) {
    return p;
}
#endif

#endif
