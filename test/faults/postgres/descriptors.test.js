import { onPostgres } from '../engine.js';

await onPostgres('descriptors');
