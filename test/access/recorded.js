import { call } from './cast.js';

/** Runs `work`, and gives the one recording that it makes. `of(code)` joins the text of one kind of asciicast event. */
export async function recordingOf(scene, work) {
  const next = await scene.fromNow();
  await work();
  const { recording: id, command } = await next('recording.start');
  await next('recording.end', ({ recording }) => recording === id);
  const text = await call(scene, 'GET', `/v1/recordings/${id}`);
  const [header, ...events] = text
    .trimEnd()
    .split('\n')
    .map((line) => JSON.parse(line));
  const of = (code) =>
    events
      .filter((event) => event[1] === code)
      .map((event) => event[2])
      .join('');
  return { id, command, text, header, events, of, next };
}

export async function search(scene, q) {
  return (await call(scene, 'GET', `/v1/recordings?${new URLSearchParams({ q })}`)).items;
}
