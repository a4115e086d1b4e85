import t from 'tap';
import { parse } from 'yaml';
import { followHowTo, textsOf, withArguments } from '../support/how-to.js';
import { needs } from '../support/peers.js';
import { startScene } from '../support/scene.js';

const PAGE = 'how-to/redact-your-own-secrets.md';

t.test(PAGE, async (t) => {
  if (!needs(t, 'openssh-client', 'openssh-server', 'jq')) return;
  const { gateway, sshConfig } = await startScene(t, { config: parse(textsOf(PAGE, 'yaml')[0]) });
  const ended = () => gateway.waitForEvent({ type: 'recording.end' });
  await followHowTo(t, PAGE, {
    gateway,
    replace: { 'alice+web1@gw.example': 'proxied', RECORDING: /[\w-]{36}/ },
    shells: { alice: { programs: { ssh: withArguments('ssh', '-F', sshConfig) } } },
    before: { 'Check the record': ended },
  });
});
