import { type IncomingRequest, payloads } from '@sallyport/ssh';
import type { Terminal } from '../../evidence/index.ts';
import type { Account } from '../../link/protocol.ts';
import { Refusal, refusalOf } from '../../link/refusal.ts';
import type { ChannelScope } from '../channel-scope.ts';
import { relayAgent } from '../forwards/agent.ts';
import { relayX11 } from '../forwards/x11.ts';
import { AGENT_CHANNEL } from '../upstream/agent.ts';
import type { TargetChannel } from './target-channel.ts';
import { MAX_VARIABLES, guardedName } from './variables.ts';

/** Of the requests that wait for a target to be chosen or logged in to. */
const MAX_KEPT_REQUESTS = 256;
const MAX_KEPT_BYTES = 256 * 1024;

/** A request that comes before the program. */
export type Setting = IncomingRequest &
  (
    | { readonly kind: 'pty'; readonly terminal: Terminal }
    | { readonly kind: 'size'; readonly cols: number; readonly rows: number }
    | { readonly kind: 'env'; readonly guarded: string | undefined }
    | { readonly kind: 'agent' | 'x11' }
  );

/** Throws if it is malformed. */
export function settingOf(request: IncomingRequest): Setting | undefined {
  const { type, data } = request;
  if (type === 'auth-agent-req@openssh.com') return { ...request, kind: 'agent' };
  if (type === 'x11-req') return { ...request, kind: 'x11' };
  if (type === 'env') return { ...request, kind: 'env', guarded: guardedName(payloads.env.decode(data)) };
  if (type === 'pty-req') {
    const { term, columns: cols, rows } = payloads[type].decode(data);
    return { ...request, kind: 'pty', terminal: { term, cols, rows } };
  }
  if (type !== 'window-change') return undefined;
  const { columns: cols, rows } = payloads[type].decode(data);
  return { ...request, kind: 'size', cols, rows };
}

/** The terminal, variables, agent and X11 of one program. `keep` and `apply` give whether the setting was taken. */
export class Settings {
  terminal: Terminal | undefined;
  readonly variables = new Set<string>();
  readonly #channels: ChannelScope;
  #kept: Setting[] = [];

  constructor(channels: ChannelScope) {
    this.#channels = channels;
  }

  /** A channel has one terminal at most, and only a terminal has a size. */
  #fits({ kind }: Setting): boolean {
    if (kind === 'agent') this.#channels.scope.agentOffered = true;
    return kind === 'pty' ? !this.terminal : kind !== 'size' || this.terminal !== undefined;
  }

  #note(setting: Setting): true {
    if (setting.kind === 'pty') this.terminal = setting.terminal;
    if (setting.kind === 'size') this.terminal = { term: this.terminal!.term, cols: setting.cols, rows: setting.rows };
    return true;
  }

  #remember(setting: Setting): boolean {
    const bytes = this.#kept.reduce((sum, { data }) => sum + data.length, setting.data.length);
    if (setting.kind === 'size') this.#kept = this.#kept.filter(({ kind }) => kind !== 'size');
    else if (this.#kept.length >= MAX_KEPT_REQUESTS || bytes > MAX_KEPT_BYTES) return false;
    this.#kept.push(setting);
    return true;
  }

  /** For `replay`, while there is no target yet. */
  keep(setting: Setting): boolean {
    return this.#fits(setting) && this.#remember(setting) && this.#note(setting);
  }

  async replay(target: TargetChannel): Promise<void> {
    this.terminal = undefined;
    this.variables.clear();
    for (const setting of this.#kept.splice(0)) await this.apply(target, setting);
  }

  /** It is kept too, since the program may have to wait for a grant, and then get another channel. */
  async apply(target: TargetChannel, setting: Setting): Promise<boolean> {
    const isTaken = await this.#pass(target, setting);
    if (isTaken || (setting.kind !== 'pty' && setting.kind !== 'size')) this.#remember(setting);
    return isTaken;
  }

  async #pass(target: TargetChannel, setting: Setting): Promise<boolean> {
    const channels = this.#channels;
    const { scope } = channels;
    const { upstream, far } = target;
    const { kind, type, wantReply } = setting;
    if (!this.#fits(setting)) return false;
    try {
      if (kind === 'env') await this.#permitVariable(setting.guarded, upstream.account);
      else if (kind !== 'size') await scope.ask('permit', kind, upstream.account);
      const data = kind === 'pty' ? await this.#withPermittedTerm(setting.data, upstream.account) : setting.data;
      // Whether there is a terminal decides what is recorded, so the target is always asked.
      if (kind === 'size' || (!wantReply && kind !== 'pty')) far.notify(type, data);
      else if (!(await target.ask([type, data]))) return false;
    } catch (error) {
      scope.explain(refusalOf(error).message);
      return false;
    }
    if (kind === 'agent') upstream.takers.set(AGENT_CHANNEL, relayAgent.bind(undefined, channels, upstream));
    if (kind === 'x11') upstream.takers.set('x11', relayX11.bind(undefined, channels, upstream));
    return this.#note(setting);
  }

  /** The terminal's type becomes the variable `TERM`. Whoever may not set it to this gets a terminal without it. */
  async #withPermittedTerm(data: Buffer, account: Account): Promise<Buffer> {
    const pty = payloads['pty-req'].decode(data);
    try {
      await this.#permitVariable(guardedName({ name: Buffer.from('TERM'), value: Buffer.from(pty.term) }), account);
      return data;
    } catch (error) {
      this.#channels.scope.explain(refusalOf(error).message);
      return payloads['pty-req'].encode({ ...pty, term: '' });
    }
  }

  async #permitVariable(guarded: string | undefined, account: Account): Promise<void> {
    if (guarded === undefined) return;
    if (this.variables.size >= MAX_VARIABLES) throw new Refusal(`a program may have ${MAX_VARIABLES} variables`);
    await this.#channels.scope.ask('permitVariable', guarded, account);
    this.variables.add(guarded);
  }
}
