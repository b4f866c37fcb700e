/* A bakery's year. Each day's demand is exponential, and what is not sold that day is lost.
 * The mean profit a day is PRICE * DEMAND * (1 - exp(-baked / DEMAND)) - COST * baked. */
#include <math.h>
#include <stdint.h>

#include "hpcsel.h"

enum { DAYS = 365, DEMAND = 100, PRICE = 5, COST = 2 };

/* SplitMix64, in (0, 1). Under many versions of rand(), nearby seeds start alike. */
static double uniform(uint64_t *state) {
    uint64_t bits = *state += 0x9E3779B97F4A7C15u;
    bits = (bits ^ bits >> 30) * 0xBF58476D1CE4E5B9u;
    bits = (bits ^ bits >> 27) * 0x94D049BB133111EBu;
    return ldexp((double)((bits ^ bits >> 31) >> 12) + 0.5, -52);
}

static void simulate(hpcsel_run *run, long seed, void *context) {
    double baked = hpcsel_number(run, "baked"), sold = 0;
    uint64_t state = (uint64_t)seed;
    (void)context;
    for (int day = 0; day < DAYS; day++) sold += fmin(baked, -DEMAND * log(uniform(&state)));
    hpcsel_output(run, "profit", PRICE * sold / DAYS - COST * baked);
}

int main(void) { return hpcsel_serve(simulate, NULL); }
