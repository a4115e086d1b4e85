"""One session channel of the appliance (RFC 4254)."""

import hashlib

from paramiko import common

from appliance_cli import INVALID, CommandLine

WINDOW = 65536
MAX_PACKET = 16384
BY_APPLICATION = 11
PROTOCOL_ERROR = 2
STDERR = 1


def terminal_modes(pty_request):
    pty_request.get_text()
    pty_request.get_bytes(16)
    return list(pty_request.get_binary()[::5])


class Session:
    def __init__(self, connection, number, peer, window, max_packet):
        self.connection, self.quirks = connection, connection.quirks
        self.number, self.peer, self.peer_window = number, peer, window
        self.peer_max_packet = self.quirks.get("sendsPacketsOf", max_packet)
        self.window, self.max_packet = self.quirks.get("window", WINDOW), self.quirks.get("maxPacket", MAX_PACKET)
        self.cli = CommandLine()
        self.output = bytearray()
        self.line = ""
        self.after_return = False
        self.has_prompted = False
        self.digest = None
        self.status = None
        self.is_closed = False

    def send(self, number, *fields):
        if not self.is_closed:
            self.connection.send(number, self.peer, *fields)

    def confirm(self):
        self.send(common.MSG_CHANNEL_OPEN_SUCCESS, self.number, self.window, self.max_packet)
        self.prompt_at("open")

    def prompt_at(self, moment):
        if not self.has_prompted and moment in (self.quirks.get("promptAt"), "shell"):
            self.has_prompted = True
            self.write(f"\r\n{self.cli.prompt}")

    def request(self, message):
        name, want_reply = message.get_text(), message.get_boolean()
        facts = {"command": message.get_text()} if name == "exec" else {}
        self.connection.report("request", name=name, wantReply=want_reply, **facts)
        if name == "pty-req" and self.quirks.get("chokesOnMode") in terminal_modes(message):
            self.connection.disconnect(PROTOCOL_ERROR, "Bad terminal mode")
        if want_reply and name not in self.quirks.get("neverAnswers", []):
            is_known = name in ("pty-req", "env", "shell", "exec", "window-change")
            self.send(common.MSG_CHANNEL_SUCCESS if is_known else common.MSG_CHANNEL_FAILURE)
        if name != "exec":
            self.prompt_at(name)
        elif facts["command"] == "verify":
            self.digest = hashlib.sha256()
        else:
            self.finish(0 if self.run(facts["command"]) else 1)

    def run(self, command):
        lines = self.cli.run(command.strip())
        self.write("".join(f"{line}\r\n" for line in ([INVALID] if lines is None else lines)))
        return lines is not None

    def data(self, message):
        data = message.get_binary()
        if len(data) > min(self.window, self.max_packet):
            self.connection.disconnect(PROTOCOL_ERROR, "Too much data")
        self.send(common.MSG_CHANNEL_WINDOW_ADJUST, len(data))
        if self.digest:
            return self.digest.update(data)
        self.connection.report("input", text=data.decode("latin1"))
        for character in data.decode("latin1"):
            if self.has_prompted and self.status is None:
                self.type(character)

    def type(self, character):
        is_second_half = self.after_return and character == "\n"
        self.after_return = character == "\r"
        if character not in "\r\n":
            self.line += character
            self.write(character)
        elif not is_second_half:
            self.write("\r\n")
            self.run(self.line)
            self.line = ""
            if self.cli.has_left:
                self.finish(0)
            else:
                self.write(self.cli.prompt)

    def eof(self, _):
        if self.status is None:
            if self.digest:
                self.write(f"{self.digest.hexdigest()}\r\n")
            self.finish(0)

    def close(self, _):
        self.send(common.MSG_CHANNEL_CLOSE)
        self.is_closed = True

    def window_adjust(self, message):
        self.peer_window += message.get_int()
        self.flush()

    def write(self, text):
        self.output += text.encode("latin1")
        self.flush()

    def finish(self, status):
        self.status = status
        self.flush()

    def flush(self):
        while self.output and self.peer_window > 0:
            size = min(len(self.output), self.peer_window, self.peer_max_packet)
            self.send(common.MSG_CHANNEL_DATA, bytes(self.output[:size]))
            del self.output[:size]
            self.peer_window -= size
        if self.status is not None and not self.is_closed and (not self.output or self.quirks.get("dropsUnsent")):
            self.end()

    def end(self):
        steps = {
            "status": lambda: self.send(common.MSG_CHANNEL_REQUEST, "exit-status", False, self.status),
            "eof": lambda: self.send(common.MSG_CHANNEL_EOF),
            "close": lambda: self.close(None),
            "stderr": lambda: self.send(common.MSG_CHANNEL_EXTENDED_DATA, STDERR, "Goodbye\n"),
            "keepalive": lambda: self.send(common.MSG_CHANNEL_REQUEST, "keepalive@appliance.example", True),
            "reply": lambda: self.connection.send(common.MSG_CHANNEL_FAILURE, self.peer),
            "disconnect": lambda: self.connection.disconnect(BY_APPLICATION, "Logged out"),
            "hangUp": self.connection.hang_up,
        }
        for step in self.quirks.get("ending", ["status", "eof", "close"]):
            steps[step]()
