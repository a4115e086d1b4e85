import { onPostgres } from '../engine.js';

await onPostgres('heavy-users');
