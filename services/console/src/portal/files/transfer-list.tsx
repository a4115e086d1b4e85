import { Download, Upload } from 'lucide-react';
import { memo, type ReactNode, useSyncExternalStore } from 'react';
import { bytes, visible } from '../../ui/format.ts';
import { hasEnded, type Transfer, type Transfers } from './transfers.ts';

function statusOf({ state, direction, moved, size }: Transfer): string {
  if (state === 'running') return `${bytes(moved)} of ${bytes(size)}`;
  if (state === 'done') return `${direction === 'upload' ? 'Uploaded' : 'Downloaded'} ${bytes(size)}`;
  return { waiting: 'Waiting', asking: '', cancelling: 'Cancelling', failed: 'Failed', cancelled: 'Cancelled' }[state];
}

const TransferRow = memo(function TransferRow({ transfer }: { transfer: Transfer }): ReactNode {
  const { name, direction, state, moved, size, notes, question, cancel } = transfer;
  const Icon = direction === 'upload' ? Upload : Download;
  return (
    <li className={state}>
      <p>
        <Icon aria-label={direction} />
        <bdi title={visible(name)}>{visible(name)}</bdi>
        <small>{statusOf(transfer)}</small>
        {!hasEnded(transfer) && (
          <button type="button" className="quiet small" onClick={cancel}>
            Cancel
          </button>
        )}
      </p>
      {state === 'running' && <progress aria-label={visible(name)} value={moved} max={size || 1} />}
      {question && (
        <p role="alert">
          <span>{visible(question.text)}</span>
          <button type="button" className="primary small" onClick={() => question.press()}>
            {question.button}
          </button>
        </p>
      )}
      {notes.length > 0 && (
        <small role={state === 'failed' ? 'alert' : 'status'}>
          {notes.map((note) => `${visible(note).replace(/\.$/, '')}.`).join(' ')}
        </small>
      )}
    </li>
  );
});

export function TransferList({ transfers }: { transfers: Transfers }): ReactNode {
  const all = useSyncExternalStore(transfers.subscribe, transfers.snapshot);
  if (all.length === 0) return null;
  return (
    <div className="transfers">
      <header>
        <h2>Transfers</h2>
        <button type="button" className="quiet small" onClick={() => transfers.clearEnded()}>
          Clear
        </button>
      </header>
      <ul aria-label="Transfers">
        {all.toReversed().map((transfer) => (
          <TransferRow key={transfer.id} transfer={transfer} />
        ))}
      </ul>
    </div>
  );
}
