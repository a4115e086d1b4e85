"""Tries one way to make a file on the target web1, as a paramiko script would."""
import sys

import paramiko

way, port, user, key_file, mark = sys.argv[1:]

transport = paramiko.Transport(("127.0.0.1", int(port)))
transport.connect(username=f"{user}+web1", pkey=paramiko.Ed25519Key.from_private_key_file(key_file))
channel = transport.open_session()
if way == "exec":
    channel.exec_command(f"touch {mark}")
    channel.recv_exit_status()
else:
    # A terminal does not make a subsystem something that a moderator could follow.
    channel.get_pty()
    channel.invoke_subsystem("mark")
    channel.sendall(f"{mark}\n")
    channel.recv_exit_status()
transport.close()
