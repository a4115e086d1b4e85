"""A target that takes any key, and answers each command with the user name that it was given."""
import socket
import sys
from threading import Event, Thread

import paramiko


class Target(paramiko.ServerInterface):
    def get_allowed_auths(self, username):
        return "publickey"

    def check_auth_publickey(self, username, key):
        self.name = username
        return paramiko.AUTH_SUCCESSFUL

    def check_channel_request(self, kind, chanid):
        return paramiko.OPEN_SUCCEEDED

    def check_channel_pty_request(self, *details):
        return True

    def check_channel_shell_request(self, channel):
        return self.check_channel_exec_request(channel, b"")

    def check_channel_exec_request(self, channel, command):
        # The gateway must have the reply to its request first, so the answer waits for the client's input.
        def answer():
            channel.recv(1)
            channel.sendall(f"<{self.name}>".encode())
            channel.send_exit_status(0)
            channel.close()

        Thread(target=answer, daemon=True).start()
        return True


port, key = sys.argv[1:]
with socket.create_server(("127.0.0.1", int(port))) as listener:
    print("listening", flush=True)
    while True:
        transport = paramiko.Transport(listener.accept()[0])
        transport.add_server_key(paramiko.Ed25519Key(filename=key))
        transport.start_server(event=Event(), server=Target())
