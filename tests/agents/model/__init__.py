"""A scripted stand-in for the APIs of Anthropic, OpenAI (Responses and Chat Completions) and Gemini.

Run it with `python -m model PORT DIRECTORY`. An agent's base URL is http://127.0.0.1:PORT/CHANNEL. Its requests are
appended to CHANNEL.jsonl in the directory, and answered by the scenario in CHANNEL.script, or by the one after `mock:`
at the end of the prompt. `scenarios.py` lists them.
"""
