import t from 'tap';
import { bytesToText } from '@sallyport/audit';
import { bytes, duration, position, visible, visibleLines } from '../../services/console/src/ui/format.ts';

t.test('what could disguise text is shown as an escape', async (t) => {
  t.equal(visible('ls\nrm\x1b[2K\u202e\u200b größe'), String.raw`ls\nrm\x1b[2K\u{202e}\u{200b} größe`);
  t.equal(visible(bytesToText(Uint8Array.of(0x61, 0xff, 0x80))), String.raw`a\xff\x80`);
  t.equal(visibleLines('a\tb\r\nc\rd'), 'a\tb\nc\\x0dd');
});

t.test('sizes and times', async (t) => {
  t.same([0, 1023, 1024, 1536, 200 * 2 ** 30].map(bytes), ['0 B', '1023 B', '1 KiB', '1.5 KiB', '200 GiB']);
  t.same([-5, 999, 1000, 61_000, 3_601_000, 90_000_000].map(duration), [
    '0 ms',
    '999 ms',
    '1s',
    '1m 1s',
    '1h',
    '1d 1h',
  ]);
  t.same([0, 727_900].map(position), ['0:00', '12:07']);
});
