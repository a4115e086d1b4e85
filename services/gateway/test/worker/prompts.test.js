// Which prompts get a stored password without being listed, and that it is never shown.
import t from 'tap';
import { listedFor, whatIsAsked } from '../../src/worker/upstream/prompts.ts';
import { Transcript } from '../../src/worker/upstream/transcript.ts';

const PROMPTS = {
  password: [
    'Password: ',
    'password:',
    "new-admin@token.example's password: ",
    'Password for new-admin@otp.example:',
    "new-admin's Password: ",
    'Enter your LDAP password:',
    'Do not share your one-time code.\nNew users: call the desk.\nPassword:',
    'Passwort: ',
    'Mot de passe : ',
    'Пароль: ',
    '密码：',
  ],
  'new-password': [
    'New password: ',
    'Retype new password:',
    '(current) UNIX password: ',
    'Old Password:',
    'Confirm password:',
    'Change your password now? [y/n]',
    'New passphrase:',
    'Neues Passwort:',
    'Новый пароль:',
    '新密码：',
  ],
  login: [
    'sw1 login: ',
    'Enter TACACS username:',
    'Name:',
    'Benutzername:',
    'Username: ',
    'login:',
    'User Name:',
    'login as: ',
    'Please enter your user id:',
  ],
  other: [
    'Accept the notice? (yes/no) ',
    'Never tell anyone your password.\nDo you agree?',
    'Forgot your password?',
    'Press Enter to accept the password policy:',
    'Never share your password. Type OK:',
    'Verification code: ',
    "One-time password (OATH) for `admin': ",
    'Token password:',
    'PASSCODE:',
    'Wait for the token to change, then enter the new tokencode:',
    'Reason for login:',
    'Passphrase:',
    '',
  ],
};

t.test('hidden prompts', async (t) => {
  for (const [expected, texts] of Object.entries(PROMPTS)) {
    for (const text of texts) t.equal(whatIsAsked({ text, echo: false }, 'new-admin'), expected, JSON.stringify(text));
  }
  t.equal(whatIsAsked({ text: 'Password:', echo: true }, 'admin'), 'other', 'an answer that is shown is no password');
});

t.test('listed prompts fit whole, or by the last line', async (t) => {
  const fits = (match, text) => listedFor([{ match }], text).length > 0;
  t.ok(fits('accept*', 'Read this.\r\nAccept? '));
  t.ok(fits('Read this*', 'Read this.\nAccept? '));
  t.notOk(fits('Secret:', 'Other secret:'));
});

t.test('an answer that overlaps the stored password uncovers none of it', async (t) => {
  const transcript = new Transcript(() => {});
  for (const secret of ['stored-s3cret', 'Wrong password: s']) transcript.conceal(secret);
  t.equal(transcript.safe('No. Wrong password: stored-s3cret, stored-s3cret!'), 'No. ***, ***!');
});
