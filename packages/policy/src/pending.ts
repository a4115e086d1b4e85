// Signatures of the functions whose modules follow. Each moves out of this file unchanged.
import type { RuleEntry, TargetEntry, UserEntry } from './schema.ts';
import type { Bind, CertificateClaims, Destination, KeyRestrictions, KeyVerdict, Policy, Target } from './types.ts';

/**
 * Reads YAML or JSON, checks it and runs its tests. It needs no clock: what compiles once compiles at any time.
 * @throws PolicyError with line, column and cause of each fault.
 */
export declare function compilePolicy(source: string | Uint8Array): Policy;
export declare const MAX_POLICY_BYTES: number;
/** The text of a policy that allows no one. */
export declare const EMPTY_POLICY: string;

/** For logins that use no key. */
export declare const UNRESTRICTED: KeyRestrictions;
/** From a certificate's options and extensions alone. `Policy.authorizeCertificate` includes this. */
export declare function certificateRestrictions(
  certificate: Pick<CertificateClaims, 'criticalOptions' | 'extensions'>,
): KeyVerdict;
/** Each check gives the reason for a refusal, or undefined if the key permits it. */
export declare function checkKeyLogin(
  restrictions: KeyRestrictions,
  source: string | undefined,
  now: number,
): string | undefined;
export declare function checkKeyDestination(
  restrictions: KeyRestrictions,
  destination: Destination,
): string | undefined;
export declare function checkKeyBind(restrictions: KeyRestrictions, bind: Bind): string | undefined;

/** The one spelling of a host name or IP address. Undefined if it is neither. */
export declare function normalizeHost(text: string): { kind: 'name' | 'ipv4' | 'ipv6'; host: string } | undefined;
/** The one spelling of an IP address. Undefined for anything else. */
export declare function normalizeAddress(text: string): string | undefined;
/** `host:port`, with brackets around an IPv6 address. */
export declare function formatHostPort(host: string, port: number): string;
/** Compiles addresses and CIDRs into a test of an address. @throws PolicyError naming a bad one. */
export declare function networkMatcher(networks: readonly string[]): (address: string) => boolean;
/** Whether the gateway may dial this address for the target: a pattern's host must be in its networks or, without any, not be loopback or link-local. */
export declare function targetAcceptsAddress(target: Target, address: string): boolean;

export type PolicyEdit =
  | { readonly op: 'setUser'; readonly name: string; readonly user: UserEntry }
  | { readonly op: 'setTarget'; readonly name: string; readonly target: TargetEntry }
  /** Replaces the rule of that name, or adds it at the end. */
  | { readonly op: 'setRule'; readonly rule: RuleEntry }
  | { readonly op: 'removeUser' | 'removeTarget' | 'removeRule'; readonly name: string }
  /** `key` is an `authorized_keys` line. It replaces a line with the same key. */
  | { readonly op: 'addKey'; readonly user: string; readonly key: string }
  /** `key` is a public key or its `SHA256:` fingerprint. */
  | { readonly op: 'removeKey'; readonly user: string; readonly key: string };
/** Gives the new text, comments kept. Compile it before use. @throws PolicyError, `not-found` among them. */
export declare function editPolicy(text: string, edit: PolicyEdit): string;

export interface ImportFile {
  /** What to call the file in notes. */
  readonly name: string;
  readonly content: string | Uint8Array;
}
export interface OpenSshFiles {
  readonly authorizedKeys?: readonly (ImportFile & { readonly user: string })[] | undefined;
  readonly sshConfig?: readonly ImportFile[] | undefined;
  readonly knownHosts?: readonly ImportFile[] | undefined;
}
export interface ImportNote {
  readonly file: string;
  readonly line: number;
  readonly message: string;
}
export interface ImportResult {
  /** A policy that compiles. */
  readonly text: string;
  readonly notCarried: readonly ImportNote[];
}
export declare function importOpenSsh(files: OpenSshFiles): ImportResult;
