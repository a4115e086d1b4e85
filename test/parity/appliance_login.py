"""The appliance's side of RFC 4252 and RFC 4256."""

import paramiko
from paramiko import common

from appliance_wire import pack

PASSWD_CHANGEREQ = 60
PROTOCOL_ERROR = 2


def hidden(text, answer):
    return {"prompts": [{"text": text, "echo": False, "answer": answer}]}


class Login:
    def __init__(self, connection):
        self.connection, self.quirks = connection, connection.quirks
        self.ways = [way.split(",") for way in self.quirks.get("methods", ["publickey"])]
        self.done = False
        self.failures = 0
        self.user = None
        self.rounds = []
        self.banner = self.quirks.get("banner")

    def service_request(self, message):
        self.connection.send(common.MSG_SERVICE_ACCEPT, message.get_text())

    def request(self, message):
        if self.done:
            return
        self.user, service, method = message.get_text(), message.get_text(), message.get_text()
        if self.banner:
            self.connection.send(common.MSG_USERAUTH_BANNER, self.banner, "")
            self.banner = None
        self.rounds = []
        if method not in self.next_methods():
            self.report(method)
            self.judge(method, False)
        elif method == "publickey":
            self.public_key(service, message)
        elif method == "password":
            self.password(message)
        elif method == "keyboard-interactive":
            self.report(method)
            self.rounds = self.script()
            self.ask()
        else:
            self.report(method)
            self.judge(method, True)

    def next_methods(self):
        return list(dict.fromkeys(way[0] for way in self.ways))

    def report(self, method, **facts):
        self.connection.report("auth", user=self.user, method=method, **facts)

    def judge(self, method, is_right):
        if is_right:
            self.ways = [way[1:] for way in self.ways if way[0] == method]
            if [] in self.ways:
                self.done = True
                self.connection.report("login", user=self.user)
                return self.connection.send(common.MSG_USERAUTH_SUCCESS)
        elif method != "none" or self.quirks.get("noneIsAnAttempt"):
            self.failures += 1
            if self.failures == self.quirks.get("maxAttempts"):
                self.connection.disconnect(PROTOCOL_ERROR, "Too many authentication failures")
        offered = ",".join(name for name in self.next_methods() if name != "none")
        self.connection.send(common.MSG_USERAUTH_FAILURE, offered, is_right)

    def public_key(self, service, message):
        """Takes any key or certificate, once it has signed."""
        is_signed, algorithm, blob = message.get_boolean(), message.get_text(), message.get_binary()
        self.report("publickey", algorithm=algorithm, signed=is_signed)
        if not is_signed:
            return self.connection.send(common.MSG_USERAUTH_PK_OK, algorithm, blob)
        if algorithm.startswith("rsa-sha2") and self.quirks.get("chokesOnRsaSha2"):
            self.ways = []
            return self.judge("publickey", False)
        key = self.connection._key_info[algorithm](paramiko.Message(blob))
        request = pack(common.MSG_USERAUTH_REQUEST, self.user, service, "publickey", True, algorithm, blob)
        signed = pack(0, self.connection.session_id).asbytes()[1:] + request.asbytes()
        self.judge("publickey", key.verify_ssh_sig(signed, paramiko.Message(message.get_binary())))

    def password(self, message):
        is_change, password = message.get_boolean(), message.get_text()
        change = {"newPassword": message.get_text()} if is_change else {}
        self.report("password", password=password, **change)
        is_right = password == self.quirks.get("password")
        if is_right and "newPassword" in self.quirks and change.get("newPassword") != self.quirks["newPassword"]:
            return self.connection.send(PASSWD_CHANGEREQ, "Your password has expired.", "")
        self.judge("password", is_right)

    def script(self):
        if "rounds" in self.quirks:
            return list(self.quirks["rounds"])
        rounds = [hidden("Password: ", self.quirks.get("password"))]
        if "newPassword" in self.quirks:
            new = self.quirks["newPassword"]
            rounds.append({"instruction": "Your password has expired.", **hidden("New password: ", new)})
            rounds.append(hidden("Retype new password: ", new))
        return rounds

    def ask(self):
        if not self.rounds:
            return self.judge("keyboard-interactive", True)
        current = self.rounds[0]
        prompts = current.get("prompts", [])
        fields = [field for prompt in prompts for field in (prompt["text"], prompt.get("echo", False))]
        heading = (current.get("name", ""), current.get("instruction", ""), "")
        self.connection.send(common.MSG_USERAUTH_INFO_REQUEST, *heading, len(prompts), *fields)

    def info_response(self, message):
        answers = [message.get_text() for _ in range(message.get_int())]
        self.connection.report("answers", answers=answers)
        if answers == [prompt["answer"] for prompt in self.rounds.pop(0).get("prompts", [])]:
            self.ask()
        else:
            self.judge("keyboard-interactive", False)
