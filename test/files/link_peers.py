"""`serve PORT KEY` is an SFTP server. `asyncssh|paramiko KEY (PORT USER LINK)...` makes each LINK point at LINK.to."""
import asyncio
import sys

role, *args = sys.argv[1:]


async def serve(port, key):
    import asyncssh

    class AnyKey(asyncssh.SSHServer):
        def public_key_auth_supported(self):
            return True

        def validate_public_key(self, username, key):
            return True

    await asyncssh.listen("127.0.0.1", int(port), server_factory=AnyKey, server_host_keys=[key], sftp_factory=True)
    print("listening", flush=True)
    await asyncio.Future()


async def by_asyncssh(key, port, user, link):
    import asyncssh

    options = dict(username=user, client_keys=[key], known_hosts=None, agent_path=None, config=None)
    async with asyncssh.connect("127.0.0.1", int(port), **options) as connection:
        async with connection.start_sftp_client() as sftp:
            await sftp.symlink(f"{link}.to", link)


async def by_paramiko(key, port, user, link):
    import paramiko

    with paramiko.Transport(("127.0.0.1", int(port))) as transport:
        transport.connect(username=user, pkey=paramiko.Ed25519Key(filename=key))
        paramiko.SFTPClient.from_transport(transport).symlink(f"{link}.to", link)


if role == "serve":
    asyncio.run(serve(*args))
else:
    for at in range(1, len(args), 3):
        asyncio.run(globals()[f"by_{role}"](args[0], *args[at : at + 3]))
