export { redactEvent } from './events.ts';
export { FrameRedactor } from './frames.ts';
export { Redactor, loadRedactor } from './redactor.ts';
