// What a target's prompt asks for. When in doubt, it is neither the password nor the login, and the user is asked.
import { type TargetPrompt, globMatches } from '@sallyport/policy';

const PASSWORD =
  /passw(?:or)?d|passwort|kennwort|mot de passe|contraseña|senha|wachtwoord|lösenord|salasana|hasło|heslo|пароль|密码|密碼|パスワード|암호|비밀번호/;
const words = (...list: string[]): RegExp => new RegExp(`(?<![\\p{L}\\d])(?:${list.join('|')})(?![\\p{L}\\d])`, 'u');
const NEW = words('new|neue[sn]?|nouveau|nueva|nova|nieuw|nytt|uusi|nowe|nové|новый');
const CHANGE = words(
  'old|current|again|re-?type|re-?enter|repeat|confirm|verify|change|reset',
  'alte[sn]?|aktuelles|ancien|actuel|actual|atual|текущий',
);
const CHANGE_WITHOUT_SPACES = /[新旧舊새再]|当前|現在|현재/;
const OTHER_SECRET = words(
  'one[- ]?time|t?otp|oath|token|(?:token|pass)?code|pin|sms|[2m]fa|second|dynamic|challenge|yes|y/n',
);
const NOTICE = words('accept|agree|acknowledge|policy|press|continue|never|not');
/** One word may stand before the shorter forms, such as the name of the device. */
const LOGIN =
  /(?:user ?(?:name|id)|login name|account name|benutzername|utilisateur|usuario|usuário|пользователя|用户名|ユーザー名|^(?:\S+ )?(?:login(?: as)?|user|account)|^(?:(?:please )?enter (?:your )?)?(?:login|user|account|name)) ?[:：>]?$/;

export type Asked = 'password' | 'new-password' | 'login' | 'other';

/** The last line, which is the question. A notice may stand above it. */
export function lastLine(text: string): string {
  const trimmed = text.trim();
  return trimmed.slice(trimmed.lastIndexOf('\n') + 1).trim();
}

export function whatIsAsked({ text, echo }: { readonly text: string; readonly echo: boolean }, login: string): Asked {
  const name = login.toLowerCase();
  // "Password for new-admin@token.example:" asks for neither a new password nor a token.
  const line = lastLine(text)
    .toLowerCase()
    .replaceAll(`for ${name}`, '')
    .replaceAll(`${name}'s`, '')
    .replaceAll(`${name}@`, '@')
    .replace(/@\S+/g, '');
  if (!PASSWORD.test(line)) {
    if (LOGIN.test(line)) return 'login';
    // Such as "New passphrase:", but not "Enter the new token code:".
    return !echo && NEW.test(line) && !OTHER_SECRET.test(line) ? 'new-password' : 'other';
  }
  if ([NEW, CHANGE, CHANGE_WITHOUT_SPACES].some((kind) => kind.test(line))) return 'new-password';
  return echo || line.includes('?') || OTHER_SECRET.test(line) || NOTICE.test(line) ? 'other' : 'password';
}

/** The listed prompts that fit the whole text, or its last line. */
export function listedFor(prompts: readonly TargetPrompt[] | undefined, text: string): TargetPrompt[] {
  const forms = [text.trim(), lastLine(text)].map((form) => form.toLowerCase());
  return prompts?.filter(({ match }) => forms.some((form) => globMatches(match.trim().toLowerCase(), form))) ?? [];
}
