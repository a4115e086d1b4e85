"""What a network engineer's script does: show, configure, and show again."""

import json
import sys

from netmiko import ConnectHandler

port, user, key, known_hosts = sys.argv[1:]
trust = dict(ssh_strict=True, alt_host_keys=True, alt_key_file=known_hosts)
login = dict(host="127.0.0.1", port=int(port), username=user, use_keys=True, key_file=key)
with ConnectHandler(device_type="cisco_ios", **login, **trust) as device:
    version = device.send_command("show version")
    device.enable()
    device.send_config_set(["ntp server 192.0.2.1"])
    print(json.dumps({"version": version, "config": device.send_command("show running-config")}))
