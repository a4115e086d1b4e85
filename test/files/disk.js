// Holds the audit against the disk: replays file events on a snapshot, which must give the snapshot taken afterwards.
import { lstatSync, readdirSync, readlinkSync } from 'node:fs';
import { join } from 'node:path';

/** Each path below `root` → `directory`, `link to TARGET`, or `{ size, mode }`. Hard links share their object. */
export function snapshot(root) {
  const [disk, inodes] = [new Map(), new Map()];
  const walk = (directory) => {
    for (const name of readdirSync(directory)) {
      const path = join(directory, name);
      const stats = lstatSync(path);
      if (stats.isSymbolicLink()) disk.set(path, `link to ${readlinkSync(path)}`);
      else if (stats.isDirectory()) disk.set(path, 'directory');
      else disk.set(path, inodes.get(stats.ino) ?? { size: stats.size, mode: stats.mode & 0o777 });
      inodes.set(stats.ino, disk.get(path));
      if (stats.isDirectory()) walk(path);
    }
  };
  walk(root);
  return disk;
}

/** A snapshot as a plain object, with paths relative to `root`. */
export const shapeOf = (disk, root) =>
  Object.fromEntries([...disk].map(([path, entry]) => [path.slice(root.length + 1), entry.size ?? entry]));

const realOf = (event) => event.realPath ?? event.path;

/**
 * Applies the events to `disk`, and gives what is wrong with them. It takes every write to add to the end of its file,
 * so that the counts of bytes add up to the size.
 */
function replay(disk, events) {
  const faults = [];
  const announced = [];
  const writing = [];
  for (const event of events) {
    const path = realOf(event);
    const expect = (holds, what) => holds || faults.push(`${what}: ${JSON.stringify(event)}`);
    const operation = event.type === 'file.open' ? event.access : event.type.slice('file.'.length);
    if (event.type === 'transfer.request') announced.push(event);
    if (event.type === 'audit.gap') expect(false, 'a gap');
    if (!event.type.startsWith('file.')) continue;
    const names = (request) =>
      request.operation === operation && [request.path, request.linkTarget].includes(event.path);
    const takeRequest = () => (announced.some(names) ? announced.splice(announced.findIndex(names), 1)[0] : undefined);
    if (event.type === 'file.write') {
      const index = writing.findIndex((open) => open.path === path);
      const [open] = index < 0 ? [] : writing.splice(index, 1);
      expect(open || (event.result !== 'ok' && event.bytes === 0), 'written, and never opened');
      if (!open) takeRequest();
      else if (event.bytes > 0) open.file.size += event.bytes;
      continue;
    }
    if (operation === 'read') continue;
    const isCovered = operation === 'mode' && writing.some((open) => open.path === path);
    const request = isCovered ? undefined : takeRequest();
    if (event.type !== 'file.open' && event.result !== 'ok') continue;
    expect(isCovered || request, 'not announced');
    const entry = disk.get(path);
    if (operation === 'write') {
      if (!entry) disk.set(path, { size: 0 });
      if (event.protocol === 'scp' || request?.flags.includes('truncate')) disk.get(path).size = 0;
      writing.push({ path, file: disk.get(path) });
    } else if (operation === 'mkdir' || operation === 'link') {
      expect(!entry, 'made, and was there');
      const linked = () =>
        event.symbolic ? `link to ${event.linkTarget}` : disk.get(event.realLinkTarget ?? event.linkTarget);
      disk.set(path, operation === 'mkdir' ? 'directory' : linked());
    } else if (operation === 'remove' || operation === 'rmdir') {
      expect(disk.delete(path), 'removed, and was not there');
    } else if (operation === 'rename') {
      expect(entry, 'renamed, and was not there');
      const to = event.realNewPath ?? event.newPath;
      // Between two names of one file, rename(2) does nothing.
      if (typeof entry === 'object' && disk.get(to) === entry) continue;
      for (const [old, moved] of [...disk].filter(([name]) => `${name}/`.startsWith(`${path}/`))) {
        disk.delete(old);
        disk.set(to + old.slice(path.length), moved);
      }
    } else if (typeof entry === 'object' && event.mode !== undefined) {
      entry.mode = Number.parseInt(event.mode, 8) & 0o777;
    }
  }
  return faults;
}

/** The changes between `before` and the disk as it is now that have no event, and the events that are untrue. */
export function differences(root, before, events) {
  const faults = replay(before, events);
  const now = snapshot(root);
  for (const path of new Set([...before.keys(), ...now.keys()])) {
    const [told, real] = [before.get(path), now.get(path)];
    // The mode of a new file depends on the target's umask, so it is known only once it has been set.
    const fits = (told?.size ?? told) === (real?.size ?? real) && (told.mode ?? real.mode) === real.mode;
    if (!fits) faults.push(`${path} is ${JSON.stringify(real)}, and by the events ${JSON.stringify(told)}`);
  }
  return faults;
}
