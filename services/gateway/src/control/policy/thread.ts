// The entry point of a thread that compiles one large policy and ends.
import { parentPort, workerData } from 'node:worker_threads';
import { PolicyError } from '@sallyport/policy';
import { compileHere, type Outcome, type PolicyDraft } from './compiler.ts';

function outcomeOf(draft: PolicyDraft): Outcome {
  try {
    const { text, document, warnings } = compileHere(draft);
    return { compiled: { text, document, warnings } };
  } catch (error) {
    if (!(error instanceof PolicyError)) throw error;
    return { cause: error.problems.length > 0 ? error.problems : error.message, code: error.code };
  }
}

parentPort!.postMessage(outcomeOf(workerData as PolicyDraft));
