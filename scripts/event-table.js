// `node scripts/event-table.js`: writes the catalog of events into docs/audit.md, between its markers.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { EVENT_CATALOG } from '../packages/audit/src/catalog.ts';

export const AUDIT_PAGE = join(import.meta.dirname, '../docs/audit.md');

const BETWEEN_MARKERS = /(?<=<!-- event table -->\n)[^]*?(?=<!-- end of event table -->)/;
const KIND_MARKS = { text: '', bytes: '†', number: '#', boolean: '?', list: '[]' };

function fieldText([name, kind]) {
  const mark = KIND_MARKS[kind.replace('?', '')];
  return kind.endsWith('?') ? `${name}${mark}` : `**${name}**${mark}`;
}

/** The page, with a table that is current. */
export function withEventTable(page) {
  if (!BETWEEN_MARKERS.test(page)) throw new Error(`${AUDIT_PAGE} has lost the markers of its event table`);
  const rows = Object.entries(EVENT_CATALOG).map(
    ([type, { about, fields }]) => `| \`${type}\` | ${about} | ${Object.entries(fields).map(fieldText).join(', ')} |\n`,
  );
  return page.replace(BETWEEN_MARKERS, () => `\n| Type | Meaning | Fields |\n|---|---|---|\n${rows.join('')}\n`);
}

if (import.meta.main) writeFileSync(AUDIT_PAGE, withEventTable(readFileSync(AUDIT_PAGE, 'utf8')));
