// Made-up secrets of each form that is redacted. None is written out, so that no scanner takes this file for a leak.
import { createHash, generateKeyPairSync } from 'node:crypto';

const LETTERS = 'ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789';
const CAPITALS = 'ABCDEFGHIJKLMNOPQRSTUVWXYZ234567';
let drawn = 0;

/** Looks random, and is the same in every run. */
export function drawBytes(length) {
  return createHash('shake256', { outputLength: length }).update(String(drawn++)).digest();
}

export function draw(length, alphabet = LETTERS) {
  return Array.from(drawBytes(length), (byte) => alphabet[byte % alphabet.length]).join('');
}

const part = (value) => Buffer.from(JSON.stringify(value)).toString('base64url');

/** Each is its kind and the secret. */
export function tokens() {
  return [
    ['aws-key', `AKIA${draw(16, CAPITALS)}`],
    ['github-token', `ghp_${draw(36)}`],
    ['github-token', `github_pat_${draw(22)}_${draw(59)}`],
    ['gitlab-token', `glpat-${draw(20)}`],
    ['slack-token', `xoxb-${draw(12, '123456789')}-${draw(13, '123456789')}-${draw(24)}`],
    ['stripe-key', `sk_live_${draw(24)}`],
    ['signing-key', `whsec_${drawBytes(32).toString('base64')}`],
    ['npm-token', `npm_${draw(36)}`],
    ['pypi-token', `pypi-AgE${draw(80)}`],
    ['google-key', `AIza${draw(35)}`],
    ['google-token', `ya29.${draw(120)}`],
    ['vault-token', `hvs.${draw(90)}`],
    ['api-key', `sk-ant-${draw(95)}`],
    ['docker-token', `dckr_pat_${draw(27)}`],
    ['jwt', [part({ alg: 'HS256' }), part({ sub: draw(20) }), draw(43)].join('.')],
    ['sallyport-token', `spt_${draw(43)}`],
    ['sallyport-token', `spi_${draw(32)}`],
    ['private-key', `AGE-SECRET-KEY-1${draw(58, CAPITALS)}`],
  ];
}

/** Each is a kind, the secret, and a command line that has it. */
export function passwords() {
  const lines = [
    ['password', 'git clone https://ann:%@git.example/x.git'],
    ['password', 'redis-cli -u redis://:%@cache:6379'],
    ['password', 'tool --password=% --verbose'],
    ['password', 'tool --db-password % --verbose'],
    ['password', "tool --password='%'"],
    ['password', 'tool --passphrase "%"'],
    ['password', 'mysql -u root -p% shop'],
    ['password', 'mysqldump -p% shop'],
    ['password', 'sshpass -p % ssh db'],
    ['password', 'docker login -u ann -p % registry.example'],
    ['password', 'redis-cli -h cache -a % ping'],
    ['password', 'curl -s -u ann:% https://example.com'],
    ['password', "curl --user 'ann:%' https://example.com"],
    ['password', `curl '${'https://example.com/?a=1&b='.padEnd(400, 'x')}' -su ann:%`],
    ['password', 'openssl rsa -passin pass:% -in key'],
    ['password', 'PGPASSWORD=% psql shop'],
    ['password', "curl 'https://example.com/?user=ann&password=%&x=1'"],
    ['token', 'export DEPLOY_TOKEN=%'],
    ['token', 'kubectl --token=% get pods'],
    ['token', "curl -H 'X-Api-Key: %' example.com"],
    ['authorization', "curl -H 'Authorization: Bearer %' example.com"],
    ['aws-secret', 'aws_secret_access_key = %', 40],
    ['aws-secret', 'AWS_SECRET_ACCESS_KEY=% aws s3 ls', 40],
  ];
  return lines.map(([kind, line, length = 26]) => {
    const secret = `X7${draw(length - 2)}`;
    return [kind, secret, line.replace('%', secret)];
  });
}

/** A new private key in PEM, and the lines of its body. */
export function pemKey(type = 'rsa', options = { modulusLength: 2048 }, encoding = {}) {
  const pem = generateKeyPairSync(type, options).privateKey.export({ type: 'pkcs8', format: 'pem', ...encoding });
  return { pem, lines: pem.split('\n').filter((line) => /^[\w+/=]{16,}$/.test(line)) };
}
