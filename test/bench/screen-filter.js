// What the screen filter costs, in MB per CPU second: node --conditions=sallyport-source test/bench/screen-filter.js
import { randomBytes } from 'node:crypto';
import { ScreenFilter } from '@sallyport/audit';
import { SAMPLE_BYTES, throughput } from './throughput.js';

const SAMPLES = {
  'plain text': '2027-01-02T08:00:00 the request was served in 12 ms by worker 7 of web1\r\n',
  'colour on each line': '\x1b[32mINFO\x1b[0m 2027-01-02T08:00:00 the request was served in 12 ms by worker 7\r\n',
  'colour on each cell': '\x1b[38;2;10;200;30mx',
  Japanese: '接続に失敗しました\r\n',
  'random bytes': randomBytes(SAMPLE_BYTES),
  'nothing but modes': '\x1b[?6;7;25;47h',
  'nothing but resets': '\x1bc',
  'changes and resets': '\x0e\x1bc',
};

function speed(sample) {
  const filter = new ScreenFilter();
  return throughput(sample, (data) => filter.bytes(data));
}

console.table(Object.fromEntries(Object.entries(SAMPLES).map(([name, sample]) => [name, speed(sample)])));
