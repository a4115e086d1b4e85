// A terse report of tap's output: a line for each file as it ends, then every failure and skip.
import { Parser } from 'tap-parser';
import { stringify } from 'yaml';

const MAX_DIAGNOSTIC_LINES = 60;
/** Failures shown in full for one file. The rest are only counted. */
const MAX_FAILURES_SHOWN = 10;
/** What the runner says of a test file's process, none of which explains a failure. */
const PROCESS_DETAILS = new Set(['env', 'args', 'command', 'cwd', 'stdio', 'externalID']);

function describe(title, diagnostics) {
  const shown = Object.entries(diagnostics ?? {}).filter(([key]) => !PROCESS_DETAILS.has(key));
  const lines = shown.length === 0 ? [] : stringify(Object.fromEntries(shown), { lineWidth: 0 }).trimEnd().split('\n');
  if (lines.length > MAX_DIAGNOSTIC_LINES) lines.splice(MAX_DIAGNOSTIC_LINES, Infinity, '…');
  return [`FAIL ${title}`, ...lines.map((line) => `    ${line}`)].join('\n');
}

/** Collects the assertions of one test and of those inside it. `onResult` hears of each direct result. */
function collect(parser, path, onResult) {
  const total = { passed: 0, failures: [], skips: [] };
  let inner;
  parser.on('child', (child) => (inner = collect(child, [...path, child.name])));
  parser.on('assert', (result) => {
    const title = [...path, result.name].join(' > ');
    const own = inner ?? { passed: 0, failures: [], skips: [] };
    const excuse = result.skip || result.todo;
    if (excuse) {
      if (own.skips.length === 0) own.skips.push(`SKIP ${title}${excuse === true ? '' : `: ${excuse}`}`);
    } else if (!result.ok) {
      // A test fails when one inside it does. It counts by itself only if none did, as in a crash.
      if (own.failures.length === 0) own.failures.push(describe(title, result.diag));
    } else if (inner === undefined) {
      own.passed++;
    }
    inner = undefined;
    total.passed += own.passed;
    total.failures = total.failures.concat(own.failures);
    total.skips = total.skips.concat(own.skips);
    onResult?.(result, own);
  });
  return total;
}

/** Reads the runner's TAP from a stream, prints the report, and gives the counts of assertions. */
export async function reportTap(stream, print) {
  const parser = new Parser();
  const details = [];
  const total = collect(parser, [], ({ name, time }, { passed, failures, skips }) => {
    const verdict = failures.length > 0 ? 'FAIL' : skips.length > 0 ? 'SKIP' : 'ok  ';
    print(`${verdict} ${name} (${passed} passed${time ? `, ${(time / 1000).toFixed(1)} s` : ''})`);
    details.push(...skips, ...failures.slice(0, MAX_FAILURES_SHOWN));
    if (failures.length > MAX_FAILURES_SHOWN)
      details.push(`… and ${failures.length - MAX_FAILURES_SHOWN} more in ${name}`);
  });
  for await (const text of stream.setEncoding('utf8')) parser.write(text);
  parser.end();
  print(['', ...details].join('\n'));
  return { passed: total.passed, failed: total.failures.length, skipped: total.skips.length };
}
