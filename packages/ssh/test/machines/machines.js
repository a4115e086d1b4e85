import { clientAuthMachine } from '../../src/auth/client-machine.ts';
import { serverAuthMachine } from '../../src/auth/server-machine.ts';
import { channelMachine } from '../../src/channel/machine.ts';
import { kexMachine } from '../../src/kex/machine.ts';
import { transportMachine } from '../../src/transport/machine.ts';

export const MACHINES = [transportMachine, kexMachine, serverAuthMachine, clientAuthMachine, channelMachine];
