import { onPostgres } from '../engine.js';

await onPostgres('kill');
