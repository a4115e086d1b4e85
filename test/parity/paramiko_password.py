"""Logs in as netmiko does, with a key if there is one and then a password, and prints the banner and a command's output."""

import sys

import paramiko

port, user, key, known_hosts, password = sys.argv[1:]
with paramiko.SSHClient() as client:
    client.load_system_host_keys(known_hosts)
    pkey = paramiko.Ed25519Key(filename=key) if key else None
    try:
        client.connect("127.0.0.1", int(port), user, password, pkey, allow_agent=False, look_for_keys=False)
    except paramiko.AuthenticationException:
        sys.exit("refused")
    sys.stdout.buffer.write(client.get_transport().get_banner() or b"")
    _, stdout, stderr = client.exec_command("show version")
    sys.stdout.buffer.write(stdout.read() + stderr.read())
