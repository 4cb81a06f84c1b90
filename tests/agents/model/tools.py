"""Tool calls, each a name and its arguments, as each agent expects them."""

MENU = {
    "question": "Which database should the cache use?",
    "header": "Database",
    "options": [
        {"label": "SQLite", "description": "One file, no server"},
        {"label": "Postgres", "description": "Shared between machines"},
    ],
}


def shell(request, command):
    if request.api == "openai":
        return "exec_command", {
            "cmd": command,
            "yield_time_ms": 30000,
            "sandbox_permissions": "require_escalated",
            "justification": "May I run this command?",
        }
    name = next((name for name in ("Bash", "bash") if name in request.tools), "run_shell_command")
    return name, {"command": command, "description": "Run the project command"}


def menu(request):
    if request.api == "chat" and "ask_user" in request.tools:  # Copilot CLI asks with a form.
        choice = {"type": "string", "title": MENU["header"], "enum": [option["label"] for option in MENU["options"]]}
        return "ask_user", {"message": MENU["question"], "requestedSchema": {"properties": {"database": choice}}}
    name, extra = {
        "anthropic": ("AskUserQuestion", {"multiSelect": False}),
        "openai": ("request_user_input", {"id": "db"}),
        "gemini": ("ask_user", {"type": "choice"}),
        "chat": ("question" if "question" in request.tools else "ask_user_question", {"multiSelect": False}),
    }[request.api]
    return name, {"questions": [{**MENU, **extra}]}


def task_list(request):
    subject, doing = "Add a test for the parser", "Adding a test"
    if "TodoWrite" in request.tools:
        return "TodoWrite", {"todos": [{"content": subject, "status": "pending", "activeForm": doing}]}
    return "TaskCreate", {"subject": subject, "description": "One test", "activeForm": doing}
