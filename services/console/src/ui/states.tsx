// What stands in for content: notices, failures, emptiness and waiting.
import { CircleAlert, CircleCheck, Info, TriangleAlert } from 'lucide-react';
import type { ReactNode } from 'react';
import { ApiError } from '../api/client.ts';
import type { Reading } from '../api/queries.ts';
import { visibleLines } from './format.ts';

const ICONS = { info: Info, good: CircleCheck, warning: TriangleAlert, bad: CircleAlert };

interface NoticeProps {
  tone: keyof typeof ICONS;
  children: ReactNode;
  action?: ReactNode;
}

export function Notice({ tone, children, action }: NoticeProps): ReactNode {
  const Icon = ICONS[tone];
  return (
    <div className={`notice ${tone}`} role={tone === 'bad' ? 'alert' : 'status'}>
      <Icon />
      <div>{children}</div>
      {action}
    </div>
  );
}

export function Failure({ error, retry }: { error: Error; retry?: () => unknown }): ReactNode {
  const mayPass = !(error instanceof ApiError && error.status >= 400 && error.status < 500);
  const button = retry && mayPass && (
    <button type="button" className="small" onClick={() => retry()}>
      Try again
    </button>
  );
  return (
    <Notice tone="bad" action={button}>
      <span className="lines">{visibleLines(error.message)}</span>
    </Notice>
  );
}

export function Empty({ title, children }: { title: string; children?: ReactNode }): ReactNode {
  return (
    <div className="empty">
      <strong>{title}</strong>
      {children && <p>{children}</p>}
    </div>
  );
}

export function Waiting(): ReactNode {
  return (
    <p className="empty waiting" aria-busy="true">
      Loading…
    </p>
  );
}

/** What was read stays in view when a later read fails, under a notice that it may be old. */
export function Loaded<Data>({ from, children }: { from: Reading<Data>; children(data: Data): ReactNode }): ReactNode {
  const { data, error, refetch } = from;
  return (
    <>
      {error && <Failure error={error} retry={refetch} />}
      {data === undefined ? !error && <Waiting /> : children(data)}
    </>
  );
}
