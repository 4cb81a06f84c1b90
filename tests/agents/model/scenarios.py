r"""What the model does with a request.

ok                        a short reply (the default); a health check is answered with ALIVE
say TEXT                  replies with TEXT, in which \n is a line break
answer TEXT               the same, for a one-shot command, which offers no tools
slow SECONDS              streams four words a second
think SECONDS             streams thinking, which draws no text (Claude Code)
write SECONDS             streams one long file, which draws no text (Claude Code)
hang, stall               sends nothing, or a few words, until the script is changed
hang TEXT                 the same, and then replies with TEXT
hold                      the same, and then does what the new script says
lose TEXT                 never answers one request, and from then on is `say TEXT`
tool COMMAND              asks to run a shell command (Aider gets a code block, and offers to run it)
loop COMMAND              asks to run the same command again after each result (not Aider)
menu                      asks a multiple-choice question (Codex only after /plan; not pi or Aider)
call NAME JSON            calls any tool; for Codex, NAME may be NAMESPACE.NAME
tasks SCENARIO            makes a task list, then goes on with SCENARIO (Claude Code, with
                          CLAUDE_CODE_ENABLE_TODO_TOOLS=1)
429, 529, 500, 401, context   fails in that way (529 is a 503 for all but Claude Code)
usage [EPOCH]             is at its usage limit, and is `ok` from that time on; +SECONDS counts from its next request
raw STATUS TYPE MESSAGE   fails with that error, which is not to be retried

Claude Code asks whether its /goal is met. Only `ok` says that it is.
"""

import json
import re
import time

from . import tools
from .failures import ERRORS, failure, final_failure
from .streams import Stream, anthropic_thinking, anthropic_writing, new_id, reply

PROSE = "Step {n}: reading {a} and checking its callers in {b} first."
COMMAND = "touch approved.txt"


def respond(request, channel):
    """A Document, a Stream, or None to leave the request unanswered."""
    inline = re.findall(r"mock:(.+)", "".join(request.texts[-1:]))  # Cancelled prompts are sent again too.
    scenario, _, argument = (inline[-1] if inline else channel.script).partition(" ")
    # Side requests (titles, routing, summaries) want JSON or offer no tools. They never stall or fail.
    if request.wants_json and re.search(r'"required": ?\["ok"', request.raw):
        return reply(request, [json.dumps({"ok": scenario == "ok", "reason": "So says the script"})])
    if request.wants_json:
        routing = {"complexity_reasoning": "mock", "complexity_score": 80}
        return reply(request, [json.dumps(routing if request.api == "gemini" else {"title": "Fix the parser"})])
    if not (request.tools or request.text_only or request.api == "openai" or scenario == "answer"):
        return reply(request, ["Fix the parser"])

    if scenario == "usage" and argument.startswith("+"):
        argument = str(int(time.time()) + int(argument))
        channel.change_script(f"usage {argument}")
    if scenario == "usage" and argument and time.time() >= float(argument):
        scenario = "ok"
    if scenario == "lose":
        # This comes before the record, which is what a test waits for.
        channel.change_script(f"say {argument}")
    channel.record(prompt=request.prompt, tool_result=request.tool_result, scenario=scenario, body=request.raw)
    return _play(scenario, argument, request, channel)


def _play(scenario, argument, request, channel):
    match scenario:
        case "say" | "answer":
            channel.pace()
            return reply(request, [argument.replace(r"\n", "\n")])
        case "slow":
            return reply(request, _trickle(float(argument or 30)))
        case "think" if not request.tool_result:
            return Stream(anthropic_thinking(_trickle(float(argument or 30))))
        case "write" if not request.tool_result:
            return Stream(anthropic_writing(_trickle(float(argument or 30))))
        case "stall":
            return reply(request, _stall(channel))
        case "hang":
            channel.wait_for_new_script()
            if argument:
                return _play("say", argument, request, channel)
        case "hold":
            scenario, _, argument = channel.wait_for_new_script().partition(" ")
            return _play(scenario, argument, request, channel)
        case "lose":
            return None
        case "tool" if request.text_only:
            return reply(request, [f"Run this:\n\n```bash\n{argument or COMMAND}\n```\n"])
        case "tool" if not request.tool_result:
            return reply(request, call=tools.shell(request, argument or COMMAND))
        case "loop" if not request.text_only:
            channel.pace()
            return reply(request, call=tools.shell(request, argument or COMMAND))
        case "menu" if not (request.tool_result or request.text_only):
            return reply(request, call=tools.menu(request))
        case "call" if not (request.tool_result or request.text_only):
            name, _, arguments = argument.partition(" ")
            return reply(request, call=(name, json.loads(arguments)))
        case "tasks" if not request.tool_result:
            return reply(request, call=tools.task_list(request))
        case "tasks":
            scenario, _, argument = argument.partition(" ")
            return _play(scenario, argument, request, channel)
        case "usage" if argument:
            return failure(request.api, scenario, reset=int(float(argument)))
        case "raw":
            return final_failure(*argument.split(" ", 2))
        case _ if scenario in ERRORS:
            return failure(request.api, scenario)
        case _ if "HEALTH CHECK" in request.prompt:
            return reply(request, re.findall(r"ALIVE(?:[- ]\w*\d\w*)?", request.prompt)[-1:] or ["ALIVE"])
    return reply(request, ["Done. I updated the parser and all 12 tests pass."])


def _trickle(seconds):
    words = PROSE.split()
    for count in range(int(seconds * 4)):
        sentence, index = divmod(count, len(words))
        # The text must vary: Gemini CLI takes a repeated sentence for a loop.
        word = words[index].format(n=sentence + 1, a=new_id("fn_"), b=new_id("mod_"))
        yield word + ("\n\n" if index == len(words) - 1 else " ")
        time.sleep(0.25)


def _stall(channel):
    yield from _trickle(6)
    channel.wait_for_new_script()
