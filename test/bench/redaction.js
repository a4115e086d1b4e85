// What redaction costs by itself, in MB per CPU second: node --conditions=sallyport-source test/bench/redaction.js
import { randomBytes } from 'node:crypto';
import { globSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { FrameRedactor, loadRedactor } from '@sallyport/audit';
import { SAMPLE_BYTES, throughput } from './throughput.js';

const sources = globSync(join(import.meta.dirname, '../../packages/{ssh,store}/src/**/*.ts'));
const SAMPLES = {
  'random bytes': randomBytes(SAMPLE_BYTES),
  base64: randomBytes(SAMPLE_BYTES).toString('base64').replace(/.{76}/g, '$&\r\n'),
  'source code': sources.map((file) => readFileSync(file, 'utf8').replaceAll('\n', '\r\n')).join(''),
  'a URL on each line': '192.0.2.7 - - [02/Jan/2027:08:00:00] "GET /a HTTP/1.1" 200 512 "https://example.com/b"\r\n',
  'colour on each line': '\x1b[32mINFO\x1b[0m 2027-01-02T08:00:00 the request was served in 12 ms by worker 7\r\n',
  'nothing but secrets': 'PGPASSWORD=a ',
  'nothing but edits': `${'x'.repeat(60)}${'\by\bz'.repeat(50)}\r\n`,
};

function speed(redactor, sample) {
  const stream = new FrameRedactor(redactor, 80, () => {});
  return throughput(sample, (data) => stream.write({ kind: 'output', atMs: 0, data }));
}

const redactors = {
  'built in': await loadRedactor(),
  'pattern with a prefix': await loadRedactor(['corp_[a-z0-9]{32}']),
  'pattern without': await loadRedactor([String.raw`\b[0-9]{3}-[0-9]{2}-[0-9]{4}\b`]),
};
const row = (sample) => Object.fromEntries(Object.entries(redactors).map(([name, one]) => [name, speed(one, sample)]));
console.table(Object.fromEntries(Object.entries(SAMPLES).map(([name, sample]) => [name, row(sample)])));
