// A scrap is text of a full-screen program that may be only a part of a line, or a line that was drawn again. It is
// indexed like any line, but a search leaves it out when it shows a line that contains it.
import { MAX_LINE_CHARS } from './line-reader.ts';

/** The paragraph separator. It is white space, which is trimmed from the end of every other line. */
const MARK = '\u2029';

/** The line under which a scrap is stored. */
export const asScrap = (text: string): string => (text.length < MAX_LINE_CHARS ? text + MARK : text);

/** The text of a stored line, if that is a scrap. */
export const scrapIn = (line: string): string | undefined => (line.endsWith(MARK) ? line.slice(0, -1) : undefined);
