import { realpath, stat } from 'node:fs/promises';
import { basename, isAbsolute, join, relative, resolve, sep } from 'node:path';
import { fileURLToPath } from 'node:url';
import { Forbidden, NotFound, Redirect } from '../http/errors.js';
import { Content } from '../request/content.js';
import type { Request } from '../request/request.js';
import { type Delivery, fileReply } from './file-reply.js';

export interface FileOptions extends Delivery {
  /** The folder that the path is taken in, under the rules of `files`. Give it whenever a client chooses the name. */
  root?: string | URL;
}

export interface FilesOptions {
  /** The page that stands for a folder, or `false`. The default is `index.html`. */
  index?: string | false;
  /** How many seconds a client may keep a file without asking again. The default is to ask each time. */
  maxAge?: number;
}

/**
 * Sends one file.
 * @example get('^report$', () => file('r.pdf', { download: 'Report.pdf' }));
 */
export function file(path: string | URL, options: FileOptions = {}): Content {
  const name = pathOf(path);
  checkMaxAge(options.maxAge);
  return new Content(async ({ request }, status) => {
    if (options.root === undefined && name.split(/[\\/]/).includes('..')) {
      throw new Forbidden('The path of a file cannot hold ".."');
    }
    return found(async () => {
      const real = options.root === undefined ? await realpath(name) : await within(pathOf(options.root), name);
      return fileReply(request, status, real, basename(name), options);
    });
  });
}

/**
 * Makes a handler that serves a folder. The route's last capture names the file.
 * @example get('^assets/(.*)$', files('public'));
 */
export function files(
  folder: string | URL,
  { index = 'index.html', maxAge }: FilesOptions = {},
): (req: Request, ...captures: (string | undefined)[]) => Content {
  const root = resolve(pathOf(folder));
  checkMaxAge(maxAge);
  return (req, ...captures) =>
    new Content((_, status) =>
      found(async () => {
        // A file has one spelling, so that a guard on `^assets/private/` cannot be walked around.
        if (/%2f|\/\//i.test(req.path)) throw new NotFound();
        const name = (captures.length > 0 ? (captures.at(-1) ?? '') : req.path.replaceAll('%25', '%')).replace(
          /^\//,
          '',
        );
        const real = await within(root, name.replace(/\/$/, ''));
        if (!(await stat(real)).isDirectory()) {
          if (name.endsWith('/')) throw new NotFound();
          return fileReply(req, status, real, basename(name), { maxAge });
        }
        if (index === false) throw new NotFound();
        const page = await within(root, [name.replace(/\/$/, ''), index].filter(Boolean).join('/'));
        const [, path = '', query] = /^([^?]*)(.*)$/s.exec(req.fullpath) ?? [];
        // Without the slash, the page's relative links would resolve one folder too high.
        if (!path.endsWith('/')) throw new Redirect(`${path}/${query}`, 301);
        return fileReply(req, status, page, index, { maxAge });
      }),
    );
}

/** The real path of a name in a folder. Both the name and where its links lead must be inside, and not hidden. */
async function within(folder: string, name: string): Promise<string> {
  if (name !== '' && !name.split('/').every(isPlain)) throw new NotFound();
  const root = await realpath(folder);
  const real = await realpath(join(root, name));
  const inside = relative(root, real);
  if (isAbsolute(inside)) throw new NotFound();
  let parent = root;
  for (const segment of inside === '' ? [] : inside.split(sep)) {
    if (!isPlain(segment) && !(await isVolumeData(parent, segment))) throw new NotFound();
    parent = join(parent, segment);
  }
  return real;
}

/** Kubernetes keeps a volume's files in a dotted folder, and links to them through `..data`, which stands beside it. */
async function isVolumeData(parent: string, segment: string): Promise<boolean> {
  if (segment === '..') return false;
  const current = await realpath(join(parent, '..data'));
  // An update may just have moved the link on from the dated folder that the name led to.
  return current === join(parent, segment) || /^\.\.\d{4}_[\d_.]+$/.test(segment);
}

function isPlain(segment: string): boolean {
  // On Windows a colon names a drive or a stream, and a final dot or space is dropped.
  if (sep === '\\' && /:|[. ]$/.test(segment)) return false;
  return segment !== '' && !segment.startsWith('.') && !segment.includes('\\');
}

async function found<Result>(work: () => Promise<Result>): Promise<Result> {
  try {
    return await work();
  } catch (cause) {
    const code = String(Object(cause).code);
    // The last is Node's answer to a NUL in a name.
    if (/^(?:ENOENT|ENOTDIR|EISDIR|ENAMETOOLONG|ELOOP|ENXIO|ERR_INVALID_ARG_VALUE)$/.test(code))
      throw new NotFound(undefined, { cause });
    throw code === 'EACCES' || code === 'EPERM' ? new Forbidden(undefined, { cause }) : cause;
  }
}

function pathOf(path: string | URL): string {
  if (path instanceof URL) return fileURLToPath(path);
  if (typeof path !== 'string') throw new TypeError(`A path is a string or a file: URL; got ${typeof path}`);
  return path;
}

function checkMaxAge(maxAge: number | undefined): void {
  if (maxAge !== undefined && !(Number.isInteger(maxAge) && maxAge >= 0)) {
    throw new RangeError(`maxAge is a whole number of seconds, 0 or more; got ${maxAge}`);
  }
}
