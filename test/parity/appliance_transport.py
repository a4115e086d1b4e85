"""paramiko's transport, with the quirks of the version line, the key exchange and single messages."""

import socket
from types import SimpleNamespace

import paramiko
from paramiko import common
from paramiko.kex_curve25519 import KexCurve25519
from paramiko.kex_group14 import KexGroup14

from appliance_wire import pack

PROTOCOL_ERROR = 2
GUESSED_LISTS = ("kex_algo_list", "server_key_algo_list")


class QuirkyTransport(paramiko.Transport):
    def __init__(self, sock, quirks):
        super().__init__(sock)
        self.quirks = quirks
        self.local_version = quirks.get("version", "SSH-2.0-Appliance_1.0")
        self._preferred_kex = quirks.get("kex", self._preferred_kex)
        self._preferred_keys = quirks.get("rsaHostKey", self._preferred_keys)
        self._modulus_pack = self
        if quirks.get("trailingCommas"):
            self._preferred_ciphers += ("",)
            self._preferred_macs += ("",)
        # What paramiko writes first is its version line.
        self.packetizer.write_all = lambda _: delattr(self.packetizer, "write_all")

    def report(self, kind, /, **facts):
        raise NotImplementedError

    def send(self, number, *fields):
        self._send_message(pack(number, *fields))

    def hang_up(self):
        """Closes the socket without a reset, so that the peer reads all that was sent."""
        self.sock.shutdown(socket.SHUT_WR)
        self.sock.settimeout(None)
        while self.sock.recv(65536):
            pass
        raise EOFError

    def disconnect(self, reason, text):
        self.send(common.MSG_DISCONNECT, reason, text, "")
        self.hang_up()

    def _send_message(self, message):
        payload = message.asbytes()
        change = self.quirks.get("messages", {}).get(str(payload[0]), {})
        itself = change.get("instead", payload.hex() + change.get("append", ""))
        for each in filter(None, [change.get("before"), itself, change.get("after")]):
            super()._send_message(paramiko.Message(bytes.fromhex(each)))

    def _check_banner(self):
        line = (self.local_version + self.quirks.get("lineEnding", "\r\n")).encode()
        if self.quirks.get("speaksLast"):
            super()._check_banner()
            self.packetizer.write_all(line)
        else:
            self.packetizer.write_all(line)
            super()._check_banner()

    def _send_kex_init(self):
        if not self.quirks.get("speaksLast"):
            super()._send_kex_init()

    def _negotiate_keys(self, message):
        self.report("kex", first=not self.initial_kex_done, bytes=len(message.asbytes()))
        if len(message.asbytes()) > self.quirks.get("maxKexInit", 35000):
            self.hang_up()
        if self.initial_kex_done and self.quirks.get("refusesRekey"):
            self.disconnect(PROTOCOL_ERROR, "Unexpected key exchange")
        if self.local_kex_init is None:
            super()._send_kex_init()
        theirs = self._really_parse_kex_init(paramiko.Message(message.asbytes()))
        ours = self._get_latest_kex_init()
        # paramiko itself would take a wrongly guessed packet (RFC 4253 section 7).
        if theirs["kex_follows"] and any(theirs[key][0] != ours[key][0] for key in GUESSED_LISTS):
            self.packetizer.read_message()
        super()._negotiate_keys(message)

    def get_server_key(self):
        key = super().get_server_key()
        if not self.quirks.get("misnamesHostKey"):
            return key
        blob = pack(0, self.host_key_type).asbytes()[1:] + key.asbytes()[4 + len(key.get_name()) :]
        return SimpleNamespace(asbytes=lambda: blob, sign_ssh_data=key.sign_ssh_data)

    def get_modulus(self, _least, preferred, _most):
        if preferred not in self.quirks.get("groupSizes", [preferred]):
            self.hang_up()
        return KexGroup14.G, KexGroup14.P

    def _set_K_H(self, secret, exchange_hash):
        is_wrong = self.quirks.get("breaksCurve25519") and isinstance(self.kex_engine, KexCurve25519)
        super()._set_K_H(secret + 1 if is_wrong else secret, exchange_hash)
