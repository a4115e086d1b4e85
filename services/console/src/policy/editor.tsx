import { defaultKeymap, history, historyKeymap } from '@codemirror/commands';
import { yaml } from '@codemirror/lang-yaml';
import { HighlightStyle, syntaxHighlighting } from '@codemirror/language';
import { type Diagnostic, setDiagnostics } from '@codemirror/lint';
import { search, searchKeymap } from '@codemirror/search';
import { EditorState, type Text } from '@codemirror/state';
import { EditorView, highlightActiveLineGutter, highlightSpecialChars, keymap, lineNumbers } from '@codemirror/view';
import { tags } from '@lezer/highlight';
import type { PolicyCheck } from '@sallyport/admin';
import { type MutableRefObject, type ReactNode, useLayoutEffect, useRef } from 'react';

export type Finding = PolicyCheck['problems'][number] & { readonly severity: 'error' | 'warning' };

const colours = HighlightStyle.define([
  { tag: tags.propertyName, color: 'var(--accent)' },
  { tag: tags.string, color: 'var(--good)' },
  { tag: tags.comment, color: 'var(--muted)', fontStyle: 'italic' },
  { tag: [tags.punctuation, tags.separator], color: 'var(--muted)' },
]);

const look = EditorView.theme({
  '&': { height: '100%' },
  '&.cm-focused': { outline: 'none' },
  '.cm-scroller': { font: '12.5px/1.6 var(--mono)', fontVariantLigatures: 'none' },
  '.cm-content': { caretColor: 'var(--text)', padding: '8px 0' },
  '.cm-gutters, .cm-panels': { background: 'var(--sunken)', color: 'var(--muted)', borderColor: 'var(--line)' },
  '.cm-activeLineGutter': { background: 'var(--line)', color: 'var(--text)' },
  '.cm-tooltip, .cm-button, .cm-textfield': {
    background: 'var(--surface)',
    color: 'var(--text)',
    borderColor: 'var(--edge)',
  },
  // The stock underline is a data: image, which the content security policy refuses.
  '.cm-lintRange': { backgroundImage: 'none !important', textDecoration: 'underline wavy var(--warning)' },
  '.cm-lintRange-error': { textDecorationColor: 'var(--bad)' },
});

function rangeOf(text: Text, { line, column }: Finding): { from: number; to: number } {
  const { from, to } = text.line(Math.min(Math.max(line, 1), text.lines));
  return { from: Math.min(from + Math.max(column - 1, 0), to), to };
}

interface EditorProps {
  text: string;
  readOnly: boolean;
  findings: readonly Finding[];
  onChange(text: string): void;
  /** Is given a function that moves the cursor to a finding. */
  reveal: MutableRefObject<((finding: Finding) => void) | undefined>;
}

export function Editor({ text, readOnly, findings, onChange, reveal }: EditorProps): ReactNode {
  const host = useRef<HTMLDivElement>(null);
  const view = useRef<EditorView>();
  const latest = useRef(text);
  const notify = useRef<EditorProps['onChange']>();

  useLayoutEffect(() => {
    // In a shadow root CodeMirror adopts its style sheets; elsewhere it would need inline ones.
    const root = host.current!.shadowRoot ?? host.current!.attachShadow({ mode: 'open' });
    const extensions = [
      [lineNumbers(), highlightActiveLineGutter(), highlightSpecialChars(), history(), search({ top: true })],
      [yaml(), syntaxHighlighting(colours), look, EditorView.lineWrapping],
      keymap.of([...defaultKeymap, ...historyKeymap, ...searchKeymap]),
      EditorState.readOnly.of(readOnly),
      EditorView.contentAttributes.of({ 'aria-label': 'Policy' }),
      EditorView.updateListener.of(({ docChanged, state }) => docChanged && notify.current?.(state.doc.toString())),
    ];
    const made = new EditorView({ root, parent: root, doc: latest.current, extensions });
    view.current = made;
    reveal.current = (finding) => {
      made.dispatch({ selection: { anchor: rangeOf(made.state.doc, finding).from }, scrollIntoView: true });
      made.focus();
    };
    return () => made.destroy();
  }, [readOnly, reveal]);

  useLayoutEffect(() => {
    const { state } = view.current!;
    // Text that came from outside is not an edit.
    notify.current = undefined;
    if (!state.doc.eq(state.toText(text)))
      view.current!.dispatch({ changes: { from: 0, to: state.doc.length, insert: text } });
    notify.current = onChange;
    latest.current = text;
  }, [text, readOnly, onChange]);

  useLayoutEffect(() => {
    const { state } = view.current!;
    const marks = findings.map((finding): Diagnostic => ({ ...rangeOf(state.doc, finding), ...finding }));
    view.current!.dispatch(setDiagnostics(state, marks));
  }, [findings, readOnly]);

  return <div ref={host} className="editor" />;
}
