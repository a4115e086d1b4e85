import type { Config } from '@sallyport/gateway';
import { type Algorithm, AlgorithmRegistry, safetyRating } from '@sallyport/ssh';

export interface AlgorithmRow {
  kind: string;
  name: string;
  status: string;
  safety: number;
  rating: string;
  speed: number;
  implementation: string;
  variant: string;
  /** Whether a gateway with these settings offers it to clients. */
  offered: boolean;
}

/** Every built-in name, class by class: first those offered, in the order of the offer. */
export function algorithmRows(settings: Config['ssh']['algorithms']): AlgorithmRow[] {
  const { minSafety, weight, provider, ...lists } = settings;
  const offer = new AlgorithmRegistry({ minSafety, weight, provider }).addDefaults().offer(lists);
  const all = new AlgorithmRegistry({ minSafety: 0, weight, provider }).addDefaults().offer();
  return (Object.keys(all) as (keyof typeof all)[]).flatMap((kind) =>
    [...new Map<string, Algorithm>([...offer[kind], ...all[kind]])].map(
      ([name, { names, safety, speed, implementation, variant }]) => ({
        kind,
        name,
        status: names.find((entry) => entry.name === name)!.status,
        safety,
        rating: safetyRating(safety),
        speed,
        implementation,
        variant,
        offered: offer[kind].has(name),
      }),
    ),
  );
}
