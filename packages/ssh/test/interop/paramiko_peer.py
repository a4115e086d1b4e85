"""paramiko as an echoing server or as a client."""
import json
import socket
import sys
import threading
import time

import paramiko
from paramiko import AUTH_FAILED, AUTH_PARTIALLY_SUCCESSFUL, AUTH_SUCCESSFUL

KEY_CLASSES = {'ssh-ed25519': paramiko.Ed25519Key, 'ssh-rsa': paramiko.RSAKey, 'ecdsa-sha2': paramiko.ECDSAKey,
               'ssh-dss': getattr(paramiko, 'DSSKey', None)}
METHODS = {'publickey': 'publickey', 'password': 'password', 'keyboard-interactive': 'keyboard-interactive'}


def load(key):
    kind = KEY_CLASSES.get(key['type'].split('-nistp')[0])
    loaded = kind and kind.from_private_key_file(key['file'])
    if loaded and 'certificateFile' in key:
        loaded.load_certificate(key['certificateFile'])
    return loaded


def transport_on(connection, settings):
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    transport = paramiko.Transport(connection)
    transport.use_compression(True)
    if 'rekeyBytes' in settings:
        transport.packetizer.REKEY_BYTES = settings['rekeyBytes']
    return transport


def in_background(task, *arguments):
    threading.Thread(target=task, args=arguments, daemon=True).start()


def through_cat(channel, data):
    """
    paramiko deadlocks when a CLOSE crosses its own KEXINIT, against sshd too:
    https://github.com/paramiko/paramiko/issues/822. So its last rekey must be over before `cat` may end.
    """
    packetizer = channel.transport.packetizer
    stdout = channel.makefile()

    def echoed(part):
        in_background(channel.sendall, part)
        return stdout.read(len(part))

    output = echoed(data[:-1])
    packetizer.REKEY_BYTES = paramiko.Packetizer.REKEY_BYTES
    # After one more round trip, none of its threads still goes by the low limit.
    output += echoed(data[-1:])
    while packetizer.need_rekey() and channel.transport.is_active():
        time.sleep(0.01)
    channel.shutdown_write()
    return output + stdout.read()


def visit(job):
    with transport_on(socket.create_connection(('127.0.0.1', job['port'])), job) as transport:
        transport.start_client(timeout=90)
        login = job['login']
        if login == 'none':
            transport.auth_none(login)
        if login in ('publickey', 'two-factors'):
            transport.auth_publickey(login, load(job['userKey']))
        if login in ('password', 'two-factors'):
            transport.auth_password(login, job['password'])
        if login == 'keyboard-interactive':
            transport.auth_interactive(login, lambda name, instruction, prompts: [
                text.split()[1].rstrip(':') for text, echo in prompts])
        channel = transport.open_session()
        channel.exec_command('cat')
        output = through_cat(channel, job['input'].encode()).decode()
        assert channel.recv_exit_status() == 0
        return output


def verdict(passed):
    return AUTH_SUCCESSFUL if passed else AUTH_FAILED


class Server(paramiko.ServerInterface):
    """Takes any key whose signature paramiko has verified."""

    def __init__(self, settings):
        self.settings = settings
        self.answers = list(settings['answers'])
        self.key_passed = False

    def get_allowed_auths(self, username):
        return METHODS.get(username, 'password' if self.key_passed else 'publickey')

    def check_auth_none(self, username):
        return verdict(username == 'none')

    def check_auth_publickey(self, username, key):
        self.key_passed = True
        return AUTH_PARTIALLY_SUCCESSFUL if username == 'two-factors' else AUTH_SUCCESSFUL

    def check_auth_password(self, username, password):
        return verdict(password == self.settings['password'])

    def check_auth_interactive(self, username, submethods):
        return paramiko.InteractiveQuery('', '', (f'Say {self.answers[0]}: ', False))

    def check_auth_interactive_response(self, responses):
        if responses != [self.answers.pop(0)]:
            return AUTH_FAILED
        return self.check_auth_interactive('', '') if self.answers else AUTH_SUCCESSFUL

    def check_channel_request(self, kind, channel_id):
        return paramiko.OPEN_SUCCEEDED

    def check_channel_exec_request(self, channel, command):
        in_background(echo, channel)
        return True


def echo(channel):
    while data := channel.recv(65536):
        channel.sendall(data)
    channel.send_exit_status(0)
    channel.close()


def serve(settings):
    keys = [load(key) for key in settings['hostKeys'] if 'certificateFile' not in key]
    paramiko.Transport.load_server_moduli()
    listener = socket.create_server(('127.0.0.1', 0))
    print('port', listener.getsockname()[1])
    while True:
        transport = transport_on(listener.accept()[0], settings)
        for key in filter(None, keys):
            transport.add_server_key(key)
        transport.start_server(threading.Event(), Server(settings))


if sys.argv[1] == 'server':
    serve(json.loads(sys.argv[2]))
for line in sys.stdin:
    try:
        print(json.dumps({'output': visit(json.loads(line))}))
    except Exception as error:
        print(json.dumps({'error': repr(error)}))
