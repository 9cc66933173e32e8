"""A time-stamp authority made from `openssl ts`."""

import subprocess
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer

CONFIGURATION = """
[tsa]
default_tsa = ours
[ours]
serial = serial
signer_cert = signer.pem
signer_key = signer.key
signer_digest = sha256
default_policy = 1.2.3.4
digests = sha256, sha512
ess_cert_id_alg = sha256
"""
FOR_STAMPS = "-addext extendedKeyUsage=critical,timeStamping -addext basicConstraints=CA:FALSE"


class Authority:
    def __init__(self, folder):
        folder.mkdir()
        self.folder, self.certificate = folder, folder / "root.pem"
        (folder / "tsa.cnf").write_text(CONFIGURATION)
        (folder / "serial").write_text("01\n")
        self.certify("root")
        self.certify("signer", "root", FOR_STAMPS)

    def certify(self, name, issuer=None, more="", key="ec -pkeyopt ec_paramgen_curve:P-256"):
        """Write NAME.pem and NAME.key. It may issue others, unless `more` says not."""
        signed = f"-CA {issuer}.pem -CAkey {issuer}.key" if issuer else ""
        files = f"-keyout {name}.key -out {name}.pem -subj /CN={name}"
        self.openssl(f"req -x509 -nodes -days 30 -newkey {key} {files} {signed} {more}")

    def certificates(self, *names):
        path = self.folder / f"{'+'.join(names)}.chain"
        path.write_text("".join((self.folder / f"{name}.pem").read_text() for name in names))
        return path

    def openssl(self, command):
        run = subprocess.run(["openssl", *command.split()], cwd=self.folder, capture_output=True)
        assert run.returncode == 0, run.stderr
        return run.stdout

    def answer(self, request, options=""):
        (self.folder / "request.tsq").write_bytes(request)
        return self.openssl(f"ts -reply -config tsa.cnf -queryfile request.tsq {options}")

    @contextmanager
    def serving(self, change=lambda answer: answer):
        authority = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                request = self.rfile.read(int(self.headers["Content-Length"]))
                self.send_response(200)
                self.end_headers()
                self.wfile.write(change(authority.answer(request)))

            def log_message(self, *arguments):
                pass

        with HTTPServer(("127.0.0.1", 0), Handler) as server:
            threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
            try:
                yield f"http://127.0.0.1:{server.server_port}/"
            finally:
                server.shutdown()
