import * as z from 'zod';

const keyId = z.string().describe('The id of a sealing key. It reveals nothing of the key.');

export const sealingKey = z.object({
  current: keyId,
  nodes: z
    .array(
      z.object({
        node: z.string(),
        file: z.string().nullable().describe('Null when its keys come from the environment, or it could not tell.'),
        makesKeys: z.boolean().describe('Whether a rotation through this node makes the new key.'),
        keys: z.array(z.object({ id: keyId, state: z.enum(['old', 'current', 'next']) })),
        problem: z.string().nullable().describe('Why it could not tell.'),
      }),
    )
    .describe('The running nodes. The one that answers comes first.'),
});

export const sealingRotation = z.object({
  from: keyId,
  to: keyId,
  values: z.int().describe('How many values were sealed again.'),
  oldKeyFile: z.string().nullable().describe('Where the old key was put, if the node made the new one.'),
  warnings: z.array(z.string()).describe('What is left to do. The new key is in force in any case.'),
});

export type SealingKey = z.infer<typeof sealingKey>;
export type SealingRotation = z.infer<typeof sealingRotation>;
