"""The least that a supervisor in tmux can do: wait on a pidfd, and send `respawn-pane`."""

import os
import select
import subprocess
import sys

TMUX = ["tmux", "-L", "bench", "-f", os.devnull]


def main(commands: list[str]) -> None:
    subprocess.run([*TMUX, "new-session", "-d", "cat", ";", "set-option", "-g", "remain-on-exit", "on"], check=True)
    attach = [*TMUX, "-C", "attach-session", "-f", "no-output"]
    client = subprocess.Popen(attach, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, bufsize=1)
    sessions: dict[int, str] = {}

    def start(session: str, command: str) -> None:
        assert client.stdin and client.stdout
        client.stdin.write(f"{command} ; display-message -p -t {session}: 'pid #{{pane_pid}}'\n")
        pid = next(line for line in client.stdout if line.startswith("pid "))[4:]
        sessions[os.pidfd_open(int(pid))] = session

    for number, command in enumerate(commands):
        start(f"s{number}", f"new-session -d -x 160 -y 48 -n agent -s s{number} {command}")
    while True:
        for pidfd in select.select(sessions, [], [])[0]:
            session = sessions.pop(pidfd)
            start(session, f"respawn-pane -k -t {session}:")
            os.close(pidfd)


if __name__ == "__main__":
    main(sys.argv[1:])
