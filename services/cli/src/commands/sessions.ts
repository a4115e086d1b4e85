import type { Session } from '@sallyport/admin';
import { route } from '../api/client.ts';
import { serverEvents } from '../api/server-events.ts';
import type { Subcommand } from '../command.ts';
import { usageError } from '../errors.ts';
import type { Invocation } from '../invocation.ts';
import { wholeNumber } from '../option-values.ts';
import { namedValues } from '../terminal/details.ts';
import { jsonLine, note, writeRaw } from '../terminal/output.ts';
import { Screen } from '../terminal/screen.ts';
import { fields, table } from '../terminal/table.ts';
import { counted, formatBytes, formatSpan, formatTime } from '../terminal/units.ts';
import { CHANNEL_COLUMNS, accountOf, activityOf, userOf } from './channels.ts';
import { type ListOptions, listActivity, withActivityFilter } from './filters.ts';
import { listSharedTerminals } from './shared-terminals.ts';

const SHORT_IDS = 'Every command takes the last or first 8 characters of an id in place of the whole.';
const PUTTING_OUT = 'To put a guest out, run "sallyport sessions kill SESSION --channel CHANNEL" with their row.';

function durationOf({ startedAt, endedAt }: Session): string {
  return formatSpan(Math.max(0, (endedAt ? Date.parse(endedAt) : Date.now()) - Date.parse(startedAt)));
}

function targetsOf(session: Session): string[] {
  return [...new Set([session, ...session.channels].flatMap(({ target }) => target ?? []))];
}

function legLines({ inbound, upstreams }: NonNullable<Session['live']>): string[] {
  const legs = [{ ...inbound, name: 'inbound' }, ...upstreams.map((leg) => ({ ...leg, name: accountOf(leg) }))];
  return table(legs, {
    LEG: (leg) => leg.name,
    PEER: (leg) => leg.peerVersion,
    KEX: (leg) => leg.kex,
    CIPHER: (leg) => leg.cipher,
    SAFETY: (leg) => leg.safety,
    STATES: (leg) => namedValues(leg.states),
  });
}

/** With the legs that make it a `no`. */
function postQuantumOf({ postQuantum, keyExchanges }: Session): string {
  if (postQuantum !== 'no') return postQuantum;
  const classical = keyExchanges.filter((exchange) => !exchange.postQuantum);
  const legs = classical.map(({ target, kex }) => `${target === null ? 'inbound' : `to ${target}`}: ${kex}`);
  return legs.length > 0 ? `no (${legs.join(', ')})` : 'no';
}

function sessionLines(session: Session): string[] {
  const { details, live, channels } = session;
  const head = fields({
    Session: session.id,
    User: session.user,
    Agent: details.agent,
    Source: session.source,
    Target: accountOf(session) ?? (targetsOf(session).join(', ') || null),
    Node: session.node,
    Worker: live?.worker,
    State: session.reason ? `${session.state} (${session.reason})` : session.state,
    Started: formatTime(session.startedAt),
    Duration: durationOf(session),
    Traffic: `${formatBytes(session.bytesIn)} in, ${formatBytes(session.bytesOut)} out`,
    Client: details.client,
    Method: details.method,
    Algorithms: [details.kex, details.hostKeyAlgorithm, details.cipher].filter(Boolean).join(' '),
    Safety: details.safety,
    'Post-quantum': postQuantumOf(session),
  });
  return [
    ...head,
    ...(live ? ['', ...legLines(live)] : []),
    ...(channels.length > 0 ? ['', ...table(channels, CHANNEL_COLUMNS)] : []),
  ];
}

/** An id may name a channel too, as that of a shared terminal does. */
function placeOf(given: string, option: number | undefined): { id: string; channel: number | undefined } {
  const [, id, channel] = /^(.+)\/(\d+)$/.exec(given) ?? [];
  if (id === undefined) return { id: given, channel: option };
  if (option !== undefined) throw usageError('the channel is given twice', 'Write ID/CHANNEL, or ID with --channel.');
  return { id, channel: Number(channel) };
}

async function kill(
  run: Invocation,
  options: { user?: string; channel?: number; reason?: string },
  given?: string,
): Promise<void> {
  const { user, reason } = options;
  const { id, channel } = given === undefined ? { id: undefined, ...options } : placeOf(given, options.channel);
  const call = { query: { reason } };
  if (user !== undefined && id === undefined && channel === undefined) {
    const result = await run.send<{ ended: number }>('DELETE', route`/v1/users/${user}/sessions`, call);
    run.show(result, `Ended ${counted(result.ended, 'session')} of ${user}. Only a lock keeps them out.`);
  } else if (user !== undefined || id === undefined) {
    throw usageError("give a session's id, or --user alone", '"sallyport sessions list" shows the ids.');
  } else if (channel === undefined) {
    await run.send('DELETE', route`/v1/sessions/${id}`, call);
    run.show({ ended: 1 }, `Ended the session ${id}.`);
  } else {
    await run.send('DELETE', route`/v1/sessions/${id}/channels/${channel}`, call);
    run.show({ ended: 1 }, `Ended channel ${channel} of the session ${id}. Its user can open another.`);
  }
}

/** Gives why the terminal can no longer be watched. */
async function showFrames(frames: ReturnType<typeof serverEvents>): Promise<string> {
  using screen = await Screen.open();
  const decoder = new TextDecoder();
  for await (const { event, data } of frames) {
    const frame = JSON.parse(data);
    if (event === 'end') return frame.reason;
    if (event === 'resize') screen.fit(frame.cols, frame.rows);
    if (event === 'output') await screen.draw(decoder.decode(Buffer.from(frame.data, 'base64'), { stream: true }));
  }
  return 'the gateway closed the stream';
}

async function watch(run: Invocation, options: { channel?: number }, given: string): Promise<void> {
  const { id, ...query } = placeOf(given, options.channel);
  const frames = serverEvents(await (await run.api()).stream('GET', route`/v1/sessions/${id}/watch`, { query }));
  if (run.json) {
    for await (const { event, data } of frames) await writeRaw(jsonLine({ event, ...JSON.parse(data) }));
    return;
  }
  note(`Watching ${id}. What you type does not reach it. Ctrl-C stops.`);
  note(`The watch ended: ${await showFrames(frames)}`);
}

export function addSessionCommands(program: Subcommand): void {
  const sessions = program.add('sessions', 'See, watch and end sessions').alias('session');
  withActivityFilter(sessions.add('list', 'List sessions, newest first'), 'active')
    .option('--session <id>', 'only this one')
    .example('sallyport sessions list', 'sallyport sessions list --state all --user alice --since 7d')
    .runs(async (run, options: ListOptions) => {
      run.showPage(
        await listActivity<Session>(run, '/v1/sessions', options),
        {
          ID: (row) => row.id,
          USER: userOf,
          SOURCE: (row) => row.source,
          TARGETS: targetsOf,
          STATE: (row) => row.state,
          STARTED: (row) => formatTime(row.startedAt),
          DURATION: durationOf,
          IN: (row) => formatBytes(row.bytesIn),
          OUT: (row) => formatBytes(row.bytesOut),
          'POST-QUANTUM': (row) => row.postQuantum,
          GRANTS: (row) => [...new Set(row.channels.flatMap(({ details }) => details.grant ?? []))].map(String),
          WHAT: activityOf,
        },
        options.state === 'active' ? 'No active sessions. "--state all" shows past ones too.' : 'No sessions.',
      );
    });
  sessions
    .add('show <id>', 'Show a session with its channels, upstreams and algorithms', SHORT_IDS)
    .example('sallyport sessions show ID')
    .runs(async (run, _options, id: string) => {
      const session = await run.get<Session>(route`/v1/sessions/${id}`);
      run.show(session, sessionLines(session));
    });
  sessions
    .add('shared', 'List terminals that are moderated, or have guests or invitations', PUTTING_OUT)
    .option('--session <id>', 'only those of this session')
    .example('sallyport sessions shared')
    .runs(listSharedTerminals);
  sessions
    .add('kill [id]', "End a session, one of its channels, or all of a user's")
    .option('--channel <number>', 'end only this channel; ID/CHANNEL does the same', wholeNumber)
    .option('--user <name>', "end all of this user's sessions")
    .option('--reason <text>', 'shown to the user')
    .example('sallyport sessions kill ID --reason "Maintenance"', 'sallyport sessions kill --user alice')
    .runs(kill);
  sessions
    .add('watch <id>', 'Watch a live terminal', 'It opens on the current screen. The audit notes that you watched.')
    .option('--channel <number>', 'which terminal (default: the newest)', wholeNumber)
    .example('sallyport sessions watch ID')
    .runs(watch);
}
