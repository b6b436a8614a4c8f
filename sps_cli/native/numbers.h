/* Decimal text to integers and to correctly rounded doubles.
 * The scanners load many bytes at a time: the text must end in a non-digit and SPS_PADDING more bytes. */
#ifndef SPS_NUMBERS_H
#define SPS_NUMBERS_H

#include <stdint.h>
#include <stdio.h>

#include "dispatch.h"

#define SPS_PADDING 32
#define SPS_POWER_RANGE 64
#define SPS_DECIDING_DIGITS 800 /* a double's rounding never depends on more than 768 */

typedef const unsigned char *sps_text;

/* 10^q is about mantissa * 2^exponent, the mantissa rounded down to 64 bits. Filled in at import. */
static uint64_t sps_power_mantissa[2 * SPS_POWER_RANGE + 1];
static int sps_power_exponent[2 * SPS_POWER_RANGE + 1];

static const uint64_t SPS_INTEGER_TENS[] = {1, 10, 100, 1000, 10000, 100000, 1000000, 10000000, 100000000};
static const double SPS_EXACT_TENS[] = {1e0,  1e1,  1e2,  1e3,  1e4,  1e5,  1e6,  1e7,  1e8,  1e9,  1e10, 1e11,
                                        1e12, 1e13, 1e14, 1e15, 1e16, 1e17, 1e18, 1e19, 1e20, 1e21, 1e22};

SPS_INLINE int sps_is_digit(unsigned char c) { return (unsigned)(c - '0') < 10; }

/* Eight digit values, the first in the lowest byte, as one number: pairs, then fours, then all. */
SPS_INLINE uint64_t sps_digits_value(uint64_t word) {
    word = (word * (10 * 256 + 1) >> 8) & 0x00FF00FF00FF00FFu;
    word = (word * (100 * 65536 + 1) >> 16) & 0x0000FFFF0000FFFFu;
    return word * (10000 * 4294967296u + 1) >> 32;
}

/* Reads up to eight digits without a branch on their count, which it returns. */
SPS_INLINE int sps_eight_digits(sps_text p, uint64_t *number) {
    uint64_t word;
    memcpy(&word, p, 8);
#if defined(__BYTE_ORDER__) && __BYTE_ORDER__ == __ORDER_BIG_ENDIAN__
    word = __builtin_bswap64(word);
#endif
    word ^= 0x3030303030303030u;
    const uint64_t others = ((word + 0x7676767676767676u) | word) & 0x8080808080808080u;
    /* The top byte's flag stands in for a ninth byte, and is corrected for by the second term. */
    const int count = (__builtin_ctzll(others | 0x8000000000000000u) >> 3) + (others == 0);
    if (count == 0) return *number = 0, 0;
    *number = sps_digits_value(word << (64 - 8 * count));
    return count;
}

/* Returns the end of the digits at p, which is p itself if there are none, or NULL past 64 bits. */
SPS_INLINE sps_text sps_scan_index(sps_text p, uint64_t *index) {
    const int count = sps_eight_digits(p, index);
    p += count;
    if (count == 8)
        for (; sps_is_digit(*p); p++)
            if (__builtin_mul_overflow(*index, (uint64_t)10, index) ||
                __builtin_add_overflow(*index, (uint64_t)(*p - '0'), index))
                return NULL;
    return p;
}

/* The C library's answer. The digits go to it without their decimal mark, so the locale has no say. */
static double sps_round_slowly(sps_text p, sps_text end, int64_t exponent) {
    char digits[SPS_DECIDING_DIGITS + 32];
    int kept = 0, dropped_nonzero = 0;
    for (; p < end; p++) {
        if (!sps_is_digit(*p) || (kept == 0 && *p == '0')) continue;
        if (kept < SPS_DECIDING_DIGITS) digits[kept++] = (char)*p;
        else exponent++, dropped_nonzero |= *p != '0';
    }
    if (kept == 0) return 0;
    if (dropped_nonzero) digits[kept++] = '1', exponent--;
    snprintf(digits + kept, 30, "e%lld", (long long)exponent);
    return strtod(digits, NULL);
}

/* digits * 10^exponent from one wide product. Returns 0 where that is too near a tie to decide. */
SPS_INLINE int sps_round_quickly(uint64_t digits, int64_t exponent, double *value) {
#ifdef __SIZEOF_INT128__
    if (digits == 0 || exponent < -SPS_POWER_RANGE || exponent > SPS_POWER_RANGE) return 0;
    const int zeros = __builtin_clzll(digits), slot = (int)exponent + SPS_POWER_RANGE;
    const uint64_t top = (uint64_t)((unsigned __int128)(digits << zeros) * sps_power_mantissa[slot] >> 64);
    /* The true product lies in [top, top + 2). */
    const int spare = 10 + (int)(top >> 63);
    const uint64_t half = (uint64_t)1 << (spare - 1), rest = top & (2 * half - 1);
    if (rest == half || rest + 1 == half) return 0;
    const uint64_t mantissa = (top >> spare) + (rest > half);
    const int binary = sps_power_exponent[slot] - zeros + 64 + spare;
    /* The mantissa's leading bit, and any carry out of it, adds itself to the exponent field. */
    const uint64_t bits = ((uint64_t)(binary + 1074) << 52) + mantissa;
    memcpy(value, &bits, 8);
    return 1;
#else
    return 0;
#endif
}

enum { SAW_POINT = 1, SAW_COMMA = 2 };

/* Returns the end of the number at p, or NULL if there is none. Notes its decimal mark in `marks`. */
SPS_INLINE sps_text sps_scan_marked(sps_text p, double *value, int *marks, unsigned char other_mark) {
    const uint64_t negative = *p == '-';
    p += negative | (*p == '+');
    const sps_text first = p;
    uint64_t digits = 0;
    int64_t exponent = 0;
    for (; sps_is_digit(*p); p++) digits = digits * 10 + (*p - '0');
    int64_t count = p - first;
    if (*p == '.' || *p == other_mark) {
        *marks |= *p == '.' ? SAW_POINT : SAW_COMMA;
        const sps_text fraction = ++p;
        do {
            uint64_t group;
            const int length = sps_eight_digits(p, &group);
            digits = digits * SPS_INTEGER_TENS[length] + group;
            p += length;
        } while (sps_is_digit(*p));
        exponent = fraction - p;
        count -= exponent;
    }
    if (count == 0) return NULL;
    const sps_text last = p;
    if ((*p | 32) == 'e') {
        const int down = *++p == '-';
        p += down | (*p == '+');
        if (!sps_is_digit(*p)) return NULL;
        int64_t written = 0;
        for (; sps_is_digit(*p); p++)
            if (written < 100000000000) written = written * 10 + (*p - '0');
        exponent += down ? -written : written;
    }
    if (count > 19)
        for (sps_text lead = first; lead < last && (*lead < '1'); lead++) count -= *lead == '0';
    double size;
    if (count <= 19 && digits <= (uint64_t)1 << 53 && exponent <= 0 && exponent >= -22)
        size = (double)(int64_t)digits / SPS_EXACT_TENS[-exponent]; /* exact operands round once */
    else if (count > 19 || !sps_round_quickly(digits, exponent, &size))
        size = sps_round_slowly(first, last, exponent);
    uint64_t bits;
    memcpy(&bits, &size, 8);
    bits |= negative << 63;
    memcpy(value, &bits, 8);
    return p;
}

SPS_INLINE sps_text sps_scan_number(sps_text p, double *value, int *marks) {
    return sps_scan_marked(p, value, marks, ',');
}

#endif
