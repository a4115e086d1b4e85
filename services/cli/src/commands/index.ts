import type { Subcommand } from '../command.ts';
import { addAccessCommands } from './access.ts';
import { addAlgorithmCommand } from './algorithms.ts';
import { addArchiveCommands } from './archive.ts';
import { addAuditCommands } from './audit.ts';
import { addCertificateCommands } from './certificates.ts';
import { addChannelCommands } from './channels.ts';
import { addDoctorCommand } from './doctor.ts';
import { addGroupCommands } from './groups.ts';
import { addHistoryCommand } from './history.ts';
import { addIdentityCommands } from './identities.ts';
import { addImportCommands } from './import.ts';
import { addInventoryCommands } from './inventories.ts';
import { addKeyCommands } from './keys.ts';
import { addLabelCommands } from './labels.ts';
import { addLockCommands } from './locks.ts';
import { addMachineKeyCommands } from './machine-keys.ts';
import { addNodeCommands } from './nodes.ts';
import { addPolicyCommands } from './policy.ts';
import { addRecordingCommands } from './recordings.ts';
import { addRequestCommands } from './requests.ts';
import { addRuleCommands } from './rules.ts';
import { addSealingKeyCommands } from './sealing-key.ts';
import { addSessionCommands } from './sessions.ts';
import { addSshConfigCommand } from './ssh-config.ts';
import { addStoreCommands } from './store.ts';
import { addTargetCommands } from './targets.ts';
import { addTokenCommands } from './tokens.ts';
import { addUserCommands } from './users.ts';
import { addWebhookCommands } from './webhooks.ts';

/** By their heading in the help. */
const GROUPS = {
  'Run:': [addDoctorCommand, addNodeCommands, addHistoryCommand, addStoreCommands, addAlgorithmCommand],
  'Decide:': [
    addUserCommands,
    addGroupCommands,
    addIdentityCommands,
    addTargetCommands,
    addInventoryCommands,
    addLabelCommands,
    addRuleCommands,
    addPolicyCommands,
    addAccessCommands,
    addImportCommands,
    addSshConfigCommand,
  ],
  'Watch:': [
    addSessionCommands,
    addChannelCommands,
    addAuditCommands,
    addRecordingCommands,
    addArchiveCommands,
    addWebhookCommands,
  ],
  'Grant and revoke:': [
    addRequestCommands,
    addMachineKeyCommands,
    addLockCommands,
    addTokenCommands,
    addCertificateCommands,
    addKeyCommands,
    addSealingKeyCommands,
  ],
};

export function addOperatorCommands(program: Subcommand): void {
  for (const [heading, adders] of Object.entries(GROUPS)) {
    for (const add of adders) add(program.commandsGroup(heading));
  }
}
