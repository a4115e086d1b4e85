import sys

import paramiko

port, user, key, local, root = sys.argv[1:]
with paramiko.Transport(("127.0.0.1", int(port))) as transport:
    transport.connect(username=user, pkey=paramiko.Ed25519Key(filename=key))
    sftp = paramiko.SFTPClient.from_transport(transport)
    sftp.put(f"{local}/big", f"{root}/big")
    sftp.get(f"{root}/seed", f"{local}/back")
    sftp.posix_rename(f"{root}/big", f"{root}/old/../moved")
    sftp.symlink("old", f"{root}/x")
    sftp.remove(f"{root}/x/0")
    with sftp.open(f"{root}/old/1", "a") as file:
        file.write("appended")
    with sftp.open(f"{root}/old/2") as file:
        file.chmod(0o600)
