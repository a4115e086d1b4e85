// Reads the states and transitions of an xstate machine, and draws them as Markdown.

const childrenOf = (node) => Object.values(node.states);
export const pathOf = (node) => node.path.join('.');
const nameOf = (part) => (part.params ? Object.values(part.params).join(' ') : (part.type ?? part));

/** A state and all the states inside it. */
export const statesOf = (node) => [node, ...childrenOf(node).flatMap(statesOf)];

/** What a state lists itself, as `{ event, guard, target, actions }`. Without a target, the state does not change. */
export function transitionsOf(node) {
  return [...[...node.transitions.values()].flat(), ...(node.always ?? [])].map((transition) => ({
    event: transition.delay === undefined ? transition.eventType : `after ${transition.delay}`,
    guard: transition.guard && nameOf(transition.guard),
    target: transition.target?.[0],
    actions: transition.actions.map(nameOf),
  }));
}

const labelOf = ({ event, guard }) => [event, guard && `[${guard}]`].filter(Boolean).join(' ');
const idOf = (node) => node.path.join('_') || 'any';

function groupedLabels(transitions, keyOf) {
  return [...Map.groupBy(transitions, keyOf)].map(([key, group]) => [key, group.map(labelOf)]);
}

/** Mermaid puts a state where it is first named, so all are declared before any arrow. */
function declarations(parent) {
  const inner = childrenOf(parent).flatMap((node) => {
    const title = idOf(node) === node.key ? [] : [`state "${node.key}" as ${idOf(node)}`];
    if (node.type === 'compound') return [`state ${idOf(node)} {`, ...declarations(node), '}'];
    return node.type === 'final' ? [...title, `${idOf(node)} --> [*]`] : title;
  });
  return [...inner, `[*] --> ${idOf(parent.initial.target[0])}`].map((line) => `  ${line}`);
}

function diagram({ root }) {
  const arrows = statesOf(root).flatMap((node) => {
    const moving = transitionsOf(node).filter(({ target }) => target);
    const lines = groupedLabels(moving, ({ target }) => idOf(target)).map(([target, labels]) =>
      `  ${idOf(node)} --> ${target}: ${labels.join(' or ')}`.replace(/: $/, ''),
    );
    return node === root && lines.length > 0 ? ['  state "any state" as any', ...lines] : lines;
  });
  return ['```mermaid', 'stateDiagram-v2', ...declarations(root), ...arrows, '```'].join('\n');
}

function table({ root }) {
  const rows = statesOf(root).flatMap((node) => {
    const staying = transitionsOf(node).filter(({ target }) => !target);
    return groupedLabels(staying, ({ actions }) => actions.join(', ') || 'drop').map(
      ([actions, labels]) =>
        `| ${pathOf(node) || 'any state'} | ${labels.map((label) => `\`${label}\``).join(', ')} | ${actions} |`,
    );
  });
  if (rows.length === 0) return '';
  return ['| In | Events that change no state | Action |', '| --- | --- | --- |', ...rows].join('\n');
}

/** Replaces what stands between `<!-- generated: NAME -->` and `<!-- end -->`. */
export function withGenerated(page, name, content) {
  const block = new RegExp(`(<!-- generated: ${name} -->\n)[^]*?(<!-- end -->)`);
  if (!block.test(page)) throw new Error(`The page has no "generated: ${name}" block`);
  return page.replace(block, (_, start, end) => `${start}\n${content}\n\n${end}`);
}

export const drawing = (machine) => `${diagram(machine)}\n\n${table(machine)}`.trimEnd();
