/* The network case study as a program that waits. Arguments: the design, from 1, and the seed. */
#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

static uint64_t state;

static double uniform(void) { /* SplitMix64 */
    uint64_t word = state += 0x9E3779B97F4A7C15u;
    word = (word ^ word >> 30) * 0xBF58476D1CE4E5B9u;
    word = (word ^ word >> 27) * 0x94D049BB133111EBu;
    return (((word ^ word >> 31) >> 11) + 0.5) / 9007199254740992.0;
}

static double normal(void) {
    double radius = sqrt(-2 * log(uniform()));
    return radius * cos(2 * M_PI * uniform());
}

int main(int count, char **arguments) {
    if (count != 3) return 2;
    double design = atof(arguments[1]), spread = sqrt(log(1 + 0.25 * 0.25));
    state = strtoull(arguments[2], NULL, 10);
    double delay = design + 6 * normal(), pdr = 0.85 + 0.002 * (design - 10.5) + 0.01 * normal();
    double wait = 0.5 * exp(spread * normal() - spread * spread / 2);
    if (!getenv("NO_WAIT")) usleep(1e6 * wait);
    printf("{\"delay\": %.17g, \"pdr\": %.17g, \"wait\": %.17g}\n", delay, pdr, wait);
    return 0;
}
