"""As much of a Cisco-like command line as netmiko needs."""

VERSION = "Appliance Software, Version 1.0"
INVALID = "% Invalid input detected at '^' marker."
TECH_SUPPORT_LINES = 20_000


class CommandLine:
    def __init__(self):
        self.mode = ">"
        self.config = []
        self.has_left = False

    @property
    def prompt(self):
        return f"switch{self.mode}"

    def run(self, command):
        """The lines of output, or None for an unknown command."""
        if self.mode == "(config)#":
            if command in ("end", "exit"):
                self.mode = "#"
            elif command:
                self.config.append(command)
        elif command == "show version":
            return [VERSION]
        elif command == "show running-config":
            return self.config
        elif command == "show tech-support":
            return [f"counter {number:020}" for number in range(TECH_SUPPORT_LINES)]
        elif command == "enable":
            self.mode = "#"
        elif command in ("config term", "configure terminal") and self.mode == "#":
            self.mode = "(config)#"
        elif command == "exit":
            self.has_left = True
        elif command and not command.startswith("terminal "):
            return None
        return []
