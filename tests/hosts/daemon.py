"""A daemon that townwatch has never heard of: `daemon.py ADDRESS`, with a path or a file for its TCP port.

A client sends one line: nothing, or the environment as JSON for a job, which runs in a process session of its own.
"""

import json
import os
import socket
import subprocess
import sys

path = sys.argv[1]
tcp = path.endswith(".port")
listener = socket.socket(socket.AF_INET if tcp else socket.AF_UNIX)
listener.bind(("127.0.0.1", 0) if tcp else path)
listener.listen()
with open(f"{path}.new", "w") as file:
    json.dump({"pid": os.getpid(), "address": listener.getsockname()}, file)
os.rename(f"{path}.new", f"{path}.json")

clients = []
while True:
    clients.append(client := listener.accept()[0])
    line = client.makefile().readline().strip()
    job = subprocess.Popen(["/bin/sleep", "600"], env=json.loads(line), start_new_session=True).pid if line else 0
    client.sendall(f"{job}\n".encode())
