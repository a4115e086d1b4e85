// `node scripts/diagrams.js`: draws the machines into docs/architecture.md, between its markers.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { MACHINES as LIBRARY } from '../packages/ssh/test/machines/machines.js';
import { loginMachine } from '../services/gateway/src/supervisor/login/machine.ts';
import { activityMachine } from '../services/gateway/src/worker/activity/machine.ts';
import { programMachine } from '../services/gateway/src/worker/programs/machine.ts';
import { sessionMachine } from '../services/gateway/src/worker/session/machine.ts';
import { moderationMachine } from '../services/gateway/src/worker/sharing/moderation-machine.ts';
import { seatMachine } from '../services/gateway/src/worker/sharing/seat-machine.ts';
import { upstreamMachine } from '../services/gateway/src/worker/upstream/machine.ts';
import { drawing, withGenerated } from './statecharts.js';

const GATEWAY = [
  sessionMachine,
  loginMachine,
  upstreamMachine,
  activityMachine,
  programMachine,
  seatMachine,
  moderationMachine,
];
export const MACHINES_PAGE = join(import.meta.dirname, '../docs/architecture.md');

export function withDiagrams(page) {
  return [...LIBRARY, ...GATEWAY].reduce((text, machine) => withGenerated(text, machine.id, drawing(machine)), page);
}

if (import.meta.main) writeFileSync(MACHINES_PAGE, withDiagrams(readFileSync(MACHINES_PAGE, 'utf8')));
