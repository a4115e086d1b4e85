import { TextExtractor, loadScreens, scrapIn } from '../../src/index.ts';

export const { CommandFinder, Screen, ScreenText } = await loadScreens();

/** Each piece of output, or each new size, becomes a frame. They are 100 ms apart. */
export const framesOf = (...pieces) =>
  pieces.map((piece, index) =>
    piece.cols
      ? { kind: 'resize', atMs: index * 100, ...piece }
      : { kind: 'output', atMs: index * 100, data: Buffer.from(piece) },
  );

/** What the stream gives for search, what the screen adds to that, which of all these are no scraps, and the commands. */
export function read(frames, { cols = 80, rows = 24 } = {}) {
  const texts = (lines) => lines.map(({ text }) => text);
  const extractor = new TextExtractor();
  const stream = texts([...extractor.write(frames), ...extractor.end()]);
  const [text, finder] = [new ScreenText(), new CommandFinder()];
  text.expect(stream);
  for (const observer of [text, finder]) {
    const screen = new Screen(cols, rows, observer);
    screen.play(frames);
    screen.end();
  }
  const given = texts(text.take());
  const whole = [...stream, ...given].filter((line) => scrapIn(line) === undefined);
  const added = given.map((line) => scrapIn(line) ?? line);
  return { stream, added, whole, commands: texts(finder.take(true)) };
}
