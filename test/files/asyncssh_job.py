import asyncio
import sys

import asyncssh


async def main(port, user, key, local, root):
    options = dict(username=user, client_keys=[key], known_hosts=None, agent_path=None, config=None)
    async with asyncssh.connect("127.0.0.1", int(port), **options) as connection:
        async with connection.start_sftp_client() as sftp:
            await sftp.put([f"{local}/big", f"{local}/tree"], root, recurse=True, preserve=True)
            await sftp.get(f"{root}/seed", f"{local}/back")
            await sftp.rename(f"{root}/big", f"{root}/moved")
            await sftp.rmtree(f"{root}/old")
        await asyncssh.scp(f"{local}/big", (connection, f"{root}/by-scp"))


asyncio.run(main(*sys.argv[1:]))
