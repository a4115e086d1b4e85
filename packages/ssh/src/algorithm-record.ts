export interface AlgorithmName {
  readonly name: string;
  readonly status: 'ietf' | 'draft' | 'private' | 'old';
}

/** What the registry ranks, without knowing what the algorithm does. */
export interface AlgorithmRecord {
  /** Every name that goes on the wire, best first. */
  readonly names: readonly [AlgorithmName, ...AlgorithmName[]];
  /** 0–99: broken under 20, weak under 26, medium under 50, then strong. */
  readonly safety: number;
  /** 0–999, relative within the class; higher is faster. */
  readonly speed: number;
  /** A few words on what sets it apart, for the table. */
  readonly variant: string;
  /** `noble`, `node`, or your own label. */
  readonly implementation: string;
  /** Of several implementations of one name, the highest is kept. */
  readonly priority: number;
}
