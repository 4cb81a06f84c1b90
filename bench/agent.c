/* The program that every supervisor is given: agent STAMPS [MANNER [MILLISECONDS]]
 *
 * It notes in the file STAMPS when things reach it, so no figure rests on a supervisor's own account. Manners:
 *   idle     shows a screenful, and never says another word
 *   print    prints a line each second
 *   answer   says ALIVE, MILLISECONDS after a line was entered
 *   ask      waits at a yes/no question
 */
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <termios.h>
#include <time.h>
#include <unistd.h>

static const char *stamps;

static void stamp(const char *what) {
    struct timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    int file = open(stamps, O_WRONLY | O_CREAT | O_APPEND, 0600);
    dprintf(file, "%s %d %lld.%09ld\n", what, getpid(), (long long)now.tv_sec, now.tv_nsec);
    close(file);
}

static void terminated(int number) {
    stamp("term");
    _exit(128 + number);
}

int main(int argc, char **argv) {
    stamps = argv[1];
    stamp("start");
    signal(SIGTERM, terminated);
    const char *manner = argc > 2 ? argv[2] : "idle";

    struct termios terminal;
    if (tcgetattr(0, &terminal) != 0)
        for (;;) pause();
    terminal.c_lflag &= ~ICANON; /* so that a paste is seen when it arrives, and not at its Enter */
    tcsetattr(0, TCSANOW, &terminal);

    setvbuf(stdout, NULL, _IOFBF, BUFSIZ);
    for (int line = 0; line < 40; line++) printf("Read src/%d/module_%d.py and found nothing to change\n", getpid(), line);
    if (!strcmp(manner, "ask")) printf("Delete the build? [y/n] ");
    fflush(stdout);
    for (int line = 0; !strcmp(manner, "print"); line++) {
        dprintf(1, "Edited src/module_%d.py\n", line);
        sleep(1);
    }

    char input[4096];
    for (int length, entered = 1; (length = read(0, input, sizeof input)) > 0;) {
        if (entered) stamp("check");
        entered = input[length - 1] == '\n';
        if (entered && !strcmp(manner, "answer")) {
            usleep(1000 * atoi(argv[3]));
            stamp("reply");
            dprintf(1, "ALIVE\n");
        }
    }
    return 1;
}
