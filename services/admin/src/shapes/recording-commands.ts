import * as z from 'zod';

export const recordingCommands = z.object({
  items: z
    .array(z.object({ atMs: z.number().describe('When it was entered.'), text: z.string() }))
    .describe('Read from the screen, so they are a guide and not proof of what ran.'),
  complete: z.boolean().describe('False if a flood of output was skipped, or the recording is too long to read whole.'),
});

export type RecordingCommands = z.infer<typeof recordingCommands>;
