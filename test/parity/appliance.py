"""Mock network devices, each on its own loopback port. appliance.js starts this, and describes the quirks.

paramiko does the key exchange and the encryption. All above that is spoken here, message by message, since a quirk
is what a library would not do.
"""

import json
import logging
import os
import socket
import sys
import threading

import paramiko
from paramiko import common

from appliance_login import Login
from appliance_session import Session
from appliance_transport import QuirkyTransport

KEY_CLASSES = {"ssh-ed25519": paramiko.Ed25519Key, "ecdsa-sha2-nistp256": paramiko.ECDSAKey, "ssh-rsa": paramiko.RSAKey}
RESOURCE_SHORTAGE = 4
UNKNOWN_CHANNEL_TYPE = 3


class Connection(QuirkyTransport):
    def __init__(self, sock, device, number):
        super().__init__(sock, device.quirks)
        self.device, self.number = device, number
        for key in device.host_keys:
            self.add_server_key(key)
        self.login = Login(self)
        self.sessions = {}
        self.opened = 0
        handlers = {
            common.MSG_KEXINIT: self._negotiate_keys,
            common.MSG_CHANNEL_FAILURE: lambda _: self.report("refusal"),
            common.MSG_SERVICE_REQUEST: self.login.service_request,
            common.MSG_USERAUTH_REQUEST: self.login.request,
            common.MSG_USERAUTH_INFO_RESPONSE: self.login.info_response,
            common.MSG_GLOBAL_REQUEST: self.global_request,
            common.MSG_CHANNEL_OPEN: self.channel_open,
            common.MSG_CHANNEL_WINDOW_ADJUST: self.to_session(Session.window_adjust),
            common.MSG_CHANNEL_DATA: self.to_session(Session.data),
            common.MSG_CHANNEL_EOF: self.to_session(Session.eof),
            common.MSG_CHANNEL_CLOSE: self.to_session(Session.close),
            common.MSG_CHANNEL_REQUEST: self.to_session(Session.request),
        }
        self._handler_table = {
            **self._handler_table,
            **{number: lambda _, message, handle=handle: handle(message) for number, handle in handlers.items()},
        }

    def report(self, kind, /, **facts):
        self.device.report({"type": kind, "connection": self.number, **facts})

    def is_authenticated(self):
        return self.login.done

    def run(self):
        try:
            super().run()
        finally:
            self.report("end")

    def global_request(self, message):
        name, want_reply = message.get_text(), message.get_boolean()
        self.report("global", name=name, wantReply=want_reply)
        habit = self.quirks.get("globalRequests")
        if habit == "drop":
            self.hang_up()
        if habit == "unimplemented":
            self.send(common.MSG_UNIMPLEMENTED, message.seqno)
        elif want_reply and habit != "ignore":
            self.send(common.MSG_REQUEST_FAILURE)

    def channel_open(self, message):
        kind, peer, window, max_packet = message.get_text(), message.get_int(), message.get_int(), message.get_int()
        self.report("open", kind=kind)
        if kind != "session":
            return self.send(common.MSG_CHANNEL_OPEN_FAILURE, peer, UNKNOWN_CHANNEL_TYPE, "Sessions only", "")
        if self.quirks.get("oneChannel") and self.opened > 0:
            return self.send(common.MSG_CHANNEL_OPEN_FAILURE, peer, RESOURCE_SHORTAGE, "One channel only", "")
        if max_packet > self.quirks.get("refusesPacketsOver", max_packet):
            return self.send(common.MSG_CHANNEL_OPEN_FAILURE, peer, RESOURCE_SHORTAGE, "Packets too large", "")
        self.opened += 1
        self.sessions[self.opened] = Session(self, self.opened, peer, window, max_packet)
        self.sessions[self.opened].confirm()

    def to_session(self, handle):
        return lambda message: handle(self.sessions[message.get_int()], message)


class Device:
    def __init__(self, description):
        self.quirks = description["quirks"]
        self.host_keys = [KEY_CLASSES[key["publicLine"].split()[0]](filename=key["file"]) for key in description["keys"]]
        self.log = os.open(description["log"], os.O_WRONLY | os.O_APPEND)
        self.listener = socket.create_server(("127.0.0.1", description["port"]))

    def report(self, event):
        os.write(self.log, f"{json.dumps(event)}\n".encode())

    def serve(self):
        number = 0
        while True:
            sock, _ = self.listener.accept()
            number += 1
            self.report({"type": "connect", "connection": number})
            try:
                self.greet(sock, number)
            except OSError:
                sock.close()

    def greet(self, sock, number):
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        sock.sendall("".join(f"{line}\r\n" for line in self.quirks.get("linesBeforeVersion", [])).encode())
        connection = Connection(sock, self, number)
        if self.quirks.get("closeAfterLines"):
            threading.Thread(target=leave, args=[connection], daemon=True).start()
        else:
            connection.start_server(threading.Event())


def leave(connection):
    try:
        connection.hang_up()
    except (EOFError, OSError):
        connection.sock.close()
        connection.report("end")


if __name__ == "__main__":
    logging.basicConfig(level=os.environ.get("SALLYPORT_TEST_APPLIANCE_LOG", "ERROR"))
    for each in json.loads(sys.stdin.readline()):
        threading.Thread(target=Device(each).serve, daemon=True).start()
    print("listening", flush=True)
    sys.stdin.read()
    os._exit(0)
