"""asyncssh as an echoing server or as a client, with every algorithm that it has."""
import asyncio
import json
import sys

import asyncssh

EVERYTHING = dict(kex_algs='*', encryption_algs='*', mac_algs='*', signature_algs='*',
                  compression_algs=['zlib@openssh.com', 'zlib', 'none'])


def key_pair(key):
    return (key['file'], key['certificateFile']) if 'certificateFile' in key else key['file']


def rekey_options(settings):
    return {'rekey_bytes': settings['rekeyBytes']} if 'rekeyBytes' in settings else {}


class Client(asyncssh.SSHClient):
    def __init__(self, job):
        self.job = job

    def password_change_requested(self, prompt, lang):
        return self.job['password'], self.job['newPassword']

    def kbdint_auth_requested(self):
        return ''

    def kbdint_challenge_received(self, name, instructions, lang, prompts):
        return [text.split()[1].rstrip(':') for text, echo in prompts]


async def visit(job):
    key = [key_pair(job['userKey'])]
    options = dict(EVERYTHING, **rekey_options(job))
    if job['login'] == 'hostbased':
        options.update(client_host_keys=key, client_host='localhost', client_username='local')
    trusted = ([asyncssh.import_public_key(job['hostKey']['line'])], [asyncssh.import_public_key(job['ca'])], [])
    async with asyncssh.connect('127.0.0.1', job['port'], username=job['login'], password=job['password'],
                                client_keys=key, client_factory=lambda: Client(job), known_hosts=trusted,
                                server_host_key_algs='*', agent_path=None, config=None, **options) as connection:
        return (await connection.run('cat', input=job['input'], check=True)).stdout


class Server(asyncssh.SSHServer):
    """Takes any key whose signature asyncssh has verified."""

    def __init__(self, settings):
        self.settings = settings
        self.user = None
        self.answers = list(settings['answers'])

    def begin_auth(self, username):
        self.user = username
        return username != 'none'

    def public_key_auth_supported(self):
        return self.user == 'publickey'

    def validate_public_key(self, username, key):
        return True

    def validate_ca_key(self, username, key):
        return True

    def host_based_auth_supported(self):
        return self.user == 'hostbased'

    def validate_host_public_key(self, client_host, client_addr, client_port, key):
        return True

    def validate_host_based_user(self, username, client_host, client_username):
        return client_username == 'local'

    def password_auth_supported(self):
        return self.user.startswith('password')

    def validate_password(self, username, password):
        if username == 'password-change':
            raise asyncssh.PasswordChangeRequired('Expired')
        return password == self.settings['password']

    def change_password(self, username, old, new):
        return [old, new] == [self.settings['password'], self.settings['newPassword']]

    def kbdint_auth_supported(self):
        return self.user == 'keyboard-interactive'

    def get_kbdint_challenge(self, username, lang, submethods):
        return '', '', '', [(f'Say {self.answers[0]}: ', False)]

    def validate_kbdint_response(self, username, responses):
        if list(responses) != [self.answers.pop(0)]:
            return False
        return self.get_kbdint_challenge(username, '', '') if self.answers else True


async def echo(process):
    while data := await process.stdin.read(65536):
        process.stdout.write(data)
        await process.stdout.drain()
    process.exit(0)


async def serve(settings):
    keys = [key_pair(key) for key in settings['hostKeys'] if 'certificateFile' in key]
    server = await asyncssh.listen('127.0.0.1', 0, server_factory=lambda: Server(settings), server_host_keys=keys,
                                   process_factory=echo, encoding=None, trust_client_host=True, config=None,
                                   **EVERYTHING, **rekey_options(settings))
    print('port', server.sockets[0].getsockname()[1])
    await asyncio.Event().wait()


if sys.argv[1] == 'server':
    asyncio.run(serve(json.loads(sys.argv[2])))
for line in sys.stdin:
    try:
        print(json.dumps({'output': asyncio.run(asyncio.wait_for(visit(json.loads(line)), 90))}))
    except Exception as error:
        print(json.dumps({'error': repr(error)}))
