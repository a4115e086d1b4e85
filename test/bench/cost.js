// What a tree of processes has cost, from /proc, and the statistics that the benchmarks print.
import { readFileSync } from 'node:fs';
import { descendants } from '../support/processes.js';

const TICKS_PER_SECOND = 100;

function sumOverTree(pid, file, read) {
  return [pid, ...descendants(pid)].reduce((sum, one) => {
    try {
      return sum + read(readFileSync(`/proc/${one}/${file}`, 'utf8'));
    } catch (error) {
      if (error.code === 'ENOENT' || error.code === 'ESRCH') return sum;
      throw error;
    }
  }, 0);
}

/** User and system time of all threads, with that of children that have ended. */
export function cpuSeconds(pid) {
  const ticks = (stat) =>
    stat
      .slice(stat.lastIndexOf(')') + 2)
      .split(' ')
      .slice(11, 15);
  return (
    sumOverTree(pid, 'stat', (stat) => ticks(stat).reduce((sum, field) => sum + Number(field), 0)) / TICKS_PER_SECOND
  );
}

export function pssBytes(pid) {
  return sumOverTree(pid, 'smaps_rollup', (text) => Number(/^Pss:\s+(\d+)/m.exec(text)?.[1] ?? 0)) * 1024;
}

export function quantile(values, share) {
  return values.toSorted((a, b) => a - b)[Math.min(values.length - 1, Math.floor(values.length * share))];
}

export const median = (values) => quantile(values, 0.5);

/** Runs `measure` for each name in turn, `rounds` times over, and gives each name's median of each field. */
export async function alternate(names, rounds, measure) {
  const results = new Map(names.map((name) => [name, []]));
  for (let round = 0; round < rounds; round++) {
    for (const name of names) results.get(name).push(await measure(name));
  }
  const medians = (runs) =>
    Object.fromEntries(Object.keys(runs[0]).map((key) => [key, median(runs.map((run) => run[key]))]));
  return Object.fromEntries([...results].map(([name, runs]) => [name, medians(runs)]));
}

const figure = (value) => (value >= 100 ? value.toFixed(0) : value.toPrecision(3));

/** Prints one line. `most` or `least` is the goal: for the ratio to `peer` if there is one, and else for the figure. */
export function report(what, unit, ours, { peer, most, least } = {}) {
  const judged = peer === undefined ? ours : ours / peer;
  const goal = most === undefined ? least : most;
  const met = most === undefined ? judged >= least : judged <= most;
  const cells = [
    what.padEnd(58),
    `${figure(ours)} ${unit}`.padStart(13),
    (peer === undefined ? '' : `${figure(peer)} ${unit}`).padStart(13),
    (peer === undefined ? '' : `${judged.toFixed(2)}×`).padStart(7),
    goal === undefined
      ? ''
      : `${most === undefined ? '≥' : '≤'} ${goal}${peer === undefined ? '' : '×'} ${met ? 'met' : 'MISSED'}`,
  ];
  console.log(cells.join(' ').trimEnd());
}

/** Runs `work` with something that takes teardowns as a test does, and then runs them. */
export async function scoped(work) {
  const teardowns = [];
  try {
    return await work({ teardown: (task) => teardowns.unshift(task) });
  } finally {
    for (const task of teardowns) await task();
  }
}
