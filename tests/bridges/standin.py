"""Stand-ins for `gt`, `bd` and `agent-deck`: `standin.py PROGRAM DIRECTORY ARGUMENT...`.

Each takes only the real program's flags, and gives its JSON and exit codes. `DIRECTORY/setup.json` says what exists
and what goes wrong. Calls are appended to `DIRECTORY/calls`, and anything that the real one would not take to
`DIRECTORY/rejected`.
"""

import json
import os
import re
import signal
import sys

program, directory, *argv = sys.argv[1:]
with open(f"{directory}/setup.json") as file:
    setup = json.load(file)


def append(name, entry):
    with open(f"{directory}/{name}", "a") as log:
        log.write(json.dumps(entry) + "\n")


def entries(name):
    with open(f"{directory}/{name}") as log:
        return [json.loads(line) for line in log]


def finish(output="", code=0):
    print(output if isinstance(output, str) else json.dumps(output, indent=2))
    sys.exit(code)


def reject(why):
    append("rejected", [why, argv])
    sys.exit(f"Error: {why}")


def parse(words, count, values="", switches=""):
    """`count` positional arguments, and the flags by name."""
    positional, flags, words = [], {}, iter(words)
    for word in words:
        name, equals, value = word.partition("=")
        if not word.startswith("-"):
            positional.append(word)
        elif name in values.split():
            flags[name] = value if equals else next(words)
        elif word in switches.split():
            flags[word] = True
        else:
            reject(f"unknown flag: {name}")
    if len(positional) != count:
        reject(f"accepts {count} arg(s), received {len(positional)}")
    return *positional, flags


def tmux(*arguments):
    import subprocess

    return subprocess.run(["tmux", "-f", os.devnull, "-L", setup["socket"], *arguments], capture_output=True, text=True)


def launch(session, command):
    tmux("kill-session", "-t", f"={session}")
    while tmux("new-session", "-d", "-x", "120", "-y", "40", "-s", session, *command).returncode:
        pass  # the server was on its way out with its last session


def gt():
    if not os.path.isdir("mayor"):
        reject("not in a Gas Town workspace")
    match argv:
        case ["mayor" | "deacon" as role, "start" | "restart" as verb]:
            session = f"hq-{role}"
        case ["witness" | "refinery" as role, "start" | "restart" as verb, "shop"]:
            session = f"sh-{role}"
        case ["session", "start" | "restart" as verb, address] if re.fullmatch(r"shop/\w+", address):
            session = address.replace("shop/", "sh-")
        case ["mail", "check", *rest]:
            (flags,) = parse(rest, 0, "--identity", "--json --inject")
            unread = setup.get("unread", 0) if flags["--identity"] == "deacon/" else 0
            finish({"address": flags["--identity"], "unread": unread, "has_new": unread > 0})
        case ["mail", "send", *rest]:
            to, flags = parse(rest, 1, "-s -m --priority --from", "--stdin --urgent --no-notify")
            body = sys.stdin.read() if "--stdin" in flags else flags["-m"]
            append("made", {"mail": to, "subject": flags["-s"], "body": body, "nudges": "--no-notify" not in flags})
            finish("Message sent")
        case ["escalate", *rest]:
            text, flags = parse(rest, 1, "-s -r --source", "--json")
            if flags["-s"] not in ("critical", "high", "medium", "low"):
                reject("invalid severity")
            append("made", {"escalation": text, "severity": flags["-s"]})
            finish("Escalation created")
        case _:
            reject("unknown command")
    if verb == "start" and not tmux("has-session", "-t", f"={session}").returncode:
        sys.exit("Error: session already running")
    launch(session, setup["commands"][session])


def bd():
    def reply(data):
        enveloped = os.environ.get("BD_JSON_ENVELOPE") == "1"
        bare = data if isinstance(data, list) else {"schema_version": 1, **data}
        finish({"schema_version": 1, "data": data} if enveloped else bare)

    closed = {each["closed"] for each in entries("made") if "closed" in each}
    created = [
        each | {"status": "closed"} if each["id"] in closed else each for each in entries("made") if "id" in each
    ]
    labels = setup.get("labels", {}) | {bead["id"]: [] for bead in created}
    match argv:
        case ["create", *rest]:
            title, flags = parse(
                rest, 1, "--type --event-category --event-actor --event-target --event-payload", "--json"
            )
            if flags["--type"] != "event" or len(title) > 500:
                reject("invalid event")
            bead = {"id": f"bd-{len(created) + 1}", "title": title, "status": "open", "issue_type": "event"}
            bead |= {name: flags[f"--event-{name}"] for name in ("actor", "target", "payload")}
            append("made", bead := bead | {"event_kind": flags["--event-category"]})
            misbehave(setup["faults"].get("after create"))
            reply(bead)
        case ["list", *rest]:
            (flags,) = parse(rest, 0, "--type --limit --created-after", "--all --json")
            if not re.fullmatch(r"\d{4}-\d\d-\d\d", flags.get("--created-after", "2000-01-01")):
                reject("cannot parse --created-after")
            listed = [bead for bead in created if "--all" in flags or bead["id"] not in closed]
            reply(listed[: int(flags.get("--limit", 50)) or None])
        case ["close", *ids, "--json"] if ids and set(ids) <= labels.keys():
            for id in ids:
                append("made", {"closed": id})
            reply([{"id": id, "status": "closed"} for id in ids])
        case ["show", id, "--json"] if id.startswith("sh-") and not os.getcwd().endswith("/shop"):
            finish({"error": f"no issue found matching {id!r}"}, 1)
        case ["show", id, "--json"] if id in labels:
            reply([{"id": id, "title": id, "status": setup.get("status", {}).get(id, "open"), "labels": labels[id]}])
        case ["set-state", id, state, "--json"] if id in labels and re.fullmatch(r"[^=]+=.+", state):
            dimension, value = state.split("=", 1)
            append("made", {"on": id, "label": f"{dimension}:{value}"})
            reply({"issue_id": id, "dimension": dimension, "new_value": value, "changed": True})
        case ["show" | "set-state", id, *_] if id not in labels:
            finish({"error": f"no issue found matching {id!r}"}, 1)
        case _:
            reject("unknown command")


def agent_deck():
    profile, words = (argv[1], argv[2:]) if argv[0] == "-p" else ("default", argv)
    moved = {each["id"]: each for each in entries("made")}
    sessions = {
        each["id"]: each | moved.get(each["id"], {}) for each in setup["sessions"] if each["profile"] == profile
    }
    common = ["id", "title", "path", "group", "tool", "profile", "parent_session_id"]

    def described(chosen, *more):
        live = tmux("list-panes", "-a", "-F", "#{session_name} #{pane_dead}").stdout.splitlines() if more else []
        found = [{"status": "idle" if f"{each['tmux_session']} 0" in live else "error"} | each for each in chosen]
        return [{key: each[key] for key in (*common, *more) if key in each} for each in found]

    match words:
        case ["list", "--all", "--json"]:
            finish(described(setup["sessions"]) or None)
        case ["list", "--json"]:
            listing = described(sessions.values(), "status", "tmux_session", "channels", "archived")
            finish(listing or f"No sessions found in profile '{profile}'.")
        case ["session", "show" | "restart", id, "--json"] if id not in sessions:
            finish({"success": False, "error": f"session '{id}' not found", "code": "NOT_FOUND"}, 2)
        case ["session", "show", id, "--json"]:
            finish(described([sessions[id]], "status", "tmux_session")[0])
        case ["session", "restart", id, "--json"]:
            session = sessions[id]
            if error := session.get("restart_error"):
                finish({"success": False, "error": error, "code": "INVALID_OPERATION"}, 1)
            skipped = {"skipped": True, "reason": session["skip"]} if "skip" in session else {}
            if not skipped and not session.get("restart_does_nothing"):
                launch(name := session["tmux_session"] + "x", session["argv"])
                append("made", {"id": id, "tmux_session": name})
            finish({"success": True, "id": id, "title": session["title"], **skipped})
        case ["session", "start", id] if id in sessions:
            launch(sessions[id]["tmux_session"], sessions[id]["argv"])
        case _:
            reject("unknown command")


def misbehave(fault):
    match fault:
        case "null":
            finish(None)
        case "text":
            finish("No sessions found in profile 'default'.")
        case "envelope":
            finish({"schema_version": 1, "data": []})
        case "exit":
            finish([], 1)
        case "hang":
            signal.pause()


fault = next((fault for word, fault in setup["faults"].items() if word in argv), None)
append("calls", {"argv": argv, "fault": fault})
misbehave(fault)
{"gt": gt, "bd": bd, "agent-deck": agent_deck}[program]()
