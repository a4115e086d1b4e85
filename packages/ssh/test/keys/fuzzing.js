import fc from 'fast-check';
import { SshError } from '../../src/errors.ts';

export const FUZZ = {
  numRuns: Number(process.env.SALLYPORT_FUZZ_RUNS ?? 1000),
  seed: Number(process.env.SALLYPORT_FUZZ_SEED ?? 20_261_221),
};

export const edit = fc.record({
  at: fc.noBias(fc.nat(2 ** 20)),
  remove: fc.constantFrom('same', 'same', 'same', 0, 1, 4, 40, Infinity),
  insert: fc.oneof(
    fc.uint8Array({ maxLength: 4 }),
    fc.constantFrom(
      ...['\0', '\xff\xff\xff\xff', '\0\0\0\0', '\n', '"', ',', ' ', '\\', '=', 'A', '9'].map((text) =>
        Buffer.from(text, 'latin1'),
      ),
    ),
  ),
});

export function applyEdit(data, { at, remove, insert }) {
  const start = at % (data.length + 1);
  const end = start + (remove === 'same' ? insert.length : remove);
  return Buffer.concat([data.subarray(0, start), insert, data.subarray(end)]);
}

/** Valid samples with a few edits each, which reach far deeper than noise does, and some noise. */
export function mutationsOf(samples) {
  const mutated = fc
    .tuple(
      fc.constantFrom(...samples.map((sample) => Buffer.from(sample))),
      fc.array(edit, { minLength: 1, maxLength: 3 }),
    )
    .map(([sample, edits]) => edits.reduce(applyEdit, sample));
  return fc.oneof(
    { weight: 9, arbitrary: mutated },
    { weight: 1, arbitrary: fc.uint8Array().map((bytes) => Buffer.from(bytes)) },
  );
}

/** Fails unless `parse` only ever returns or throws an SshError. `check` gets what it returns, and may throw anything. */
export function fuzz(t, name, inputs, parse, check = () => {}) {
  t.test(name, async (t) => {
    let refused = 0;
    const property = fc.property(inputs, (input) => {
      let value;
      try {
        value = parse(input);
      } catch (error) {
        if (!(error instanceof SshError)) throw error;
        refused++;
        return;
      }
      check(value, input);
    });
    t.doesNotThrow(() => fc.assert(property, FUZZ), `seed ${FUZZ.seed}, ${FUZZ.numRuns} runs`);
    t.comment(`${refused} refused`);
  });
}
