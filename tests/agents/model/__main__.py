"""The HTTP server."""

import contextlib
import json
import sys
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

from .channel import Channel
from .limits import usage_headers
from .request import parse
from .scenarios import respond
from .streams import Document, Stream


class Handler(BaseHTTPRequestHandler):
    def log_message(self, *args):
        pass

    def do_GET(self):
        self.send(Document({"data": [], "models": []}))

    def do_POST(self):
        path = self.path.split("?")[0]
        with contextlib.suppress(ConnectionError):  # The agent was interrupted.
            raw = self.rfile.read(int(self.headers["Content-Length"])).decode()
            if path.endswith(("count_tokens", "countTokens")):
                self.send(Document({"input_tokens": 1200, "totalTokens": 1200}))
            else:
                self.send(respond(parse(path, raw), Channel(self.server.directory / path.split("/")[1])))

    def send(self, response):
        match response:
            case Document(value, status, headers):
                data = json.dumps(value).encode()
                self.begin(status, {**headers, "Content-Type": "application/json", "Content-Length": len(data)})
                self.wfile.write(data)
            case Stream(events):
                self.begin(200, {**usage_headers(), "Content-Type": "text/event-stream"})
                for event in events:
                    name = f"event: {event['type']}\n" if "type" in event else ""
                    data = event if isinstance(event, str) else json.dumps(event)
                    self.wfile.write(f"{name}data: {data}\n\n".encode())
            case None:
                self.rfile.read()  # This lasts until the agent hangs up.

    def begin(self, status, headers):
        self.send_response(status)
        for name, value in headers.items():
            self.send_header(name, str(value))
        self.end_headers()


server = ThreadingHTTPServer(("127.0.0.1", int(sys.argv[1])), Handler)
server.directory = Path(sys.argv[2])
print("listening", flush=True)
server.serve_forever()
