// Random operations on many channels at both ends, against a model of what each end must then have seen.
import assert from 'node:assert/strict';
import { createHash } from 'node:crypto';
import fc from 'fast-check';
import t from 'tap';
import { FUZZ } from '../keys/fuzzing.js';
import { connectedPair } from '../support/pair.js';
import { settle } from '../support/rogue.js';

/** One run here is hundreds of operations. */
const RUNS_PER_FUZZ_RUN = 1 / 8;
const MAX_CHANNELS = 6;
const MAX_WINDOW = 4 * 1024 * 1024;
const LARGEST_SEND = 600_000;
const PERIOD = 1_000_003;
const period = createHash('shake128', { outputLength: PERIOD }).update('channels').digest();
const PATTERN = Buffer.concat([period, period]);

/** What each lane carries depends on the position, so a lost, repeated or misplaced byte shows. */
const contentAt = (lane, position, length) => PATTERN.subarray((position + lane) % PERIOD).subarray(0, length);

/** One end of a channel: what it was told to do, and what it saw. Lanes are stdout and stderr. */
class End {
  did = { bytes: [0, 0], eof: false, exit: false, close: false, abort: false };
  saw = { bytes: [0, 0], eof: false, exit: false, close: false };
  answers = [];
  #requests = 0;
  #lastRequest = -1;
  #owed = [];
  #unreleased = 0;
  #pauses = 0;
  #eager = false;

  constructor(channel, world) {
    this.channel = channel;
    const seeing =
      (handler) =>
      (...values) => {
        world.events++;
        assert.ok(!this.saw.close && this.#pauses === 0, 'nothing arrives after the close or during a pause');
        handler(...values);
        if (this.#eager) this.catchUp();
      };
    channel.receive({
      data: seeing((data, isStderr) => {
        const lane = Number(isStderr);
        assert.ok(!this.saw.eof, 'no data follows EOF');
        assert.ok(data.equals(contentAt(lane, this.saw.bytes[lane], data.length)), 'the bytes are the ones sent');
        this.saw.bytes[lane] += data.length;
        this.#unreleased += data.length;
        assert.ok(this.#unreleased <= MAX_WINDOW, 'the window bounds what is held');
      }),
      eof: seeing(() => (this.saw.eof = true)),
      request: seeing(({ type, data, reply }) => {
        const value = JSON.parse(data);
        if (type === 'exit-status') {
          assert.ok(
            value.every((count, lane) => this.saw.bytes[lane] >= count),
            'an exit overtakes no data',
          );
          this.saw.exit = true;
        } else {
          assert.ok(value.number > this.#lastRequest, 'requests keep their order');
          this.#lastRequest = value.number;
          this.#owed.push(() => reply(value.grant));
        }
      }),
      close: seeing((error) => (this.saw.close = error ?? true)),
    });
  }

  get #isClosing() {
    return this.did.close || this.did.abort;
  }

  send(amount) {
    const lane = amount % 2;
    const custody = ['shared', 'lent', 'given'][amount % 3];
    const data = Buffer.alloc(amount, contentAt(lane, this.did.bytes[lane], amount + 1));
    this.channel.send(data, lane === 1, custody);
    if (custody === 'lent') data.fill(0);
    if (!this.did.eof && !this.#isClosing) this.did.bytes[lane] += amount;
  }

  eof() {
    this.did.eof ||= !this.#isClosing;
    this.channel.eof();
  }

  exit() {
    this.did.exit ||= !this.#isClosing;
    this.channel.notify('exit-status', Buffer.from(JSON.stringify(this.did.bytes)));
  }

  close() {
    this.did.close = true;
    this.channel.close();
  }

  abort() {
    this.did.abort = true;
    this.channel.abort();
  }

  request(amount) {
    const answer = { number: this.#requests++, grant: amount % 2 === 0 };
    this.answers.push(answer);
    void this.channel.request('ask', Buffer.from(JSON.stringify(answer))).then((got) => (answer.got = got));
  }

  /** In any order. */
  reply(amount) {
    this.#owed.splice(amount % this.#owed.length, 1)[0]?.();
  }

  release(amount) {
    const count = Math.min(amount, this.#unreleased);
    this.#unreleased -= count;
    this.channel.release(count);
  }

  pause() {
    this.#pauses++;
    this.channel.pause();
  }

  resume() {
    if (this.#pauses === 0) return;
    this.#pauses--;
    this.channel.resume();
  }

  /** Holds nothing back from now on. */
  catchUp() {
    this.#eager = true;
    while (this.#pauses > 0) this.resume();
    while (this.#owed.length > 0) this.reply(0);
    this.release(Infinity);
  }
}

function checkDirection({ did, answers, channel }, receiver) {
  const { saw } = receiver;
  const closed = [did, receiver.did].some(({ close, abort }) => close || abort);
  assert.equal(saw.close, closed);
  assert.equal(channel.queuedBytes, 0);
  for (const { grant, got } of answers)
    assert.ok(got === grant || (closed && got === false), 'a reply fits its request');
  if (did.abort || receiver.did.close || receiver.did.abort) {
    assert.ok(saw.bytes.every((count, lane) => count <= did.bytes[lane]));
    if (saw.eof && !receiver.did.abort) assert.deepEqual([saw.bytes, true], [did.bytes, did.eof], 'EOF means all');
  } else {
    assert.deepEqual([saw.bytes, saw.eof, saw.exit], [did.bytes, did.eof, did.exit]);
  }
}

async function play(operations, chunkSize) {
  const world = { events: 0 };
  const pairs = [];
  let accepted;
  const options = { maxChannels: MAX_CHANNELS, onChannel: (open) => (accepted = new End(open.accept(), world)) };
  const split = (chunk) =>
    Array.from({ length: Math.ceil(chunk.length / chunkSize) }, (_, at) =>
      chunk.subarray(at * chunkSize, (at + 1) * chunkSize),
    );
  const { client, server } = await connectedPair(undefined, { client: options, server: options, split });
  const sides = [client, server];
  const open = async (side) => pairs.push([new End(await sides[side].openChannel('stress'), world), accepted]);
  async function quiesce() {
    for (let before; before !== world.events; await settle()) {
      before = world.events;
      await client.request('sync');
      await server.request('sync');
    }
  }
  try {
    await open(0);
    for (const { verb, side, pick, amount } of operations) {
      if (verb === 'turn') await settle();
      else if (verb === 'rekey') sides[side].rekey().catch(() => 'the next request fails too');
      else if (verb !== 'open') pairs[pick % pairs.length][side][verb](amount);
      else if (pairs.length < MAX_CHANNELS) await open(side);
    }
    for (const end of pairs.flat()) end.catchUp();
    await quiesce();
    for (const [first, second] of pairs) {
      checkDirection(first, second);
      checkDirection(second, first);
      first.close();
    }
    await quiesce();
    // Each side has room for as many again only if it has forgotten them all.
    for (let count = 0; count < MAX_CHANNELS; count++) await open(count % 2);
  } catch (error) {
    server.close();
    throw (await server.closed)?.cause ?? (await client.closed)?.cause ?? error;
  } finally {
    client.close();
  }
}

const WEIGHTS = { send: 40, turn: 20, release: 20, request: 10, reply: 8, resume: 8, pause: 4, open: 6 };
const RARE = ['eof', 'exit', 'close', 'abort', 'rekey'];
const operation = fc.record({
  verb: fc.noBias(
    fc.constantFrom(...Object.entries(WEIGHTS).flatMap(([verb, count]) => Array(count).fill(verb)), ...RARE),
  ),
  side: fc.nat(1),
  pick: fc.nat(MAX_CHANNELS - 1),
  amount: fc.oneof(fc.nat(10), fc.nat(2000), fc.nat(70_000), fc.nat(LARGEST_SEND)),
});

t.setTimeout(3_600_000);

t.test(`channels behave as the model says, with seed ${FUZZ.seed}`, { timeout: 3_600_000 }, async (t) => {
  const operations = fc.array(operation, { maxLength: 300, size: 'max' });
  const property = fc.asyncProperty(operations, fc.integer({ min: 1000, max: 70_000 }), play);
  await t.resolves(
    fc.assert(property, { ...FUZZ, numRuns: Math.ceil(FUZZ.numRuns * RUNS_PER_FUZZ_RUN), includeErrorInReport: true }),
  );
});
