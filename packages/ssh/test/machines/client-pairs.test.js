import t from 'tap';
import { everyPair } from './pairs.js';

everyPair(t, 'client');
