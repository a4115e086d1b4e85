import { type Field, boolean, bytes, lastLanguage, prose, rest, struct, text, uint32 } from '../wire/message.ts';

const MAX_TERMINAL_MODES = 160;

/** RFC 4254 §8: opcode → value. Parsing stops at opcode 0, and at the undefined ones from 160. */
const terminalModes: Field<ReadonlyMap<number, number>> = {
  read(reader) {
    const data = reader.bytes();
    const modes = new Map<number, number>();
    for (let at = 0; at + 5 <= data.length && data[at]! > 0 && data[at]! < MAX_TERMINAL_MODES; at += 5) {
      modes.set(data[at]!, data.readUInt32BE(at + 1));
    }
    return modes;
  },
  write(writer, modes) {
    writer.uint32(modes.size * 5 + 1);
    for (const [opcode, value] of modes) writer.byte(opcode).uint32(value);
    writer.byte(0);
  },
};

const size = { columns: uint32, rows: uint32, width: uint32, height: uint32 };
const origin = { originHost: text, originPort: uint32 };
const tcp = struct({ host: text, port: uint32, ...origin });
const tcpBind = struct({ host: text, port: uint32 });
const socketBind = struct({ path: text });

/**
 * The `data` of the standard channel opens and requests, by their type (RFC 4254 §6 and §7, RFC 4335, and OpenSSH's
 * PROTOCOL). `decode` throws on malformed data. Commands and variables are bytes, since they need not be UTF-8.
 *
 * @example
 * const { command } = payloads.exec.decode(request.data);
 * channel.notify('exit-status', payloads['exit-status'].encode({ code: 0 }));
 */
export const payloads = {
  'direct-tcpip': tcp,
  'forwarded-tcpip': tcp,
  'direct-streamlocal@openssh.com': struct({ path: text, ...origin }),
  'forwarded-streamlocal@openssh.com': struct({ path: text, reserved: rest }),
  x11: struct(origin),

  'tcpip-forward': tcpBind,
  /** The reply when port 0 was asked for. */
  'tcpip-forward-reply': struct({ port: uint32 }),
  'cancel-tcpip-forward': tcpBind,
  'streamlocal-forward@openssh.com': socketBind,
  'cancel-streamlocal-forward@openssh.com': socketBind,

  'pty-req': struct({ term: text, ...size, modes: terminalModes }),
  'x11-req': struct({ singleConnection: boolean, protocol: text, cookie: text, screen: uint32 }),
  env: struct({ name: bytes, value: bytes }),
  exec: struct({ command: bytes }),
  subsystem: struct({ name: text }),
  'window-change': struct(size),
  signal: struct({ name: text }),
  break: struct({ milliseconds: uint32 }),
  'exit-status': struct({ code: uint32 }),
  'exit-signal': struct({ name: text, coreDumped: boolean, message: prose, language: lastLanguage }),
} as const;
