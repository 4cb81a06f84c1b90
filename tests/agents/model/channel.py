"""The two files through which a test directs the model and sees what one agent asked."""

import json
import time


class Channel:
    def __init__(self, stem):
        self._script, self._log = stem.with_suffix(".script"), stem.with_suffix(".jsonl")
        self.script = self._read_script()
        self._last_asked = self._log.stat().st_mtime if self._log.exists() else 0

    def record(self, **request):
        # Unbuffered, so that each line is one write.
        with self._log.open("ab", buffering=0) as log:
            log.write(json.dumps(request).encode() + b"\n")

    def change_script(self, script):
        self._script.write_text(script)

    def wait_for_new_script(self):
        while (script := self._read_script()) == self.script:
            time.sleep(0.05)
        return script

    def pace(self):
        """Hold back a reply that follows the last request within a second, or an agent in a loop takes a whole core."""
        time.sleep(max(0, self._last_asked + 1 - time.time()))

    def _read_script(self):
        return self._script.read_text() if self._script.exists() else "ok"
