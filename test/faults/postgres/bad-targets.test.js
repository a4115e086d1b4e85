import { onPostgres } from '../engine.js';

await onPostgres('bad-targets');
