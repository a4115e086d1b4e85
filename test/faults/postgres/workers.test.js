import { onPostgres } from '../engine.js';

await onPostgres('workers');
