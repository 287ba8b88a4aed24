"""A web hook and a mail server on loopback, which keep what they are sent and fail on request."""

import base64
import email
import email.policy
import json
import ssl
import threading
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler
from socketserver import StreamRequestHandler, ThreadingTCPServer

TOKEN = "s3cr3tT0ken"


class Server(ThreadingTCPServer):
    daemon_threads = True

    def __init__(self, handler):
        super().__init__(("127.0.0.1", 0), handler)
        self.received, self.failing, self.attempts = [], False, 0
        self.on_receipt = lambda: None  # called once a message is kept, before it is acknowledged
        self.trickling = False  # whether the answer to a kept message never ends
        self.on_connection = lambda: None  # called before a mail server greets
        self.redirect = None  # the status with which a hook sends each message on to its login page
        self.refused, self.users, self.passwords, self.closing = set(), [], [], threading.Event()
        self.address = f"127.0.0.1:{self.server_address[1]}"

    def accept(self, message):
        self.attempts += 1
        if not self.failing:
            self.received.append(message)
            self.on_receipt()
        return not self.failing


class Hook(BaseHTTPRequestHandler):
    def do_POST(self):
        with suppress(OSError, ValueError):  # the sender was killed
            body = json.loads(self.rfile.read(int(self.headers.get("Content-Length", 0))))
            if self.server.redirect and self.path != "/login":
                self.send_response(self.server.redirect)
                self.send_header("Location", "/login")
            else:
                self.send_response(200 if self.server.accept(body | {"path": self.path}) else 503)
            if login := self.headers.get("Authorization"):
                user, _, password = base64.b64decode(login.split()[1]).decode().partition(":")
                self.server.users.append(user)
                self.server.passwords.append(password)
            while self.server.trickling and not self.server.closing.wait(0.05):
                self.send_header("X-Wait", "1")
                self.flush_headers()
            self.send_header("Content-Length", "0")
            self.end_headers()

    def do_GET(self):
        self.send_response(200)
        self.end_headers()

    def log_message(self, *_):
        pass


class Mail(StreamRequestHandler):
    def handle(self):
        self.server.on_connection()
        self.wfile.write(b"220 ready\r\n")
        for line in self.rfile:
            reply = b"250 ok"
            if line.upper().startswith(b"DATA"):
                self.wfile.write(b"354 go on\r\n")
                text = b"".join(part.removeprefix(b".") for part in iter(self.rfile.readline, b".\r\n"))
                message = email.message_from_bytes(text, policy=email.policy.default)
                reply = reply if self.server.accept(message) else b"421 try later"
                if self.server.trickling:
                    self.server.closing.wait()
                    return
            elif line.upper().startswith(b"EHLO"):
                reply = b"250-hello\r\n250 AUTH PLAIN"
            elif line.upper().startswith(b"AUTH"):
                self.server.passwords.append(base64.b64decode(line.split()[2]).decode().split("\0")[2])
                reply = b"235 welcome"
            elif line.upper().startswith(b"RCPT") and any(to in line.decode() for to in self.server.refused):
                reply = b"550 no such user"
            elif line.upper().startswith(b"QUIT"):
                reply = b"221 bye"
            self.wfile.write(reply + b"\r\n")


@contextmanager
def serving(handler, certificate=None):
    with Server(handler) as server:
        if certificate:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(certificate)
            server.socket = context.wrap_socket(server.socket, server_side=True)
        thread = threading.Thread(target=server.serve_forever, args=(0.01,))
        thread.start()
        try:
            yield server
        finally:
            server.closing.set()
            server.shutdown()
            thread.join()
