import { existsSync, readFileSync } from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { Failure } from './faults.js';

type Table = Record<string, string>;

/** What the command reads of a package.json. */
export interface Manifest {
  version?: string;
  private?: boolean;
  type?: string;
  packageManager?: string;
  scripts?: Table;
  dependencies?: Table;
  devDependencies?: Table;
  peerDependencies?: Table;
  optionalDependencies?: Table;
}

const TABLES = ['dependencies', 'devDependencies', 'peerDependencies', 'optionalDependencies'] as const;

/** Where this copy of Dewberry is. */
export const HOME = resolve(fileURLToPath(new URL('../..', import.meta.url)));

/** A folder's package.json, which is empty if there is none, and a way to print it in the layout that it had. */
export function readManifest(folder: string): { manifest: Manifest; print(): string } {
  const path = join(folder, 'package.json');
  const text = existsSync(path) ? readFileSync(path, 'utf8') : '{}\n';
  let manifest: Manifest;
  try {
    manifest = JSON.parse(text.replace(/^\ufeff/, ''));
  } catch (failure) {
    const reason = /\0|\ufffd/.test(text) ? 'save it as UTF-8' : Object(failure).message.replace(/\s+/g, ' ');
    throw new Failure(`${path} is not valid JSON: ${reason}`);
  }
  // Written back, such bytes would be lost.
  if (text.includes('\ufffd')) throw new Failure(`${path} is in a legacy encoding: save it as UTF-8`);
  if (!isTable(manifest)) throw new Failure(`${path} must hold an object`);
  const wrong = (['scripts', ...TABLES] as const).find((name) => !isTable(manifest[name] ?? {}));
  if (wrong) throw new Failure(`${wrong} in ${path} must be an object`);
  const indent = /^[ \t]+(?=")/m.exec(text)?.[0] ?? 2;
  const newline = text.includes('\r\n') ? '\r\n' : '\n';
  return { manifest, print: () => `${JSON.stringify(manifest, null, indent)}\n`.replaceAll('\n', newline) };
}

export function dependencyOf(manifest: Manifest, name: string): string | undefined {
  return TABLES.map((table) => manifest[table]?.[name]).find((spec) => spec !== undefined);
}

/** The tarball, git URL or clone that this copy came from. By its name alone, npm would fetch someone else's package. */
export function ownSource(): string {
  if (existsSync(join(HOME, 'lib'))) return `file:${HOME}`;
  const owner = dirname(dirname(HOME));
  const spec = basename(dirname(HOME)) === 'node_modules' && dependencyOf(readManifest(owner).manifest, 'dewberry');
  if (spec) return spec.startsWith('file:') ? `file:${resolve(owner, spec.slice('file:'.length))}` : spec;
  throw new Failure('install Dewberry in the project first: run npm install with its tarball or its git URL');
}

function isTable(value: unknown): boolean {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}
