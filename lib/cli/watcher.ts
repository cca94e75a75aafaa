import { type FSWatcher, lstatSync, readdirSync, watch } from 'node:fs';
import { join } from 'node:path';

const MAX_FOLDERS = 2000;

/**
 * Tells of each file that changes under a folder, leaving out `node_modules` and hidden names. Node's own recursive
 * watch cannot leave them out, and on Linux loses a file that an editor replaces.
 */
export function watchTree(root: string, changed: (path: string) => void): void {
  const watchers = new Map<string, FSWatcher>();
  const isSkipped = (name: string): boolean => name.startsWith('.') || name === 'node_modules';

  const add = (top: string): void => {
    const queue = [top];
    for (const folder of queue) {
      watchers.get(folder)?.close();
      watchers.delete(folder);
      if (watchers.size >= MAX_FOLDERS) {
        console.error(`dewberry: only ${MAX_FOLDERS} folders are watched, and ${folder} is not among them`);
        return;
      }
      try {
        watchers.set(
          folder,
          watch(folder, (event, name) => name && !isSkipped(name) && notice(join(folder, name), event)).on(
            'error',
            () => {},
          ),
        );
        for (const entry of readdirSync(folder, { withFileTypes: true })) {
          if (entry.isDirectory() && !isSkipped(entry.name)) queue.push(join(folder, entry.name));
        }
      } catch (failure) {
        if (Object(failure).code !== 'ENOENT')
          console.error(`dewberry: ${folder} is not watched: ${Object(failure).message}`);
      }
    }
  };
  const notice = (path: string, event: string): void => {
    if (event === 'rename' && isFolder(path)) add(path);
    else changed(path);
  };
  add(root);
}

function isFolder(path: string): boolean {
  try {
    return lstatSync(path).isDirectory();
  } catch {
    return false; // It has gone again.
  }
}
