import assert from 'node:assert/strict';
import { isUtf8 } from 'node:buffer';
import fc from 'fast-check';
import t from 'tap';
import { FUZZ, mutationsOf } from '../../../ssh/test/keys/fuzzing.js';
import {
  RecordingFormatError,
  TextExtractor,
  bytesToText,
  decodeChunk,
  encodeChunk,
  renderAsciicast,
  textToBytes,
} from '../../src/recording/index.ts';

const SAMPLE = Buffer.from(
  '\x1b]0;t\x07é€😀\u{10fe80}\u{10ff00} a\b\x1b[12C\x1b[3@x\x1b[2D\x1b[P\x1b[K\r\n\x1bPq\x1b\\z',
);
const frames = (data, size) =>
  Array.from({ length: Math.ceil(data.length / size) }, (_, atMs) => ({
    kind: 'output',
    atMs,
    data: data.subarray(atMs * size, (atMs + 1) * size),
  }));
const holds = (name, property) => t.test(name, (t) => t.resolves(async () => fc.assert(property, FUZZ)));
const streams = [mutationsOf([SAMPLE]).map((data) => Buffer.from(data)), fc.integer({ min: 1, max: 9 })];

holds(
  'a damaged chunk gives frames or a typed error',
  fc.property(mutationsOf([SAMPLE, Buffer.alloc(900, SAMPLE)].map((data) => encodeChunk(frames(data, 8)))), (chunk) => {
    try {
      decodeChunk(chunk);
    } catch (error) {
      assert.ok(error instanceof RecordingFormatError, error);
    }
  }),
);

holds(
  'a cast gives back every byte, however the stream was cut',
  fc.asyncProperty(...streams, async (data, size) => {
    const cast = await Array.fromAsync(renderAsciicast({ startedAt: 0 }, [encodeChunk(frames(data, size))]));
    const lines = cast.join('').split('\n').slice(1, -1);
    const text = lines.map((line) => JSON.parse(line)[2]).join('');
    assert.ok(text.isWellFormed());
    assert.equal(text, bytesToText(data));
    assert.deepEqual(textToBytes(text), data);
    if (isUtf8(data) && !data.includes(0xf4)) assert.equal(text, data.toString());
  }),
);

holds(
  'searchable text is clean, and the same however the stream was cut',
  fc.property(...streams, (data, size) => {
    const [whole, cut] = [data.length || 1, size].map((each) => {
      const extractor = new TextExtractor();
      return new Set([...extractor.write(frames(data, each)), ...extractor.end()].map(({ text }) => text));
    });
    assert.deepEqual(cut, whole);
    for (const text of whole) assert.ok(text.isWellFormed() && /^\P{Cc}{1,2048}$/u.test(text));
  }),
);
