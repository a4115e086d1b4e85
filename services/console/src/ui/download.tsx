import { type ReactNode, useState } from 'react';
import { saveResponse } from '../api/download.ts';
import { Action } from './action.tsx';
import type { Values } from './fields.tsx';
import { bytes } from './format.ts';

interface DownloadProps {
  label: string;
  title: string;
  forAuditors?: boolean;
  request(values: Values, signal: AbortSignal): { name: string; response: Promise<Response> };
  children: ReactNode;
}

/** An action that saves the answer as a file, and shows how much has come. */
export function Download({ request, children, ...action }: DownloadProps): ReactNode {
  const [progress, setProgress] = useState('');
  async function run(values: Values, closed: AbortSignal): Promise<string> {
    const { name, response } = request(values, closed);
    try {
      await saveResponse(name, await response, (received) => setProgress(`${bytes(received)} so far`));
      return name;
    } finally {
      setProgress('');
    }
  }
  return (
    <Action {...action} confirm="Download" run={run} done={(name) => `Downloaded ${name}`}>
      {children}
      {progress && <p className="muted">{progress}</p>}
    </Action>
  );
}
