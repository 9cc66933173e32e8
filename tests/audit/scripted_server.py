"""An OpenAI-compatible server on loopback that misbehaves as a test tells it to."""

import json
import threading
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace


def completion(text, chat=False, finish="stop", **extra):
    choice = {"message": {"content": text}} if chat else {"text": text}
    return 200, {"choices": [choice | {"finish_reason": finish}], **extra}, {}


def failure(status, headers=None, **error):
    return status, {"error": {"message": "it failed"} | error}, headers or {}


@contextmanager
def scripted_server(script):
    """`script(request)` returns a status, a body and headers, or None to hang up."""
    requests, lock = [], threading.Lock()

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            prompt = body["prompt"] if "prompt" in body else body["messages"][-1]["content"]
            with lock:
                request = SimpleNamespace(
                    number=len(requests),
                    path=self.path,
                    headers=self.headers,
                    body=body,
                    prompt=prompt,
                )
                requests.append(request)
            if response := script(request):
                status, content, headers = response
                data = content if isinstance(content, bytes) else json.dumps(content).encode()
                with suppress(ConnectionError):
                    self.send_response(status)
                    for name, value in {"Content-Length": len(data), **headers}.items():
                        self.send_header(name, str(value))
                    self.end_headers()
                    self.wfile.write(data)

        def log_message(self, *arguments):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield SimpleNamespace(
                url=f"http://127.0.0.1:{server.server_port}/v1", requests=requests
            )
        finally:
            server.shutdown()
