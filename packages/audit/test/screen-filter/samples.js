/** Nothing of these may reach a viewer who does not type. */
export const HARMFUL = {
  title: '\x1b]0;owned\x07\x1b]2;owned\x1b\\\x1b[22;0t',
  clipboard: '\x1b]52;c;b3duZWQ=\x1b\\\x1b]52;c;?\x07',
  hyperlink: '\x1b]8;;https://example.com\x1b\\',
  'the title of screen': '\x1bkowned\x1b\\',
  'DCS queries': '\x1bP$qm\x1b\\\x1bP+q544e\x1b\\',
  'tmux passthrough': '\x1bPtmux;\x1b\x1b]0;owned\x07\x1b\\',
  'the control mode of tmux': '\x1bP1000p\x1b\\',
  'images and files': '\x1b_Gf=24;AAAA\x1b\\\x1b]1337;File=name=eA==:eA==\x07\x1b]5113;ac=send\x1b\\',
  'cursor and status reports': '\x1b[6n\x1b[5n\x1b[?6n',
  'device attributes': '\x1b[c\x1b[>c\x1b[=c\x1bZ\x1b[>q\x1b[x',
  'mode reports': '\x1b[?25$p\x1b[4$p\x1b[2$w\x1b[1;1;1;1;1;1*y',
  'window reports and changes': '\x1b[21t\x1b[18t\x1b[8;1;1t\x1b[?3h\x1b[132$|',
  'colour queries and changes': '\x1b]11;?\x07\x1b]4;1;#000\x07\x1b]P1000000\x07\x1b[?5h',
  fonts: '\x1b]50;x\x07\x1b[11m\x1b%@\x1b G',
  answerback: '\x05',
  'mouse, focus and paste modes': '\x1b[?1000h\x1b[?1006h\x1b[?1004h\x1b[?2004l\x1b[?2031h\x1b[?2048h',
  'keyboard modes': '\x1b[>4;2m\x1b[>1u\x1b[?u\x1b[=1u\x1b[?1h\x1b=\x1b[?4m\x1b[2h\x1b[12l',
  'frozen output': '\x1b[?2026h\x13',
  'other emulations': '\x1b[?2l\x1b[?38h\x1b[61"p',
  'highlight tracking': '\x1b[1;1;1;1;1T',
  'erasing the scrollback': '\x1b[3J\x1b[?3J\x1b[03J\x1b[2;3J',
  printing: '\x1b[5i\x1b[4i',
  'an overlong sequence': `\x1b[${'1;'.repeat(500)}m`,
  '8-bit controls': '\x9d0;owned\x9c\x9b6n\x90$qm\x9c\x9a',
  'reordering marks': '\u202e\u2066',
};

const sequences = (...endings) => endings.map((ending) => `\x1b${ending}`);

/** What changes the picture, or how later output is drawn. */
export const DRAWING = [
  ...['a', 'word ', 'twelve chars', '日本', 'e\u0301', 'x\x1b[3b', '\r\n', '\r', '\n', '\t', '\b', '\x0e', '\x0f'],
  ...sequences('[A', '[2B', '[3C', '[D', '[E', '[F', '[5G', '[3d', '[H', '[4;9H', '[;2f', '[I', '[Z', 'D', 'E', 'M'),
  ...sequences('[K', '[1K', '[2K', '[J', '[2J', '[L', '[M', '[S', '[2T', '[2@', '[P', '[3X', '7', '8', '[s', '[u'),
  ...sequences('[1;31;42m', '[38;5;11m', '[48;2;11;12;13m', '[38:2::1:2:3m', '[4:3m', '[7m', '[m'),
  ...sequences('[2;4r', '[r', '(0', '(B', ')0', 'H', '[g', '[3g', '[4h', '[4l', '[20h', '[20l', '[5 q'),
  ...[6, 7, 25, 45, 47, 1047, 1048, 1049].flatMap((mode) => sequences(`[?${mode}h`, `[?${mode}l`)),
];
