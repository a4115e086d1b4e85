import { onPostgres } from '../engine.js';

await onPostgres('store-locked');
