import { constants } from 'node:fs';
import { type FileHandle, open } from 'node:fs/promises';
import { extname } from 'node:path';
import { contentType } from 'mime-types';
import { NotFound } from '../http/errors.js';
import { HeaderMap } from '../http/header-map.js';
import { Reply } from '../http/reply.js';
import { BYTES_TYPE, streamed } from '../request/content.js';
import type { Request } from '../request/request.js';
import { isFresh, rangeOf, type Version } from './conditions.js';

export interface Delivery {
  /** Has the client save the file: under this name, or with `true` under its own. */
  download?: string | boolean;
  /** The content type. The default comes from the name. */
  type?: string;
  /** How many seconds a client may keep the file without asking again. The default is to ask each time. */
  maxAge?: number;
}

/** A file this small is read at once, and holds no descriptor while it is sent. */
const SMALL = 65_536;
/** The path has been resolved, so a link there now is a swap; and opening a named pipe would wait for a writer. */
const FLAGS = constants.O_RDONLY | constants.O_NOFOLLOW | constants.O_NONBLOCK;

export async function fileReply(
  req: Request,
  status: number | undefined,
  path: string,
  name: string,
  { download, type, maxAge }: Delivery,
): Promise<Reply> {
  const handle = await open(path, FLAGS);
  let streaming = false;
  try {
    const stats = await handle.stat();
    if (!stats.isFile()) throw new NotFound();
    const { size, mtimeMs } = stats;
    const saveAs = download === true ? name : download || undefined;
    const reply = new Reply(status ?? 200, null);
    reply.defaults = new HeaderMap({
      'cache-control': maxAge === undefined ? 'no-cache' : `max-age=${maxAge}`,
      'x-content-type-options': 'nosniff',
    });

    let range: [start: number, end: number] | undefined;
    // An error page or the answer to a POST is no version of the resource, and is sent whole.
    if (reply.status === 200 && (req.method === 'GET' || req.method === 'HEAD')) {
      const version: Version = {
        etag: `"${size.toString(36)}-${Math.round(mtimeMs * 1000).toString(36)}"`,
        modified: Math.floor(Math.min(mtimeMs, Date.now()) / 1000) * 1000,
      };
      reply.headers.set('etag', version.etag);
      reply.headers.set('last-modified', new Date(version.modified).toUTCString());
      if (isFresh(req, version)) {
        reply.status = 304;
        return reply;
      }
      reply.headers.set('accept-ranges', 'bytes');
      range = rangeOf(req, version, size);
    }
    const [start, end] = range ?? [0, size - 1];
    if (range) {
      reply.status = 206;
      reply.headers.set('content-range', `bytes ${start}-${end}/${size}`);
    }
    if (type) reply.headers.set('content-type', type);
    reply.type = contentType(extname(name)) || contentType(extname(saveAs ?? '')) || BYTES_TYPE;
    if (saveAs) reply.headers.set('content-disposition', attachment(saveAs));

    const length = end - start + 1;
    streaming = length > SMALL;
    reply.body = streaming
      ? streamed(req, handle.createReadStream({ start, end }))
      : await readAt(handle, start, length);
    reply.length = length;
    return reply;
  } finally {
    if (!streaming) await handle.close();
  }
}

async function readAt(handle: FileHandle, start: number, length: number): Promise<Buffer> {
  const { buffer, bytesRead } = await handle.read(Buffer.allocUnsafe(length), 0, length, start);
  if (bytesRead < length) throw new Error(`The file was to give ${length} bytes, and it gave ${bytesRead}`);
  return buffer;
}

/** RFC 6266, appendix D: a plain name for old clients, and then the true one if it differs. */
function attachment(given: string): string {
  const name = given.toWellFormed().replace(/[\p{Cc}/\\]/gu, '_');
  const plain = name
    .normalize('NFD')
    .replace(/\p{M}/gu, '')
    .replace(/[^ -~]|["%]/gu, '_');
  const encoded = encodeURIComponent(name).replace(
    /['()*]/g,
    (char) => `%${char.charCodeAt(0).toString(16).toUpperCase()}`,
  );
  return `attachment; filename="${plain}"${plain === name ? '' : `; filename*=UTF-8''${encoded}`}`;
}
