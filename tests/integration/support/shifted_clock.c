/* Preloaded into a node, it moves the wall clock by the seconds that the link $CLOCK_SHIFT names. */
#include <stdlib.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

int clock_gettime(clockid_t clock, struct timespec *time) {
    char seconds[32] = {0};
    int outcome = syscall(SYS_clock_gettime, clock, time);
    if (clock == CLOCK_REALTIME && readlink(getenv("CLOCK_SHIFT"), seconds, sizeof seconds - 1) > 0) {
        time->tv_sec += atol(seconds);
    }
    return outcome;
}
