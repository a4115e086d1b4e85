"""on-terminal.py COLS ROWS COMMAND...: runs a command on a terminal. Input is lines: `k HEX` for keys, `r COLS ROWS`."""
import fcntl
import os
import select
import struct
import sys
import termios


def resize(fd, cols, rows):
    fcntl.ioctl(fd, termios.TIOCSWINSZ, struct.pack("HHHH", int(rows), int(cols), 0, 0))


pid, master = os.forkpty()
if pid == 0:
    resize(0, *sys.argv[1:3])
    os.execvp(sys.argv[3], sys.argv[3:])

orders = b""
while True:
    ready, _, _ = select.select([0, master], [], [])
    if master in ready:
        try:
            data = os.read(master, 65536)
        except OSError:
            break
        sys.stdout.buffer.write(data)
        sys.stdout.buffer.flush()
    if 0 in ready:
        data = os.read(0, 65536)
        if not data:
            break
        *lines, orders = (orders + data).split(b"\n")
        for kind, *values in map(bytes.split, lines):
            if kind == b"r":
                resize(master, *values)
            else:
                os.write(master, bytes.fromhex(values[0].decode()))
os.close(master)
os.waitpid(pid, 0)
