import { onPostgres } from '../engine.js';

await onPostgres('room');
