/* A read from a mapped file that has shrunk raises SIGBUS, which would end the process without a word. */
#ifndef SPS_BUS_ERRORS_H
#define SPS_BUS_ERRORS_H

#include <signal.h>
#include <stddef.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#define SPS_MOST_REGIONS 256 /* a converted file has up to four at once */
#define SPS_LONGEST_MESSAGE 512

typedef struct {
    char *volatile start; /* NULL while the place is free */
    size_t length;
    volatile sig_atomic_t lost;
    int exit_code; /* 0 lets the process go on */
    size_t message_length;
    char message[SPS_LONGEST_MESSAGE];
} sps_region;

static sps_region sps_regions[SPS_MOST_REGIONS];
static struct sigaction sps_earlier_action;
static int sps_is_handling, sps_is_leaving;

static void sps_on_bus_error(int number, siginfo_t *info, void *context) {
    const char *address = info->si_addr;
    for (sps_region *region = sps_regions; region < sps_regions + SPS_MOST_REGIONS; region++) {
        char *start = region->start;
        if (!start || address < start || address >= start + region->length) continue;
        if (region->exit_code) {
            while (__atomic_exchange_n(&sps_is_leaving, 1, __ATOMIC_SEQ_CST)) pause(); /* one thread speaks */
            (void)!write(STDERR_FILENO, region->message, region->message_length);
            _exit(region->exit_code);
        }
        /* Zeros are valid indices and values. The owner must ask `lost` before it believes a result. */
        region->lost = 1;
        if (mmap(start, region->length, PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED, -1, 0) != MAP_FAILED)
            return;
    }
    sigaction(number, &sps_earlier_action, NULL);
    raise(number);
}

/* Returns the region's place, or -1 if there is no room. The caller holds the GIL. */
static int sps_guard_region(const void *start, size_t length, int exit_code, const char *message, size_t size) {
    if (!sps_is_handling) {
        struct sigaction action = {.sa_sigaction = sps_on_bus_error, .sa_flags = SA_SIGINFO};
        sigemptyset(&action.sa_mask);
        sps_is_handling = sigaction(SIGBUS, &action, &sps_earlier_action) == 0;
    }
    for (int place = 0; place < SPS_MOST_REGIONS; place++) {
        sps_region *region = &sps_regions[place];
        if (region->start) continue;
        region->length = length;
        region->lost = 0;
        region->exit_code = exit_code;
        region->message_length = size < SPS_LONGEST_MESSAGE ? size : SPS_LONGEST_MESSAGE;
        memcpy(region->message, message + size - region->message_length, region->message_length);
        __atomic_store_n(&region->start, (char *)start, __ATOMIC_SEQ_CST);
        return place;
    }
    return -1;
}

#endif
