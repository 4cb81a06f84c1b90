/* The program that every supervisor is given: agent STAMPS [MANNER [MILLISECONDS]]
 *
 * It notes in the file STAMPS when things reach it, so no figure rests on a supervisor's own account. Manners:
 *   idle     shows a screenful, and never says another word
 *   print    prints a line each second
 *   ask      waits at a yes/no question
 *   claude   draws and records what an idle Claude Code does
 *   stream   does so for one at work: ten redraws a second, and a tool call with its result every MILLISECONDS
 *   mute     has Claude Code's input box and no records, takes each message, and never replies
 *   answer   is the same, but says ALIVE after MILLISECONDS
 */
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <termios.h>
#include <time.h>
#include <unistd.h>

static const char *stamps;
static const char *rule = "────────────────────────────────────────────────────────────";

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

static void record(int transcript, const char *role, const char *content) {
    static int count;
    char now[32];
    time_t second = time(NULL) + 1;
    strftime(now, sizeof now, "%FT%TZ", gmtime(&second));
    count++;
    dprintf(transcript,
            "{\"type\":\"%s\",\"uuid\":\"u%d\",\"timestamp\":\"%s\",\"message\":{\"id\":\"m%d\",\"content\":[%s],"
            "\"usage\":{\"input_tokens\":900,\"output_tokens\":300}}}\n",
            role, count, now, count, content);
}

static void be_claude(int period) {
    const char *folders[] = {".claude", ".claude/sessions", ".claude/projects", ".claude/projects/-bench"};
    char text[4096];
    for (int n = 0; n < 4; n++) mkdir(folders[n], 0700);
    sprintf(text, ".claude/projects/-bench/talk-%d.jsonl", getpid());
    int transcript = open(text, O_WRONLY | O_CREAT | O_APPEND, 0600);
    if (period) record(transcript, "user", "{\"type\":\"text\",\"text\":\"Fix the parser\"}");
    sprintf(text, ".claude/sessions/%d.json", getpid());
    dprintf(open(text, O_WRONLY | O_CREAT, 0600),
            "{\"sessionId\":\"talk-%d\",\"cwd\":\"/bench\",\"startedAt\":%ld000,\"status\":\"%s\"}",
            getpid(), time(NULL) + 1, period ? "busy" : "idle");
    for (int frame = 0;; frame++) {
        if (period && frame % (period / 100) == 0) {
            sprintf(text, "{\"type\":\"tool_use\",\"id\":\"t%d\",\"name\":\"Read\",\"input\":{\"n\":%d}}", frame, frame);
            record(transcript, "assistant", text);
            sprintf(text, "{\"type\":\"tool_result\",\"tool_use_id\":\"t%d\",\"content\":\"%02000d\"}", frame, frame);
            record(transcript, "user", text);
        }
        if (frame % 10 == 0) printf("\r\033[J● Step %d: reading module_%d.py and checking its callers\n", frame, frame);
        printf("\r\033[J");
        if (period) printf("✻ Working… (%ds · ↓ %d tokens)", frame / 10, 7 * frame);
        printf("\n%s\n❯ \n%s\n  %s\033[2A\033[3G", rule, rule, period ? "esc to interrupt" : "? for shortcuts");
        fflush(stdout);
        period ? usleep(100000) : pause();
        printf("\033[2A");
    }
}

/* Returns the number of rows. */
static int print_message(const char *text) {
    int rows = 1;
    printf("❯ ");
    for (int column = 0; *text; text++, column++) {
        if (*text == ' ' && column > 100) printf("\n  "), rows++, column = 0;
        else putchar(*text);
    }
    return rows;
}

static void take_messages(int delay) {
    char text[4096] = "";
    for (int length = 0, count;;) {
        printf("%s\n", rule);
        int rows = print_message(text);
        printf("\n%s\n  ? for shortcuts\033[2A\033[3G", rule);
        fflush(stdout);
        if ((count = read(0, text + length, sizeof text - length - 1)) <= 0) exit(1);
        if (!length) stamp("check");
        text[length += count] = 0;
        printf("\r\033[%dA\033[J", rows);
        if (text[length - 1] != '\n') continue;
        text[length - 1] = 0;
        print_message(text);
        printf("\n\n");
        text[length = 0] = 0;
        if (delay < 0) continue;
        printf("%s\n❯ \n%s\n  ? for shortcuts\033[2A\033[3G", rule, rule);
        fflush(stdout);
        usleep(1000 * delay);
        stamp("reply");
        printf("\r\033[1A\033[J● ALIVE\n\n");
    }
}

int main(int argc, char **argv) {
    stamps = argv[1];
    stamp("start");
    signal(SIGTERM, terminated);
    const char *manner = argc > 2 ? argv[2] : "idle";

    struct termios terminal;
    if (tcgetattr(0, &terminal) != 0)
        for (;;) pause();
    terminal.c_lflag &= ~(ICANON | ECHO);
    tcsetattr(0, TCSANOW, &terminal);

    setvbuf(stdout, NULL, _IOFBF, BUFSIZ);
    for (int line = 0; line < 40; line++) printf("Read src/%d/module_%d.py and found nothing to change\n", getpid(), line);
    if (!strcmp(manner, "claude") || !strcmp(manner, "stream")) be_claude(argc > 3 ? atoi(argv[3]) : 0);
    if (!strcmp(manner, "mute") || !strcmp(manner, "answer")) take_messages(argc > 3 ? atoi(argv[3]) : -1);
    if (!strcmp(manner, "ask")) printf("Delete the build? [y/n] ");
    fflush(stdout);
    for (int line = 0; !strcmp(manner, "print"); line++) {
        dprintf(1, "Edited src/module_%d.py\n", line);
        sleep(1);
    }

    for (char key; read(0, &key, 1) > 0;) continue;
    return 1;
}
