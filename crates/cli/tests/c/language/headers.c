// The usual headers all parse, with everything that they can declare.
#define _GNU_SOURCE
#include <assert.h>
#include <complex.h>
#include <ctype.h>
#include <dirent.h>
#include <dlfcn.h>
#include <errno.h>
#include <error.h>
#include <fcntl.h>
#include <fenv.h>
#include <getopt.h>
#include <inttypes.h>
#include <iso646.h>
#include <locale.h>
#include <math.h>
#include <netinet/ip.h>
#include <omp.h>
#include <regex.h>
#include <stdio.h>
#include <stdnoreturn.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <termios.h>
#include <threads.h>
#include <time.h>
#include <uchar.h>
#include <ucontext.h>
#include <unistd.h>
#include <wctype.h>

int optind;

int main(void) {
    int number;
    char *arguments[] = {"program", "-v", "rest", 0}, *copy = strdupa("0x1f");
    assert(sscanf(copy, "%i", &number) == 1 and not isalpha(*copy));
    int option = getopt(3, arguments, "v");
    fd_set set;
    FD_ZERO(&set);
    FD_SET(70, &set);
    printf("%d %c %d %d %" PRIx16 "\n", number, option, optind, FD_ISSET(70, &set), htons(1));
    printf("%zu %zu %zu %zu\n", sizeof(struct epoll_event), sizeof(struct ip), sizeof(ucontext_t), sizeof(regex_t));
    int sum = 0;
#pragma omp parallel for reduction(+ : sum)
    for (int i = 0; i < 10; i++) sum += i;
    printf("%d %d\n", sum, issignaling(sum * 1.0));
    return 0;
}
