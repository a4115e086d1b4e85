import { type PointerEvent, type ReactNode, useState } from 'react';
import { MAX_GAP_MS, type Sample } from '../api/samples.ts';
import { duration } from './format.ts';

/** The drawing's own units; it is stretched to fit. */
const SIZE = 1000;
const MINUTE_MS = 60_000;

interface ChartProps {
  label: string;
  samples: readonly Sample[];
  /** Two at most, by name. */
  series: Record<string, (sample: Sample) => number | undefined>;
  /** The top of the scale is this, doubled until every value fits. */
  leastTop: number;
  format(value: number): string;
}

/** Runs of points, broken where a value or a stretch of time is missing. */
function runsOf(samples: readonly Sample[], read: ChartProps['series'][string]): [at: number, value: number][][] {
  const runs: [number, number][][] = [];
  let lastAt = -Infinity;
  for (const sample of samples) {
    const value = read(sample);
    if (value !== undefined) {
      if (sample.at - lastAt > MAX_GAP_MS) runs.push([]);
      runs.at(-1)!.push([sample.at, value]);
    }
    lastAt = value === undefined ? -Infinity : sample.at;
  }
  return runs;
}

export function Chart({ label, samples, series, leastTop, format }: ChartProps): ReactNode {
  const [pointedAt, setPointedAt] = useState<number>();
  const latest = samples.at(-1)!;
  const span = Math.max(MINUTE_MS, Math.ceil((latest.at - samples[0]!.at) / MINUTE_MS) * MINUTE_MS);
  const lines = Object.entries(series);
  const highest = Math.max(leastTop, ...lines.flatMap(([, read]) => samples.map((sample) => read(sample) ?? 0)));
  const top = leastTop * 2 ** Math.ceil(Math.log2(highest / leastTop));
  const x = (at: number): number => SIZE - ((latest.at - at) / span) * SIZE;
  const y = (value: number): number => SIZE - (value / top) * SIZE;
  const pointed = pointedAt === undefined ? undefined : samples.find((sample) => x(sample.at) >= pointedAt);

  function point({ clientX, currentTarget }: PointerEvent): void {
    const { left, width } = currentTarget.getBoundingClientRect();
    setPointedAt(((clientX - left) / width) * SIZE);
  }

  return (
    <figure className="chart" aria-label={label}>
      <figcaption>
        {lines.map(([name, read], index) => {
          const value = read(pointed ?? latest);
          return (
            <span key={name} className={`series-${index}`}>
              {name} <strong>{value === undefined ? '–' : format(value)}</strong>
            </span>
          );
        })}
        {pointed && <time>{new Date(pointed.at).toISOString().slice(11, 19)}</time>}
      </figcaption>
      <div className="scale" aria-hidden>
        {[top, top / 2, 0].map((value) => (
          <span key={value}>{format(value)}</span>
        ))}
      </div>
      <svg
        viewBox={`0 0 ${SIZE} ${SIZE}`}
        preserveAspectRatio="none"
        aria-hidden
        onPointerMove={point}
        onPointerLeave={() => setPointedAt(undefined)}
      >
        <path className="rule" d={`M0 0H${SIZE}M0 ${SIZE / 2}H${SIZE}M0 ${SIZE}H${SIZE}`} />
        {lines.map(([name, read], index) =>
          runsOf(samples, read).map((run) => {
            const line = `M${run.map(([at, value]) => `${x(at)} ${y(value)}`).join('L')}h0`;
            return (
              <g key={`${name}${run[0]![0]}`} className={`series-${index}`}>
                <path className="area" d={`${line}V${SIZE}H${x(run[0]![0])}Z`} />
                <path className="line" d={line} />
              </g>
            );
          }),
        )}
        {pointed && <path className="rule pointer" d={`M${x(pointed.at)} 0V${SIZE}`} />}
      </svg>
      <div className="times" aria-hidden>
        <span>{duration(span)} ago</span>
        <span>{duration(span / 2)} ago</span>
        <span>now</span>
      </div>
    </figure>
  );
}
