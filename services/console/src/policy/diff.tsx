import type { ReactNode } from 'react';
import { count, visibleLines } from '../ui/format.ts';
import { Notice } from '../ui/states.tsx';

const FILE_HEADER_LINES = 2;
const MAX_LINES = 5000;
const CLASSES: Record<string, string> = { '+': 'added', '-': 'removed', '@': 'hunk' };

export function Diff({ unified }: { unified: string }): ReactNode {
  if (unified === '') return <p className="muted">The text is the same.</p>;
  const lines = unified.replace(/\n$/, '').split('\n').slice(FILE_HEADER_LINES);
  return (
    <>
      <pre className="diff" tabIndex={0} aria-label="Changes">
        {lines.slice(0, MAX_LINES).map((line, index) => (
          <span key={index} className={CLASSES[line.charAt(0)]}>
            {visibleLines(line)}
          </span>
        ))}
      </pre>
      {lines.length > MAX_LINES && (
        <Notice tone="warning">Not shown: {count(lines.length - MAX_LINES, 'more line')}.</Notice>
      )}
    </>
  );
}
