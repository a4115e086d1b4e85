import { onPostgres } from '../engine.js';

await onPostgres('lost-clients');
